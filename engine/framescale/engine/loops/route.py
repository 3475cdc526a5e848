"""The stages that a flow goes through on one back end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framescale.engine.loops.tables import PermutedTable
from framescale.engine.loops.variants import RUN, SAMPLE_BYTES
from framescale.engine.plan import Flow, Pass


@dataclass(frozen=True)
class Route:
    """A flow's passes, between `read` and `write` where they cannot work on the planes themselves."""

    flow: Flow
    stages: list[Pass | str]
    across: Pass | None
    down: Pass | None
    permuted: PermutedTable | None  # without it, the horizontal pass transposes
    column: int  # the source's first that work rows hold

    @property
    def paired(self) -> bool:
        """Whether the horizontal pass hands the vertical one `pairs`."""
        if not (self.across and self.down and self.permuted):
            return False
        return self.stages.index(self.across) < self.stages.index(self.down)

    def rows_needed(self, strip: int, lead: int) -> NDArray[np.int64]:
        """For each strip of output rows, the first source row that it reads and the one past its last."""
        down = self.flow.down
        tops = np.maximum(np.arange(-lead, down.axis.size, strip), 0)
        lows, highs = (extreme.reduceat(down.start, tops) for extreme in (np.minimum, np.maximum))
        # Mirrored borders can read rows out of order; a ring must only ever move on.
        lows, highs = np.minimum.accumulate(lows[::-1])[::-1], np.maximum.accumulate(highs) + down.taps
        return np.stack([lows & ~1 if self.paired else lows, highs], axis=1)


def choose_route(flow: Flow, permuted_table: Callable[..., PermutedTable | None]) -> Route:
    across, down = (next((p for p in flow.passes if p.vertical == way), None) for way in (False, True))
    column, end = flow.across.span
    writes = flow.writes_plainly and bool(flow.passes)
    reads = flow.reads_plainly and bool(flow.passes) and flow.passes[0] is down
    permuted = None
    if across:
        column = max(0, min(column, end - RUN))
    if across and flow.is_fixed:
        # Only the step that converts can start below the source's first row.
        direct = flow.reads_plainly and flow.passes[0] is across and bool(down or not flow.down.span[0])
        permuted = permuted_table(
            across,
            len(flow.channels),
            range(flow.across.axis.source_size) if direct else range(column, end + RUN),
            flow.sources[0].format.dtype.itemsize if direct else SAMPLE_BYTES["i16"],
            flow.targets[0].format.dtype.itemsize if writes else SAMPLE_BYTES["i16"],
        )
        reads |= direct and permuted is not None
    stages: list[Pass | str] = [*([] if reads else ["read"]), *flow.passes, *([] if writes else ["write"])]
    return Route(flow, stages, across, down, permuted, column)
