"""The vertical pass over rows that arrive in pairs: nothing is left to do but multiply and add.

Tables come from `tables.paired_table`. A row's weights stay in registers while it is made, so there is a body
for each small count of pairs. Unless the target is a work surface, the samples already hold the half code
that rounds the result. The scratch surface holds an address for each pair.
Rows are made `stride` outputs at a time. The last run is read from `column`, if that is before its place.
"""

from __future__ import annotations

from collections.abc import Callable

from framescale.engine.loops.emit.scalars import I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, rounding
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import SAMPLE_BYTES, STRIP_ROWS, Paired, sum_order

_MOST_UNROLLED = 10

_Sums = Callable[[Int], list[Value]]  # four registers, from the offset of a run in the source's rows


def emit_paired(step: Step, v: Vectors, variant: Paired) -> None:
    target = step.surface(step.target)
    run, order = v.lanes * 4, sum_order(v.lanes, variant.spread, variant.phases)
    last = (step.width - run).at_least(0)
    start = rounding(step, v) if variant.target == "i16" else None
    with step.count(0, step.width, step.stride) as left, step.count(step.first, step.end) as y:
        top, offset, count = (step.table.int32(y * 3 + n) for n in range(3))
        weights, output = step.weights + offset, target.row(y)
        for pairs in step.cases(count, range(1, _MOST_UNROLLED + 1)):
            if pairs is None:
                sums_at = _looped(step, v, start, top, weights, count)
            else:
                sums_at = _unrolled(step, v, start, top, weights, pairs)
            with step.repeat(left, (left + step.stride).at_most(step.width), run) as x:
                place = x.at_most(last) * SAMPLE_BYTES[variant.target]
                v.prefetch(output + target.stride * STRIP_ROWS, place)
                sums = sums_at(x.at_most(step.column) * SAMPLE_BYTES["pairs"])
                output.store(finish(step, v, sums, order, variant.target, variant.high), place)


def _unrolled(step: Step, v: Vectors, start: Value, top: Int, weights: Int, pairs: int) -> _Sums:
    source = step.surface(step.source)
    taps = [(source.row(top + n), v.splat(weights.load(I32, n * 4))) for n in range(pairs)]

    def sums_at(offset: Int) -> list[Value]:
        sums = [start] * 4
        for row, weight in taps:
            sums = _added(v, sums, row + offset, weight)
        return sums

    return sums_at


def _looped(step: Step, v: Vectors, start: Value, top: Int, weights: Int, pairs: Int) -> _Sums:
    source, rows = step.surface(step.source), step.surface(step.scratch).address
    with step.repeat(0, pairs) as pair:
        rows.store(source.row(top + pair).value, pair * 8)

    def sums_at(offset: Int) -> list[Value]:
        sums = Variables(step.builder, [v.splat(I32(0)) if start is None else start] * 4)
        with step.repeat(0, pairs) as pair:
            sums.set(_added(v, sums.get(), rows[pair] + offset, v.splat(weights.load(I32, pair * 4))))
        return sums.get()

    return sums_at


def _added(v: Vectors, sums: list[Value], run: Int, weight: Value) -> list[Value]:
    return [v.dot(total, run.load(v.of(I32), n * v.lanes * 4), weight) for n, total in enumerate(sums)]
