"""A plan's flows as the records that the band driver reads, for one back end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import Backend
from framescale.engine.loops.library import loop_address
from framescale.engine.loops.memory import Ring, Tables
from framescale.engine.loops.nodes import NodeMaker
from framescale.engine.loops.schedule import Chain, chains
from framescale.engine.loops.variants import Bands
from framescale.engine.orientation import Orientation
from framescale.engine.planning import Flow

_CACHED_BYTES = 16 << 20  # half of a large L3 cache


@dataclass(frozen=True)
class Program:
    """Any number of threads may run it at once.

    Surfaces are numbered: each plane whole, then by its even and its odd rows; after the planes, `rings`.
    """

    driver: int
    bands: NDArray[np.int64]  # rows of: a chain's nodes, their count, first strip, end strip
    rings: tuple[Ring, ...]
    narrow: frozenset[int]  # planes with too few pixels, from where they are read, for a run
    written: frozenset[int]
    flag: NDArray[np.int64]  # its one element is set for good when a `watch` takes note
    tables: Tables  # owns everything that the records point to


def build_program(
    flows: Sequence[Flow], planes: int, turn: Orientation, backend: Backend, threads: int
) -> Program:
    """Output planes are transposed and mirrored by `turn`."""
    outputs = ((flow, port) for flow in flows for port in flow.targets if not port.transient)
    size = sum(flow.down.axis.size * port.width * port.pixel_bytes for flow, port in outputs)
    maker = NodeMaker(backend, planes, turn, size > _CACHED_BYTES)
    scheduled = list(chains([node for flow in flows for node in maker.nodes(flow)], maker.steps.rings))
    tables, bands = maker.steps.tables, []
    for n, chain in enumerate(scheduled):
        record, top = _record(chain, backend, tables), 0
        later = sum(each.samples for each in scheduled[n + 1 :]) / chain.samples * chain.strips
        while top < chain.strips:
            # Bands shrink as the frame nears its end, so that threads finish together.
            share = chain.strips if threads == 1 else int((chain.strips - top + later) / (1.5 * threads))
            bottom = min(chain.strips, top + max(share, chain.shortest_band))
            bands.append((record, len(chain.rows), top, bottom))
            top = bottom
    return Program(
        loop_address(Bands(), backend),
        np.array(bands, np.int64),
        tuple(maker.steps.rings.values()),
        frozenset(maker.narrow),
        frozenset(port.plane for flow in flows for port in flow.targets),
        maker.steps.flag,
        tables,
    )


def _record(chain: Chain, backend: Backend, tables: Tables) -> int:
    records = []
    for node, rows in chain.rows.items():
        steps = [
            (loop_address(variant, backend), tables.address(np.array(arguments, np.int64)))
            for variant, arguments in node.steps
        ]
        calls = tables.address(np.array(steps, np.int64))
        records.append((tables.address(rows), node.batch, node.height, calls, len(steps)))
    return tables.address(np.array(records, np.int64))
