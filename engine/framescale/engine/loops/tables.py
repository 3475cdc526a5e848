"""Coefficient arrays, laid out as each loop reads them. Offsets in tables are in bytes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import Backend
from framescale.engine.coefficients import Coefficients, distinct_rows
from framescale.engine.loops.variants import LANE_BYTES, MOST_WINDOW_PAIRS, TRANSPOSE_ROWS, sum_order
from framescale.engine.planning import Pass

_TILE_COLUMNS = 256  # 16 KiB when transposed: half of a small L1 cache
_COLUMN_BYTES = TRANSPOSE_ROWS * 4


@dataclass(frozen=True)
class VerticalTable:
    """A record for each group of `rows` outputs: first source row, weights, three bounds, and cores.

    The bounds count cells (see `emit.vertical`). A core is an output's first and last tap that limit ringing.
    """

    rows: int
    lead: int
    records: NDArray[np.int32]
    weights: NDArray[Any]


@dataclass(frozen=True)
class Windows:
    """How outputs read their taps: `count` windows of `size` bytes, each giving `pairs` pairs of taps.

    The outputs that share a window start up to `slack` samples into it. One that lies further on starts
    early, under weights of zero.
    """

    size: int
    pairs: int
    count: int
    slack: int
    span: int  # samples, from the start of the first window to the end of the last

    @property
    def cost(self) -> float:
        """In vector instructions for a register of outputs."""
        return self.count * (self.pairs * (3.5 if self.size > 64 else 3) + 2)


@dataclass(frozen=True)
class PermutedTable:
    """A record for each register of outputs: its pattern, then where each of its windows starts.

    A pattern is the positions in a window of each pair of taps, then the weights of all pairs.
    """

    windows: Windows
    spread: int
    records: NDArray[np.int32]
    patterns: NDArray[np.int32]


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


def vertical_table(step: Pass, alone: bool) -> VerticalTable:
    """With `alone`, no two outputs are made together."""
    filters = step.coefficients
    weights = step.fixed.weights if step.fixed else filters.weights.astype(np.float32)
    gaps = np.abs(np.diff(filters.start))
    if alone or not gaps.size or gaps.mean() > filters.taps / 2:
        return _grouped(filters, weights, 1, 0)
    # Rows an odd distance apart cannot share pairs without padding one: pair those that mostly need not.
    odd = gaps & 1
    return _grouped(filters, weights, 2, int(odd[1::2].sum() + 1 < odd[::2].sum()))


def _grouped(filters: Coefficients, weights: NDArray[Any], rows: int, lead: int) -> VerticalTable:
    start, phase = filters.start, filters.phase
    outputs = np.clip(np.arange(-lead, start.size + (start.size + lead) % rows), 0, start.size - 1)
    starts = start[outputs].reshape(-1, rows)
    first = starts.min(axis=1)
    kinds, kind = distinct_rows(np.hstack([starts - first[:, None], phase[outputs].reshape(-1, rows)]))
    dense: NDArray[Any] = placed(weights[kinds[:, rows:].ravel()], kinds[:, :rows].ravel())
    dense = dense.view(np.int32).reshape(len(kinds), rows, -1)
    used = dense != 0
    ends = used.shape[2] - used[:, :, ::-1].argmax(axis=2)
    shared = used[:, -1].argmax(axis=1)
    parted = np.maximum(ends[:, 0], shared)
    dense = np.ascontiguousarray(dense.transpose(0, 2, 1))
    cores = filters.cores()[outputs].reshape(-1, rows, 2) + (starts - first[:, None])[..., None]
    bounds = shared[kind], parted[kind], ends.max(axis=1)[kind]
    fields = first, kind * dense[0].nbytes, *bounds, *cores.reshape(len(first), -1).T
    return VerticalTable(rows, lead, make_records(*fields), dense)


def paired_table(step: Pass) -> tuple[NDArray[np.int32], NDArray[np.int16]]:
    """A record for each output (its first pair of rows, its weights, its count of pairs), and the weights."""
    assert step.fixed is not None
    start = step.coefficients.start
    weights = placed(step.fixed.weights.repeat(2, axis=0), np.arange(2 * len(step.fixed.weights)) & 1)
    used = weights.view(np.int32) != 0
    firsts, ends = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    kind = step.coefficients.phase * 2 + (start & 1)
    offsets = kind * weights.strides[0] + firsts[kind] * 4
    return make_records(start // 2 + firsts[kind], offsets, (ends - firsts)[kind]), weights


def permuted_table(
    backend: Backend, step: Pass, channels: int, columns: range, source_bytes: int, target_bytes: int
) -> PermutedTable | None:
    """None where the transposing pass is better. Rows hold the source's `columns`, and no more is read."""
    assert step.fixed is not None
    sizes = backend.byte_windows if source_bytes == 1 else backend.word_windows
    if not sizes:
        return None
    lanes, in_lane = backend.lanes, sizes[0] == LANE_BYTES
    spread = 4 // target_bytes if in_lane else 1
    _, first, phase = _outputs(step, channels, columns.start, 4 * lanes)
    order = np.ravel(sum_order(lanes, spread))
    first, phase = (each.reshape(-1, 4 * lanes)[:, order] for each in (first, phase))
    first = first.reshape(-1, 4 if in_lane else lanes).T.copy()
    lowest, length = first.min(axis=0), len(columns) * channels
    windows = _cheapest_windows(step, sizes, source_bytes, channels, int((first - lowest).max()), length)
    if windows is None:
        return None
    starts = np.minimum(lowest, length - windows.span)
    distance = (first - starts).T.reshape(-1, lanes)
    kinds, kind = distinct_rows(distance << 32 | phase.reshape(-1, lanes))
    distance, phase = kinds >> 32, kinds & 0xFFFFFFFF
    early = -(-np.maximum(distance - windows.slack, 0) // channels)
    pairs = windows.pairs * windows.count
    weights = placed(step.fixed.weights[phase.ravel()], early.ravel(), 2 * pairs).view(np.int32)
    positions = (distance - early * channels)[:, None] + 2 * channels * np.arange(windows.pairs)[:, None]
    picks = _pick(positions, source_bytes, in_lane) | _pick(positions + channels, source_bytes, in_lane) << 16
    patterns = np.hstack([picks.astype(np.int32), weights.reshape(-1, lanes, pairs).transpose(0, 2, 1)])
    records = make_records(kind * patterns[0].nbytes, *(starts * source_bytes).reshape(kind.size, -1).T)
    return PermutedTable(windows, spread, records, patterns)


def _cheapest_windows(
    step: Pass, sizes: tuple[int, ...], sample_bytes: int, channels: int, stagger: int, length: int
) -> Windows | None:
    """`stagger` is how far apart the outputs that share a window start, and `length` is a row's."""
    filters, choices = step.coefficients, []
    for size in sizes:
        for pairs in range(1, MOST_WINDOW_PAIRS + 1):
            slack = size // sample_bytes - (2 * pairs - 1) * channels - 1
            taps = filters.taps + math.ceil(max(stagger - slack, 0) / channels)
            count = math.ceil(taps / (2 * pairs))
            span = (count - 1) * 2 * pairs * channels + size // sample_bytes
            if slack >= channels - 1 and span <= length:
                choices.append(Windows(size, pairs, count, slack, span))
    best = min(choices, key=lambda each: each.cost, default=None)
    transposing = 1.5 * filters.taps + 5 * filters.axis.step * min(channels, 2) + 14
    return best if best and best.cost <= transposing else None


def _pick(positions: NDArray[np.int64], sample_bytes: int, in_lane: bool) -> NDArray[np.int64]:
    """The 16 bits of index that make a word of the sample at each position."""
    if sample_bytes == 1:
        return positions | 0x8000  # the upper byte is zero
    return positions * 0x0202 + 0x0100 if in_lane else positions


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
        weights = placed(step.fixed.weights, np.zeros(len(step.fixed.weights), np.int64)).view(np.int32)
    else:
        # Columns hold aligned pairs, so a window that starts on an odd sample starts with a zero weight.
        kinds, phase = np.unique(phase * 2 + (first & 1), return_inverse=True)
        weights = placed(step.fixed.weights[kinds // 2], kinds & 1).view(np.int32)
        first = first // 2
    taps = weights.shape[1]
    columns_per_run = filters.axis.step * run * (1 if interleave or step.fixed is None else 0.5)
    tile = run * int(max(1, max(_TILE_COLUMNS - taps * stride, 2 * taps * stride) // max(columns_per_run, 1)))
    lefts = np.arange(0, first.size, tile)
    lows = np.minimum.reduceat(first, lefts)
    counts = np.maximum.reduceat(first, lefts) - lows + (taps - 1) * stride + 1
    cores = filters.cores()[pixel] if step.fixed is None else np.zeros((1, 2), np.int64)
    offsets = (first - np.repeat(lows, tile)[: first.size]) * _COLUMN_BYTES
    records = make_records(offsets, phase * taps * 4, cores[:, 0], cores[:, 1])
    tiles = make_records(lefts, np.minimum(lefts + tile, first.size), lows * cell_bytes, counts)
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


def placed(weights: NDArray[Any], offsets: NDArray[np.int64], width: int = 0) -> NDArray[Any]:
    """Each row moved right by its offset; by default in the fewest whole cells that hold all but zeros."""
    (count, taps), cell = weights.shape, 4 // weights.itemsize
    moved = np.zeros((count, width or (taps + int(offsets.max()) + 1) // 2 * 2), weights.dtype)
    moved[np.arange(count)[:, None], offsets[:, None] + np.arange(taps)] = weights
    if width:
        return moved
    last = int(np.flatnonzero(moved.any(axis=0))[-1])
    return np.ascontiguousarray(moved[:, : (last // cell + 1) * cell])


def make_records(*fields: NDArray[Any] | int) -> NDArray[np.int32]:
    records = np.empty((np.size(fields[0]), len(fields)), np.int32)
    for n, field in enumerate(fields):
        records[:, n] = field
    return records
