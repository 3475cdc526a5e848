"""The horizontal pass for moderate ratios: neighbouring outputs pick their taps from a window in a register.

Tables come from `tables.permuted_table`, whose windows lie inside the row, so the source may be a plane.
"""

from __future__ import annotations

from framescale.engine.loops.emit.scalars import I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, paired_rows, rounding
from framescale.engine.loops.emit.vectors import Avx512bw, Vectors
from framescale.engine.loops.variants import (
    CACHE_LINE,
    LANE_BYTES,
    PERMUTE_ROWS,
    SAMPLE_BYTES,
    Permuted,
    sum_order,
)


def emit_permuted(step: Step, v: Vectors, variant: Permuted) -> None:
    source, target = step.surface(step.source), step.surface(step.target)
    run, size = v.lanes * 4, SAMPLE_BYTES[variant.target]
    record_bytes = 4 * (1 + _windows_in_register(v, variant))
    last = (step.width - run).at_least(0)
    with step.count(step.first, step.end, PERMUTE_ROWS) as top:
        ys = [(top + n).at_most(step.end - 1) for n in range(PERMUTE_ROWS)]
        rows = [source.row(y) for y in ys]
        if variant.target == "pairs":
            outputs = [target.row(top // 2 + n) for n in range(PERMUTE_ROWS // 2)]
            blocks = (step.width + run - 1) // run * 4
            ahead, pace = source.row(top + PERMUTE_ROWS), source.stride * PERMUTE_ROWS // blocks
            with step.repeat(0, blocks) as block:
                for line in range(v.lanes // 4):
                    v.prefetch(ahead, block * pace + line * CACHE_LINE)
                sums = _sums(step, v, variant, rows, step.table + block * record_bytes)
                for n, output in enumerate(outputs):
                    output.store(paired_rows(step, v, *sums[2 * n : 2 * n + 2]), block * (v.lanes * size))
        else:
            outputs = [target.row(y) for y in ys]
            order = sum_order(v.lanes, variant.spread)
            with step.repeat(0, (step.width + run - 1) // run) as number:
                records = (step.table + (number * 4 + n) * record_bytes for n in range(4))
                registers = [_sums(step, v, variant, rows, record) for record in records]
                for output, *sums in zip(outputs, *registers, strict=True):
                    samples = finish(step, v, sums, order, variant.target, variant.high)
                    output.store(samples, (number * run).at_most(last) * size)


def _windows_in_register(v: Vectors, variant: Permuted) -> int:
    return v.lanes // 4 if variant.window == LANE_BYTES else 1


def _sums(step: Step, v: Vectors, variant: Permuted, rows: list[Int], record: Int) -> list[Value]:
    """One register of sums for each row."""
    register = v.lanes * 4
    pattern = step.weights + record.int32(0)
    starts = [record.int32(1 + n) for n in range(_windows_in_register(v, variant))]
    sums = Variables(step.builder, [rounding(step, v)] * len(rows))

    def add_window(number: Int) -> None:
        skip = number * step.stride
        windows = [_window(step, v, variant, row, [start + skip for start in starts]) for row in rows]
        for pair in range(variant.pairs):
            index = pattern.load(v.of(I32), pair * register)
            weights = pattern.load(v.of(I32), ((number + 1) * variant.pairs + pair) * register)
            picked = (_pick(v, variant, window, index) for window in windows)
            sums.set([v.dot(*each, weights) for each in zip(sums.get(), picked, strict=True)])

    for number in range(variant.windows):
        add_window(step.number(number))
    if not variant.windows:
        with step.repeat(0, step.taps) as window:
            add_window(window)
    return sums.get()


def _window(step: Step, v: Vectors, variant: Permuted, row: Int, starts: list[Int]) -> list[Value]:
    def load(offset: Int, size: int) -> Value:
        count = size // SAMPLE_BYTES[variant.source]
        return v.load(row, offset, variant.source, count, step.source_shift)

    if variant.window == LANE_BYTES:
        return [v.join([load(start, LANE_BYTES) for start in starts])]
    return [load(starts[0] + n, v.lanes * 4) for n in range(0, variant.window, v.lanes * 4)]


def _pick(v: Vectors, variant: Permuted, window: list[Value], index: Value) -> Value:
    if variant.window == LANE_BYTES:
        return v.pick_in_lanes(window[0], index)
    assert isinstance(v, Avx512bw)
    return v.pick(window, index)
