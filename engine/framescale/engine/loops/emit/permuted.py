"""The horizontal pass for moderate ratios: neighbouring outputs pick their taps from a window in a register.

Tables come from `tables.permuted_table`, whose windows lie inside the row, so the source may be a plane.
"""

from collections.abc import Callable
from functools import reduce

from framescale.engine.loops.emit.scalars import I16, I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, handed_over, handed_rows, rounding
from framescale.engine.loops.emit.vectors import Avx512bw, Vectors
from framescale.engine.loops.variants import (
    CACHE_LINE,
    HANDED_OVER,
    LANE_BYTES,
    PERMUTE_ROWS,
    SAMPLE_BYTES,
    Permuted,
    sum_order,
)
from framescale.engine.planning.fixed_point import WORK_BITS


def emit_permuted(step: Step, v: Vectors, variant: Permuted) -> None:
    source, target = step.surface(step.source), step.surface(step.target)
    run, size = v.lanes * 4, SAMPLE_BYTES[variant.target]
    record_bytes = 4 * (1 + _windows_in_register(v, variant) * (1 + bool(variant.core)))
    last = (step.width - run).at_least(0)
    with step.batches(PERMUTE_ROWS) as (top, ys):
        rows = [source.row(y) for y in ys]
        if variant.target in HANDED_OVER:
            outputs = handed_rows(target, variant.target, top, PERMUTE_ROWS)
            blocks = (step.width + run - 1) // run * size
            ahead, pace = source.row(top + PERMUTE_ROWS), source.stride * PERMUTE_ROWS // blocks
            with step.repeat(0, blocks) as block:
                for line in range(v.lanes // (4 if variant.digits else size)):
                    v.prefetch(ahead, block * pace + line * CACHE_LINE)
                if variant.digits:
                    made = _digit_sums(step, v, variant, rows, step.table + block * record_bytes)
                else:
                    together = 4 // size  # registers of sums that one store holds
                    records = (step.table + (block * together + n) * record_bytes for n in range(together))
                    by_row = zip(*(_sums(step, v, variant, rows, record) for record in records), strict=True)
                    made = handed_over(step, v, variant.target, list(by_row))
                for output, samples in zip(outputs, made, strict=True):
                    output.store(samples, block * run)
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
    return _weighted(step, v, variant, rows, record, rounding(step, v), v.dot)


def _digit_sums(step: Step, v: Vectors, variant: Permuted, rows: list[Int], record: Int) -> list[Value]:
    """One register of work samples for each row."""
    sums = _weighted(step, v, variant, rows, record, None, v.byte_dot)
    finer = v.splat_int(
        Int(step.builder, step.builder.lshr(step.number(1 << 15).value, step.shift.value)), I16
    )
    made = list(map(step.builder.add, sums[::2], (v.rounded_products(low, finer) for low in sums[1::2])))
    return _without_ringing(step, v, variant, rows, record, made) if variant.core else made


def _without_ringing(
    step: Step, v: Vectors, variant: Permuted, rows: list[Int], record: Int, made: list[Value]
) -> list[Value]:
    lanes, register = _windows_in_register(v, variant), v.lanes * 4
    starts = [record.int32(1 + lanes + n) for n in range(lanes)]
    first = step.weights + record.int32(0) + (step.taps * 2 + variant.pairs) * register
    picks = [first.load(v.of(I32), n * register) for n in range(variant.core)]

    def limited(samples: Value, row: Int) -> Value:
        (window,) = _window(step, v, variant, row, starts)
        core = [v.view(v.pick_in_lanes(window, index), I16) for index in picks]
        bounds = (reduce(extreme, core) for extreme in (v.lesser, v.greater))
        least, most = (step.builder.shl(each, v.constant(each, WORK_BITS - 8)) for each in bounds)
        return v.lesser(v.greater(samples, least), most)

    return list(map(limited, made, rows))


def _weighted(
    step: Step,
    v: Vectors,
    variant: Permuted,
    rows: list[Int],
    record: Int,
    start: Value,
    dot: Callable[..., Value],
) -> list[Value]:
    """For each row, a sum for each digit of the weights."""
    register, digits = v.lanes * 4, 1 + variant.digits
    pattern = step.weights + record.int32(0)
    starts = [record.int32(1 + n) for n in range(_windows_in_register(v, variant))]

    def with_window(sums: list[Value], first: Int, done: int = 0) -> list[Value]:
        """The window that starts at pair `first`, but for its first `done` pairs."""
        places = [start + first * step.stride for start in starts]
        windows = [_window(step, v, variant, row, places) for row in rows]
        for pair in range(done, variant.pairs):
            index = pattern.load(v.of(I32), pair * register)
            at = (first + pair) * digits + variant.pairs
            weights = [pattern.load(v.of(I32), (at + n) * register) for n in range(digits)]
            picked = (_pick(v, variant, window, index) for window in windows)
            totals = iter(sums)
            sums = [dot(next(totals), samples, weight) for samples in picked for weight in weights]
        return sums

    sums = [start] * (len(rows) * digits)
    total = variant.total or variant.pairs
    for pair in range(0, total, variant.pairs):
        first = min(pair, total - variant.pairs)
        sums = with_window(sums, step.number(first), pair - first)
    if variant.total:
        return sums
    carried = Variables(step.builder, sums)
    with step.repeat(variant.pairs, step.taps, variant.pairs) as first_pair:
        carried.set(with_window(carried.get(), first_pair))
    return carried.get()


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
