"""The loops that a flow goes through on one back end."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from framescale.engine.loops.periodic_table import PeriodicTable
from framescale.engine.loops.tables import PermutedTable
from framescale.engine.loops.variants import RUN, SAMPLE_BYTES, Sample
from framescale.engine.planning import Flow, Pass


@dataclass(frozen=True)
class Route:
    """A flow's passes, between steps that read and write where they cannot work on the planes themselves."""

    flow: Flow
    across: Pass | None
    down: Pass | None
    table: PermutedTable | PeriodicTable | None  # without one, the horizontal pass transposes
    columns: range  # of the source, that work rows hold
    reads: bool
    writes: bool

    @property
    def reads_split(self) -> bool:
        """Whether the step that reads also splits rows for a periodic pass. Threes are dear to pick apart."""
        threes = any(len(port.layout) == 3 for port in self.flow.sources)
        return self.reads and (self.flow.anti_ringing or not threes)

    @property
    def handover(self) -> Sample:
        """What the horizontal pass makes, unless that is the output."""
        if isinstance(self.table, PeriodicTable):
            return self.table.variant.target
        if not self.flow.is_fixed:
            return "f32"
        if not (self.table and self.down and self.flow.passes[0] is self.across):
            return "i16"
        return "packed" if self.down.is_short else "pairs"


def halves(flow: Flow) -> bool:
    """Whether each output is the mean of a square of four bytes."""
    if not (len(flow.passes) == 2 and flow.is_fixed and flow.reads_plainly and flow.writes_plainly):
        return False
    ports = flow.sources + flow.targets
    return all(
        port.format.depth == 8 and len(port.layout) == 1 and port.width >= RUN for port in ports
    ) and all(
        each.taps == 2 and (each.weights == 0.5).all() and (np.diff(each.start) == 2).all()
        for each in (flow.across, flow.down)
    )


def choose_route(
    flow: Flow,
    permuted_table: Callable[..., PermutedTable | None],
    periodic_table: Callable[[Pass, Pass | None, bool], PeriodicTable],
) -> Route:
    across, down = (next((p for p in flow.passes if p.vertical == way), None) for way in (False, True))
    column, end = flow.across.span
    writes = not flow.writes_plainly
    if across and across.period:
        table = periodic_table(across, down, flow.anti_ringing)
        reads = not (flow.reads_plainly and (down or not flow.down.span[0])) or flow.anti_ringing
        return Route(flow, across, down, table, across.period.columns, reads, writes)
    reads = not (flow.reads_plainly and flow.passes[0] is down)
    permuted = None
    if across:
        column = max(0, min(column, end - RUN))
    if across and flow.is_fixed:
        # Only the step that reads can start below the source's first row.
        direct = flow.reads_plainly and flow.passes[0] is across and bool(down or not flow.down.span[0])
        permuted = permuted_table(
            across,
            len(flow.strands[0]),
            range(flow.across.axis.source_size) if direct else range(column, end + RUN),
            flow.sources[0].format.dtype.itemsize if direct else SAMPLE_BYTES["i16"],
            SAMPLE_BYTES["i16"] if writes else flow.targets[0].format.dtype.itemsize,
            flow.anti_ringing,
        )
        reads &= not (direct and permuted)
    return Route(flow, across, down, permuted, range(column, end), reads, writes)
