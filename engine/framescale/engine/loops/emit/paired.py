"""The vertical pass over rows that arrive in pairs: nothing is left to do but multiply and add.

Tables come from `tables.paired_table`. A row's weights stay in registers while it is made, so there is a body
for each small count of pairs. Unless the target is a work surface, the samples already hold the half code
that rounds the result. The scratch surface holds an address for each pair.
Rows are made `stride` outputs at a time.
"""

from __future__ import annotations

from collections.abc import Callable

from framescale.engine.loops.emit.scalars import I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, rounding
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import ROWS_AHEAD, SAMPLE_BYTES, Paired, sum_order

_MOST_UNROLLED = 10

_Sums = Callable[[Int], list[Value]]  # four registers, from the offset of a run in the source's rows


def emit_paired(step: Step, v: Vectors, variant: Paired) -> None:
    target = step.surface(step.target)
    run, order = v.lanes * 4, sum_order(v.lanes, variant.spread, variant.phases)
    start = rounding(step, v) if variant.target == "i16" else None
    size = SAMPLE_BYTES[variant.target]
    with step.tiles_across(run) as (left, place, columns), step.count(step.first, step.end) as y:
        top, offset, count = (step.table.int32(y * 3 + n) for n in range(3))
        weights, output, skip = (
            step.weights + offset,
            target.row(y) + place * size,
            left * SAMPLE_BYTES["pairs"],
        )
        for pairs in step.cases(count, range(1, _MOST_UNROLLED + 1)):
            if pairs is None:
                sums_at = _looped(step, v, start, top, skip, weights, count)
            else:
                sums_at = _unrolled(step, v, start, top, skip, weights, pairs)
            with step.repeat(0, columns, run) as x:
                v.prefetch(output + target.stride * ROWS_AHEAD, x * size)
                sums = sums_at(x * SAMPLE_BYTES["pairs"])
                output.store(finish(step, v, sums, order, variant.target, variant.high), x * size)


def _unrolled(step: Step, v: Vectors, start: Value, top: Int, skip: Int, weights: Int, pairs: int) -> _Sums:
    source = step.surface(step.source)
    taps = [(source.row(top + n) + skip, v.splat(weights.load(I32, n * 4))) for n in range(pairs)]

    def sums_at(offset: Int) -> list[Value]:
        sums = [start] * 4
        for row, weight in taps:
            sums = _added(v, sums, row + offset, weight)
        return sums

    return sums_at


def _looped(step: Step, v: Vectors, start: Value, top: Int, skip: Int, weights: Int, pairs: Int) -> _Sums:
    source, rows = step.surface(step.source), step.surface(step.scratch).address
    with step.repeat(0, pairs) as pair:
        rows.store((source.row(top + pair) + skip).value, pair * 8)

    def sums_at(offset: Int) -> list[Value]:
        sums = Variables(step.builder, [v.splat(I32(0)) if start is None else start] * 4)
        with step.repeat(0, pairs) as pair:
            sums.set(_added(v, sums.get(), rows[pair] + offset, v.splat(weights.load(I32, pair * 4))))
        return sums.get()

    return sums_at


def _added(v: Vectors, sums: list[Value], run: Int, weight: Value) -> list[Value]:
    return [v.dot(total, run.load(v.of(I32), n * v.lanes * 4), weight) for n, total in enumerate(sums)]
