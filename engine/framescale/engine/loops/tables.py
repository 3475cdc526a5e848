"""Coefficient arrays, laid out as each loop reads them. Offsets in tables are in bytes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import Backend
from framescale.engine.coefficients import Coefficients, distinct_rows
from framescale.engine.loops.variants import (
    LANE_BYTES,
    MOST_UNROLLED_WINDOWS,
    MOST_WINDOW_PAIRS,
    TRANSPOSE_ROWS,
    sum_order,
    word_order,
)
from framescale.engine.planning import Pass
from framescale.engine.planning.fixed_point import digits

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
    """How outputs read their `total` pairs of taps: from windows of `size` bytes, `pairs` from each.

    The outputs that share a window start up to `slack` samples into it. One that lies further on starts
    early, under weights of zero. The last window steps back so as to end with the last pair.
    """

    size: int
    pairs: int
    total: int
    slack: int
    span: int  # samples, from the start of the first window to the end of the last
    digits: bool

    @property
    def count(self) -> int:
        return -(-self.total // self.pairs)

    @property
    def cost(self) -> float:
        """In vector instructions for a register of 32-bit sums, or as many outputs."""
        if self.digits:
            return self.total * 2.5 + self.count - 1.5
        return self.total * (3.5 if self.size > 64 else 3) + self.count * 2


@dataclass(frozen=True)
class PermutedTable:
    """A record for each register of outputs: its pattern, then where each of its windows starts.

    A pattern is the positions in a window of each pair of taps, then the weights of all pairs, or the
    two digits of each. Where ringing is limited, a record ends with the windows of the outputs' cores, and a
    pattern with the position there of each tap of those.
    """

    windows: Windows
    spread: int
    core: int  # taps
    records: NDArray[np.int32]
    patterns: NDArray[Any]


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


def paired_table(step: Pass) -> tuple[NDArray[np.int32], NDArray[np.int16], int]:
    """A record for each output (its first pair of rows, its weights, its count of pairs), and the weights.

    The first pair starts above the picture by the number that follows, 0 or 1, whichever needs fewer.
    """
    assert step.fixed is not None
    weights = placed(step.fixed.weights.repeat(2, axis=0), np.arange(2 * len(step.fixed.weights)) & 1)
    used = weights.view(np.int32) != 0
    firsts, ends = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    kinds = [step.coefficients.phase * 2 + (step.coefficients.start + lead & 1) for lead in (0, 1)]
    lead = int(np.argmin([(ends - firsts)[kind].sum() for kind in kinds]))
    kind, tops = kinds[lead], (step.coefficients.start + lead) // 2
    offsets = kind * weights.strides[0] + firsts[kind] * 4
    return make_records(tops + firsts[kind], offsets, (ends - firsts)[kind]), weights, lead


def short_table(step: Pass, limited: bool) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """A record for each output, and each term's row and weight.

    A record has the first row, the terms, their count, and then any rows that limit ringing.
    """
    assert step.fixed is not None
    filters, whole = step.coefficients, step.fixed.weights
    first = whole.clip(-32767, 32767)
    weights = np.hstack([first, whole - first])
    order = np.argsort(weights == 0, axis=1, kind="stable")
    terms = np.stack([order % filters.taps, np.take_along_axis(weights, order, axis=1)], axis=2).astype(
        np.int32
    )
    counts = np.count_nonzero(weights, axis=1)
    cores = _core_taps(filters).T if limited else ()
    return make_records(filters.start, filters.phase * terms.strides[0], counts[filters.phase], *cores), terms


def permuted_table(
    backend: Backend,
    step: Pass,
    channels: int,
    columns: range,
    source_bytes: int,
    target_bytes: int,
    limited: bool,
) -> PermutedTable | None:
    """None where the transposing pass is better. Rows hold the source's `columns`, and no more is read.

    Ringing is `limited` in one way only, which every back end can follow.
    """
    assert step.fixed is not None
    sizes = backend.byte_windows if source_bytes == 1 else backend.word_windows
    if not (sizes := (LANE_BYTES,) if limited else sizes):
        return None
    lanes, in_lane = backend.lanes, sizes[0] == LANE_BYTES
    spread, length = 4 // target_bytes if in_lane else 1, len(columns) * channels
    pixels, firsts, phases = _outputs(step, channels, columns.start, 4 * lanes)
    in_bytes = step.fixed.sums == "digits" and source_bytes == 1 and in_lane and bool(backend.byte_products)
    choices = []
    for in_digits in (True,) if limited else (False, True) if in_bytes else (False,):
        order = np.ravel(word_order(lanes, spread) if in_digits else sum_order(lanes, spread))
        first, phase = (each.reshape(-1, 4 * lanes)[:, order] for each in (firsts, phases))
        first = first.reshape(-1, (4 if in_lane else lanes) << in_digits).T.copy()
        stagger = int((first - first.min(axis=0)).max())
        fitting = _windows(step, sizes, source_bytes, channels, stagger, in_digits)
        choices += [(each, first, phase) for each in fitting if each.span <= length]
    transposing = 1.5 * step.coefficients.taps + 5 * step.coefficients.axis.step * min(channels, 2) + 14
    if not (choices := [each for each in choices if limited or each[0].cost <= transposing]):
        return None
    windows, first, phase = min(choices, key=lambda each: each[0].cost)
    outputs, pairs = lanes << windows.digits, windows.total
    starts = np.minimum(first.min(axis=0), length - windows.span)
    distance = (first - starts).T.reshape(-1, outputs)
    keys, starts = distance << 32 | phase.reshape(-1, outputs), starts.reshape(len(distance), -1)
    if limited:
        cores = _core_taps(step.coefficients)[pixels.reshape(-1, 4 * lanes)[:, order]].reshape(
            starts.size, 8, -1
        )
        core_starts = np.minimum(cores.min(axis=(1, 2)), length - LANE_BYTES)
        cores = (cores - core_starts[:, None, None]).reshape(len(keys), outputs, -1).transpose(0, 2, 1)
        keys, starts = (
            np.hstack([keys, cores.reshape(len(keys), -1)]),
            np.hstack([starts, core_starts.reshape(starts.shape)]),
        )
    kinds, kind = distinct_rows(keys)
    distance, phase = kinds[:, :outputs] >> 32, kinds[:, :outputs] & 0xFFFFFFFF
    core_picks = kinds[:, outputs:].reshape(len(kinds), -1, outputs)
    early = -(-np.maximum(distance - windows.slack, 0) // channels)
    weights = placed(step.fixed.weights[phase.ravel()], early.ravel(), 2 * pairs).reshape(
        -1, outputs, pairs, 2
    )
    positions = (distance - early * channels)[:, None] + 2 * channels * np.arange(windows.pairs)[:, None]
    picks = np.stack([positions, positions + channels], axis=3)
    if windows.digits:
        weights = (
            digits(weights, step.fixed.bits).transpose(1, 3, 0, 2, 4).reshape(len(kinds), -1, outputs, 2)
        )
        patterns = np.hstack([picks, weights, np.stack([core_picks, core_picks | 0x80], axis=3)]).astype(
            np.int8
        )
    else:
        patterns = np.hstack([_pick(picks, source_bytes, in_lane), weights.transpose(0, 2, 1, 3)]).astype(
            np.int16
        )
    records = make_records(kind * patterns[0].nbytes, *(starts * source_bytes).T)
    return PermutedTable(windows, spread, core_picks.shape[1], records, np.ascontiguousarray(patterns))


def _core_taps(filters: Coefficients) -> NDArray[np.int64]:
    """For each output, the source samples that limit its ringing. The last repeats to fill the row."""
    first, last = (filters.start[:, None] + filters.cores()).T
    return np.array(np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None]), np.int64)


def _windows(
    step: Pass, sizes: tuple[int, ...], sample_bytes: int, channels: int, stagger: int, in_digits: bool
) -> Iterator[Windows]:
    """`stagger` is how far apart the outputs that share a window start."""
    for size in sizes:
        for pairs in range(1, MOST_WINDOW_PAIRS + 1):
            slack = size // sample_bytes - (2 * pairs - 1) * channels - 1
            taps = step.coefficients.taps + math.ceil(max(stagger - slack, 0) / channels)
            count = math.ceil(taps / (2 * pairs))
            total = math.ceil(taps / 2) if count <= MOST_UNROLLED_WINDOWS else count * pairs
            span = (total - pairs) * 2 * channels + size // sample_bytes
            if slack >= channels - 1 and pairs <= total:
                yield Windows(size, pairs, total, slack, span, in_digits)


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
