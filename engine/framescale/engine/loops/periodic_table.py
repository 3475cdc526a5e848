"""A coefficient array as the periodic pass reads it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.coefficients import distinct_rows
from framescale.engine.loops.tables import make_records
from framescale.engine.loops.variants import SAMPLE_BYTES, Periodic, Sample
from framescale.engine.planning import Pass


@dataclass(frozen=True)
class PeriodicTable:
    """A record for each block of as many periods as a register has cells: its pattern, source and target.

    A pattern has a register of weights for each cell of each phase. Those at the borders have their own.
    """

    variant: Periodic
    columns: int  # of the source
    reach: int  # source samples that a block reads, at most, from its own first on
    records: NDArray[np.int32]
    patterns: NDArray[Any]


def periodic_table(lanes: int, step: Pass, down: Pass | None, anti_ringing: bool) -> PeriodicTable:
    assert step.period
    filters, samples, outputs = step.coefficients, step.period.samples, step.period.outputs
    weights = step.fixed.weights if step.fixed else filters.weights.astype(np.float32)
    target: Sample = "f32" if not step.fixed else "packed" if down and down.is_short else "pairs"
    cell, periods = 4 // weights.itemsize, filters.axis.size // outputs

    # Integers are handed over phase by phase, and it is the vertical pass that interleaves them.
    run = 4 * lanes // outputs if step.fixed else lanes
    lefts = (
        np.minimum(np.arange(0, periods, run), periods - run)[:, None] + np.arange(0, run, lanes)
    ).ravel()
    places = np.arange(len(lefts)) * lanes if step.fixed else lefts
    # Samples are counted from the start of each output's own period.
    starts = filters.start - step.period.columns.start - np.arange(filters.axis.size) // outputs * samples
    block = lefts[:, None] * outputs + np.arange(lanes * outputs)
    kinds, kind = distinct_rows(starts[block] << 32 | filters.phase[block])
    kinds = kinds.reshape(len(kinds), lanes, outputs, 1)
    cells, patterns = [], []
    for phase in range(outputs):
        start, own = kinds[:, :, phase] >> 32, weights[kinds[:, :, phase, 0] & 0xFFFFFFFF]
        used = np.unique((start + np.arange(filters.taps))[own != 0])
        if cell == 2:
            # An odd count has a word to spare, with which it can start on a whole cell. From an odd sample
            # otherwise, the last tap takes the place of the word before the first.
            first = used[0] - (used[0] & (used[-1] | (used[-1] - used[0] == 1)) & 1)
            used = np.roll(np.arange(first, used[-1] + 1 + (used[-1] - first + 1) % 2), first & 1)
        taps = used - start
        dense = np.take_along_axis(own, taps.clip(0, filters.taps - 1), 2) * (
            (taps >= 0) & (taps < filters.taps)
        )
        patterns.append(dense.reshape(len(kinds), lanes, -1, cell))
        cells.append(used.reshape(-1, cell))
    origin = min(int(each.min()) for each in cells) // samples
    skipped = origin * samples
    cores = (starts[:, None] + filters.cores() - skipped).reshape(-1, outputs, 2)[periods // 2].tolist()
    phases = tuple(tuple((each[:, 0] - skipped).tolist()) for each in cells)
    variant = Periodic(target, samples // cell, phases, tuple(map(tuple, cores)) if anti_ringing else ())
    reach = max(int(each.max()) for each in cells) + 2 + lanes * samples
    table = np.ascontiguousarray(np.concatenate(patterns, axis=2).transpose(0, 2, 1, 3))
    offsets = (lefts + origin) * 4, places * outputs * SAMPLE_BYTES[target]
    records = make_records(kind * table[0].nbytes, *offsets)
    return PeriodicTable(variant, len(step.period.columns), reach, records, table)
