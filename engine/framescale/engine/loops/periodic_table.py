"""A coefficient array as the periodic pass reads it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framescale.engine.coefficients import distinct_rows
from framescale.engine.loops.tables import make_records
from framescale.engine.loops.variants import CACHE_LINE, SPLIT_MARGIN, Periodic
from framescale.engine.planning import Pass


@dataclass(frozen=True)
class PeriodicTable:
    """A record for each block of as many periods as a register has cells: its pattern, source and target.

    A pattern has a register of weights for each cell of each phase. Those at the borders have their own.
    """

    variant: Periodic
    pitch: int  # bytes from one part of a split row to the next
    periods: int  # in the source
    origin: int  # bytes from a part's first cell to the one that the variant counts from
    records: NDArray[np.int32]
    patterns: NDArray[np.int32]


def periodic_table(lanes: int, step: Pass, anti_ringing: bool) -> PeriodicTable:
    assert step.period
    filters, period = step.coefficients, step.period
    weights = step.fixed.weights if step.fixed else filters.weights.astype(np.float32)
    cell, outputs = 4 // weights.itemsize, period.outputs
    # Counted from the start of each output's own period.
    starts = filters.start - period.columns.start - np.arange(filters.axis.size) // outputs * period.samples
    used = weights != 0
    firsts = (starts + used.argmax(axis=1)[filters.phase]).reshape(-1, outputs).min(axis=0)
    ends = (
        (starts + filters.taps - used[:, ::-1].argmax(axis=1)[filters.phase]).reshape(-1, outputs).max(axis=0)
    )
    cores = (starts[:, None] + filters.cores()).reshape(-1, outputs, 2)[len(starts) // outputs // 2]
    # An odd count of integers has a word to spare, with which it can start on a whole cell.
    firsts -= firsts & ends - firsts & cell - 1
    cells = -(-(ends - firsts) // cell)
    origin = int(firsts.min()) // period.samples

    unordered = step.fixed is not None and outputs != 3
    run = 4 * lanes // outputs if unordered else lanes
    periods = filters.axis.size // outputs
    lefts = (
        np.minimum(np.arange(0, periods, run), periods - run)[:, None] + np.arange(0, run, lanes)
    ).ravel()
    block = lefts[:, None] * outputs + np.arange(lanes * outputs)
    kinds, kind = distinct_rows(starts[block] << 32 | filters.phase[block])
    kinds = kinds.reshape(len(kinds), lanes, outputs)
    parts = []
    for phase, (first, count) in enumerate(zip(firsts, cells, strict=True)):
        # From an odd sample, the last tap shares the first's cell and takes its low word.
        samples = np.roll(first + np.arange(count * cell), first & cell - 1)
        taps = samples - (kinds[..., phase, None] >> 32)
        dense = weights[kinds[..., phase, None] & 0xFFFFFFFF, taps.clip(0, filters.taps - 1)]
        parts.append(np.ascontiguousarray(dense * ((taps >= 0) & (taps < filters.taps))).view(np.int32))
    patterns = np.ascontiguousarray(np.concatenate(parts, axis=2).transpose(0, 2, 1))
    places = np.arange(len(lefts)) * lanes if unordered else lefts
    skipped = origin * period.samples
    variant = Periodic(
        "pairs" if step.fixed else "f32",
        period.samples // cell,
        tuple(zip((firsts - skipped).tolist(), cells.tolist(), strict=True)),
        tuple(map(tuple, (cores - skipped).tolist())) if anti_ringing else (),
    )
    count = len(period.columns) // period.samples
    pitch = -(-(4 * max(count, periods) + 2 * SPLIT_MARGIN) // CACHE_LINE) * CACHE_LINE
    records = make_records(kind * patterns[0].nbytes, lefts * 4, places * outputs * 4)
    return PeriodicTable(variant, pitch, count, origin * 4, records, patterns)
