"""The mean of each square of four bytes, which is what both passes of `area` give at 2:1."""

from functools import reduce

from framescale.engine.loops.emit.scalars import I16, Step, Value
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import CACHE_LINE, Halve


def emit_halve(step: Step, v: Vectors, _: Halve) -> None:
    b, run = step.builder, v.lanes * 4
    source, target = step.surface(step.source), step.surface(step.target)

    def means(words: list[Value]) -> Value:
        total = reduce(b.add, map(v.byte_sums, words))
        return b.lshr(b.add(total, v.constant(total, 2)), v.constant(total, 2))

    with step.count(step.first, step.end) as y:
        rows = [source.row(step.row + y * 2 + n) + step.column for n in (0, 1)]
        with step.across(run) as x:
            for row in rows:
                for line in range(0, 2 * run, CACHE_LINE):
                    v.prefetch(row + source.stride * 2, x * 2 + line)
            packed = v.pack(
                *(means([row.load(v.of(I16), x * 2 + skip) for row in rows]) for skip in (0, run))
            )
            held = v.packed_order(range(run // 2), range(run // 2, run))
            target.row(y).store(v.shuffle([packed], [held.index(n) for n in range(run)]), x)
