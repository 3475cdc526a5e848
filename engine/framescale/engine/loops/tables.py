"""Coefficient arrays, laid out as each loop reads them. Offsets in tables are in bytes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.coefficients import distinct_rows
from framescale.engine.loops.variants import PERMUTE_BLOCK, PERMUTE_WINDOW, RUN, TRANSPOSE_ROWS
from framescale.engine.plan import Pass

_TILE_COLUMNS = 256  # 16 KiB when transposed: half of a small L1 cache
_COLUMN_BYTES = TRANSPOSE_ROWS * 4


@dataclass(frozen=True)
class VerticalTable:
    """A record for each group of `rows` outputs: first source row, weights, and three bounds.

    For integers the bounds count pairs of taps (see `emit.vertical`); for floats the first two are the
    taps that limit ringing.
    """

    rows: int
    lead: int
    records: NDArray[np.int32]
    weights: NDArray[Any]


@dataclass(frozen=True)
class PermutedTable:
    """A record for each block of 16 outputs: where its window starts, and its pattern."""

    registers: int
    pairs: int
    window_pairs: int
    records: NDArray[np.int32]
    patterns: NDArray[np.int16]


@dataclass(frozen=True)
class TransposedTable:
    """A record for each output (first column, weights, the taps that limit ringing), and for each tile
    (first and end output, where its source starts, its count of columns)."""

    interleave: bool
    taps: int
    stride: int
    records: NDArray[np.int32]
    weights: NDArray[Any]
    tiles: NDArray[np.int32]

    @property
    def scratch_bytes(self) -> int:
        return (int(self.tiles[:, 3].max()) + 8) * _COLUMN_BYTES


def vertical_table(step: Pass) -> VerticalTable:
    filters = step.coefficients
    if step.fixed is None:
        weights = filters.weights.astype(np.float32)
        cores = filters.cores()
        records = _records(filters.start, filters.phase * weights.strides[0], cores[:, 0], cores[:, 1], 0)
        return VerticalTable(1, 0, records, weights)
    weights = step.fixed.weights
    gaps = np.abs(np.diff(filters.start))
    if not gaps.size or gaps.mean() > filters.taps / 2:
        return _grouped(filters.start, filters.phase, weights, 1, 0)
    # Rows an odd distance apart cannot share pairs without padding one: pair those that mostly need not.
    odd = gaps & 1
    return _grouped(filters.start, filters.phase, weights, 2, int(odd[1::2].sum() + 1 < odd[::2].sum()))


def _grouped(
    start: NDArray[np.int64], phase: NDArray[np.int64], weights: NDArray[np.int16], rows: int, lead: int
) -> VerticalTable:
    outputs = np.clip(np.arange(-lead, start.size + (start.size + lead) % rows), 0, start.size - 1)
    starts = start[outputs].reshape(-1, rows)
    first = starts.min(axis=1)
    kinds, kind = distinct_rows(np.hstack([starts - first[:, None], phase[outputs].reshape(-1, rows)]))
    dense = _placed(weights[kinds[:, rows:].ravel()], kinds[:, :rows].ravel())
    dense = dense.view(np.int32).reshape(len(kinds), rows, -1)
    used = dense != 0
    ends = used.shape[2] - used[:, :, ::-1].argmax(axis=2)
    shared = used[:, -1].argmax(axis=1)
    parted = np.maximum(ends[:, 0], shared)
    dense = np.ascontiguousarray(dense.transpose(0, 2, 1))
    records = _records(first, kind * dense[0].nbytes, shared[kind], parted[kind], ends.max(axis=1)[kind])
    return VerticalTable(rows, lead, records, dense)


def permuted_table(step: Pass, channels: int, column: int) -> PermutedTable | None:
    """None where 16 outputs lie too far apart for a window. `column` is the source pixel that rows start at."""
    assert step.fixed is not None
    _, first, phase = _outputs(step, channels, column, RUN)
    first, phase = first.reshape(-1, PERMUTE_BLOCK), phase.reshape(-1, PERMUTE_BLOCK)
    weights = _placed(step.fixed.weights, np.zeros(len(step.fixed.weights), np.int64))
    pairs = weights.shape[1] // 2
    window = first.min(axis=1)
    positions = first - window[:, None]
    reach = int(positions.max()) + channels + 1  # of the first pair of taps
    one, two = ((registers * PERMUTE_WINDOW - reach) // (2 * channels) + 1 for registers in (1, 2))
    if two < 1:
        return None
    registers, window_pairs = (1, one) if one >= min(pairs, 3) and one * 2 >= pairs else (2, two)
    kinds, kind = distinct_rows(np.hstack([positions, phase]))
    patterns = np.empty((len(kinds), 1 + pairs, PERMUTE_BLOCK, 2), np.int16)
    patterns[:, 0] = kinds[:, :PERMUTE_BLOCK, None] + np.array([0, channels])
    patterns[:, 1:] = weights.reshape(-1, pairs, 2)[kinds[:, PERMUTE_BLOCK:]].transpose(0, 2, 1, 3)
    return PermutedTable(
        registers, pairs, window_pairs, _records(window * 2, kind * patterns[0].nbytes), patterns
    )


def transposed_table(step: Pass, channels: int, column: int, run: int) -> TransposedTable:
    """`run` outputs fill 16 bytes of the target."""
    filters = step.coefficients
    pixel, first, phase = _outputs(step, channels, column, run)
    weights: NDArray[Any]
    interleave, cell_bytes, stride = False, 4, channels
    if step.fixed is None:
        weights = filters.weights.astype(np.float32)
    elif channels > 1 or (filters.axis.step < 1 and filters.taps % 2 == 0):
        interleave, cell_bytes, stride = True, 2, 2 * channels
        weights = _placed(step.fixed.weights, np.zeros(len(step.fixed.weights), np.int64)).view(np.int32)
    else:
        # Columns hold aligned pairs, so a window that starts on an odd sample starts with a zero weight.
        kinds, phase = np.unique(phase * 2 + (first & 1), return_inverse=True)
        weights = _placed(step.fixed.weights[kinds // 2], kinds & 1).view(np.int32)
        first = first // 2
    taps = weights.shape[1]
    columns_per_run = filters.axis.step * run * (1 if interleave or step.fixed is None else 0.5)
    tile = run * int(max(1, max(_TILE_COLUMNS - taps * stride, 2 * taps * stride) // max(columns_per_run, 1)))
    lefts = np.arange(0, first.size, tile)
    lows = np.minimum.reduceat(first, lefts)
    counts = np.maximum.reduceat(first, lefts) - lows + (taps - 1) * stride + 1
    cores = filters.cores()[pixel] if step.fixed is None else np.zeros((1, 2), np.int64)
    offsets = (first - np.repeat(lows, tile)[: first.size]) * _COLUMN_BYTES
    records = _records(offsets, phase * taps * 4, cores[:, 0], cores[:, 1])
    tiles = _records(lefts, np.minimum(lefts + tile, first.size), lows * cell_bytes, counts)
    return TransposedTable(interleave, taps, stride * _COLUMN_BYTES, records, weights, tiles)


def _outputs(
    step: Pass, channels: int, column: int, run: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The pixel, first source sample and phase of each output sample, in the order that runs make them."""
    filters = step.coefficients
    width = filters.axis.size * channels
    lefts = np.minimum(np.arange(0, width, run), max(width - run, 0))
    pixel, channel = np.divmod(np.minimum(lefts[:, None] + np.arange(run), width - 1).ravel(), channels)
    return pixel, (filters.start[pixel] - column) * channels + channel, filters.phase[pixel]


def _placed(weights: NDArray[np.int16], offsets: NDArray[np.int64]) -> NDArray[np.int16]:
    """Each row moved right by its offset, in the fewest whole pairs that hold every weight but zeros."""
    count, taps = weights.shape
    placed = np.zeros((count, (taps + int(offsets.max()) + 1) // 2 * 2), np.int16)
    placed[np.arange(count)[:, None], offsets[:, None] + np.arange(taps)] = weights
    last = int(np.flatnonzero(placed.any(axis=0))[-1])
    return np.ascontiguousarray(placed[:, : last // 2 * 2 + 2])


def _records(*fields: NDArray[Any] | int) -> NDArray[np.int32]:
    records = np.empty((np.size(fields[0]), len(fields)), np.int32)
    for n, field in enumerate(fields):
        records[:, n] = field
    return records
