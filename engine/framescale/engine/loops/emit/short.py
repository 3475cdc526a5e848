"""The vertical pass in words: each product is rounded at once, so a register holds twice as many sums.

Tables come from `tables.short_table`. A row's weights stay in registers while it is made, so there is a body
for each count of terms. Rows are made `stride` outputs at a time.
"""

from framescale.engine.loops.emit.scalars import I16, Int, Step, Value
from framescale.engine.loops.emit.sums import in_order, in_range
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import ROWS_AHEAD, SAMPLE_BYTES, Short, word_order
from framescale.engine.planning.fixed_point import MOST_TERMS


def emit_short(step: Step, v: Vectors, variant: Short) -> None:
    source, target = step.surface(step.source), step.surface(step.target)
    run, size = v.lanes * 4, SAMPLE_BYTES[variant.target]
    held = [list(range(n, n + run // 2)) for n in (0, run // 2)]
    if variant.packed:
        held = word_order(v.lanes, *variant.packed)
    store = v.stream if variant.streams else Int.store
    fields = 3 + variant.core
    scale = v.splat_int(step.rounding, I16)

    def output_words(terms: list[tuple[Int, Value]], core: list[Int], offset: Int) -> list[Value]:
        sums: list[Value] = []
        for row, weight in terms:
            products = [
                v.pinned(v.rounded_products(row.load(v.of(I16), offset + skip), weight)) for skip in (0, run)
            ]
            sums = (
                [v.pinned(step.builder.add(*each)) for each in zip(sums, products, strict=True)]
                if sums
                else products
            )
        if core:
            nearest = ([row.load(v.of(I16), offset + skip) for row in core] for skip in (0, run))
            sums = list(map(v.between, sums, nearest))
        if variant.target == "i16":
            return sums
        return [in_range(step, v, v.rounded_products(total, scale), variant.target) for total in sums]

    with step.tiles_across(run) as (left, place, columns), step.count(step.first, step.end) as y:
        top, offset, count, *core = (step.table.int32(y * fields + n) for n in range(fields))
        record, output = step.weights + offset, target.row(y) + place * size
        skip = (left if variant.packed else place) * 2
        nearest = [source.row(row) + skip for row in core]
        for number in step.cases(count, range(1, MOST_TERMS)):
            terms = [
                (source.row(top + record.int32(2 * n)) + skip, v.splat(record.load(I16, 8 * n + 4)))
                for n in range(number or MOST_TERMS)
            ]
            with step.repeat(0, columns, run) as x:
                if not variant.streams:
                    v.prefetch(output + target.stride * ROWS_AHEAD, x * size)
                words = output_words(terms, nearest, x * 2)
                store(output, in_order(v, words, held, variant.target), x * size)
    if variant.streams:
        v.end_streams()
