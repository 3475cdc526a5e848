"""The vertical pass over rows that arrive in pairs: nothing is left to do but multiply and add.

Tables come from `tables.paired_table`. A row's weights stay in registers while it is made, so there is a body
for each small count of pairs. Unless the target is a work surface, the samples already hold the half code
that rounds the result.
"""

from __future__ import annotations

from collections.abc import Callable

from framescale.engine.loops.emit.scalars import I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, rounding
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import SAMPLE_BYTES, STRIP_ROWS, Paired, sum_order

_TILE = 1024  # outputs at a time, so that the source rows that a strip shares stay in the cache
_MOST_UNROLLED = 10


def emit_paired(step: Step, v: Vectors, variant: Paired) -> None:
    source, target = step.surface(step.source), step.surface(step.target)
    run, size, order = v.lanes * 4, SAMPLE_BYTES[variant.target], sum_order(v.lanes, variant.spread)
    last = (step.width - run).at_least(0)
    start = rounding(step, v) if variant.target == "i16" else None

    def load(row: Int, x: Int, register: int) -> Value:
        return (row + x * 4).load(v.of(I32), register * v.lanes * 4)

    with step.count(0, step.width, _TILE) as left, step.count(step.first, step.end) as y:
        top, offset, count = (step.table.int32(y * 3 + n) for n in range(3))
        weights, output = step.weights + offset, target.row(y)

        def make_row(sums_at: Callable[[Int], list[Value]]) -> None:
            with step.repeat(left, (left + _TILE).at_most(step.width), run) as x:
                place = x.at_most(last) * size
                v.prefetch(output + target.stride * STRIP_ROWS, place)
                output.store(finish(step, v, sums_at(x), order, variant.target, variant.high), place)

        def unrolled(pairs: int) -> Callable[[Int], list[Value]]:
            taps = [(source.row(top + n), v.splat(weights.load(I32, n * 4))) for n in range(pairs)]

            def sums_at(x: Int) -> list[Value]:
                sums = [start] * 4
                for row, weight in taps:
                    sums = [v.dot(total, load(row, x, n), weight) for n, total in enumerate(sums)]
                return sums

            return sums_at

        def looped(x: Int) -> list[Value]:
            sums = Variables(step.builder, [start or v.splat(I32(0))] * 4)
            with step.repeat(0, count) as pair:
                row, weight = source.row(top + pair), v.splat(weights.load(I32, pair * 4))
                sums.set([v.dot(total, load(row, x, n), weight) for n, total in enumerate(sums.get())])
            return sums.get()

        for pairs in step.cases(count, range(1, _MOST_UNROLLED + 1)):
            make_row(looped if pairs is None else unrolled(pairs))
