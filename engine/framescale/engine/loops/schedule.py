"""Which rows each node makes for each strip of the output, and so how many rows each ring must hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from framescale.engine.loops.memory import Ring
from framescale.engine.loops.variants import Arguments, Variant

Rows = NDArray[np.int64]


@dataclass(eq=False)
class Node:
    """Steps that run in turn on `batch` rows. Row `y` reads `taps` rows from `starts[y]` on."""

    starts: Rows
    taps: int
    batch: int
    samples: int  # in a row
    lead: int = 0  # batches start this many rows above the picture
    steps: list[tuple[Variant, Arguments]] = field(default_factory=list)
    reads: set[int] = field(default_factory=set)  # surfaces
    writes: set[int] = field(default_factory=set)

    @property
    def height(self) -> int:
        return len(self.starts)

    def batches(self, first: Rows, end: Rows) -> tuple[Rows, Rows]:
        """The same rows, widened to whole batches."""
        batch, lead = self.batch, self.lead
        return (first + lead) // batch * batch - lead, -(-(end + lead) // batch) * batch - lead

    def needs(self, first: Rows, end: Rows) -> tuple[Rows, Rows]:
        # Mirrored borders can read rows out of order; a ring must only ever move on.
        lows, highs = np.minimum.accumulate(self.starts[::-1])[::-1], np.maximum.accumulate(self.starts)
        return lows.take(first, mode="clip"), highs.take(end - 1, mode="clip") + self.taps


@dataclass(frozen=True)
class Chain:
    """Nodes that feed one another, in order, with each strip's first and end row, and its source's."""

    rows: Mapping[Node, Rows]
    strips: int
    strip_rows: int
    samples: int  # that it gives

    @property
    def shortest_band(self) -> int:
        """In strips. A band makes again the early rows that it shares with the one before."""
        return (32 if len(self.rows) > 1 else 16) // self.strip_rows or 1


def chains(nodes: Sequence[Node], rings: Mapping[int, Ring]) -> Iterator[Chain]:
    """`nodes` come after those that they read from. The rings between them are given their sizes."""
    groups: list[list[Node]] = []
    for node in nodes:
        feeding = [group for group in groups if any(each.writes & node.reads for each in group)]
        groups = [group for group in groups if group not in feeding]
        groups.append([*(each for group in feeding for each in group), node])
    return (_chain(group, rings) for group in groups)


def _chain(nodes: list[Node], rings: Mapping[int, Ring]) -> Chain:
    readers = {node: [other for other in nodes if other.reads & node.writes] for node in nodes}
    sinks = [node for node in nodes if not readers[node]]
    tallest = max(sinks, key=lambda node: node.height)
    strips = -(-(tallest.height + tallest.lead) // tallest.batch)
    rows: dict[Node, Rows] = {}
    for node in reversed(nodes):
        if readers[node]:
            low = np.min([rows[reader][:, 2] for reader in readers[node]], axis=0)
            first, end = node.batches(low, np.max([rows[reader][:, 3] for reader in readers[node]], axis=0))
            for surface in node.writes:
                rings[surface].hold(max(node.batch, int((end - low).max())))
        else:
            batches = -(-(node.height + node.lead) // node.batch)
            edges = -(-np.arange(strips + 1) * batches // strips) * node.batch - node.lead
            first, end = edges[:-1], edges[1:]
        rows[node] = np.stack([first, end, *node.needs(first, end)], axis=1)
    samples = sum(node.samples * node.height for node in sinks)
    return Chain({node: rows[node] for node in nodes}, strips, tallest.batch, samples)
