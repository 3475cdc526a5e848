"""The vertical pass: whole registers of neighbouring columns, times one weight each.

Tables come from `tables.vertical_table`. The scratch surface holds `high - low + 2` addresses.
"""

from __future__ import annotations

from framescale.engine.loops.emit.codes import code, stored_codes
from framescale.engine.loops.emit.scalars import F32, I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, float_sums, rounding, without_ringing
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import SAMPLE_BYTES, Vertical, sum_order

_TILE_BYTES = 2048  # of each source row at a time, so that rows that outputs share stay in the cache


def emit_vertical(step: Step, v: Vectors, variant: Vertical) -> None:
    size, run = SAMPLE_BYTES[variant.source], v.lanes * 4
    source, target = step.surface(step.source), step.surface(step.target)
    addresses = step.surface(step.scratch).address - step.low * 8
    # A pair of taps may reach one row past `high` under a weight of zero: that row is not touched.
    with step.count(step.low, step.high + 2) as y:
        addresses.store((source.row(y.at_most(step.high - 1)) + step.column * size).value, y * 8)
    groups = (
        (step.first + step.lead) // variant.rows,
        (step.end + step.lead + variant.rows - 1) // variant.rows,
    )
    store = v.stream if variant.streams else Int.store
    tile, last = (_TILE_BYTES << variant.floats) // size, (step.width - run).at_least(0)
    with step.count(0, step.width, tile) as left, step.count(*groups) as group:
        record = step.table + group * (20 + 8 * variant.rows)
        rows = addresses + record.int32(0) * 8
        weights = step.weights + record.int32(1)
        ys = [group * variant.rows - step.lead + n for n in range(variant.rows)]
        outputs = [target.row(y.at_least(0).at_most(step.height - 1)) for y in ys]
        bounds = [record.int32(n) for n in (2, 3, 4)]
        cores = [(record.int32(5 + 2 * n), record.int32(6 + 2 * n)) for n in range(variant.rows)]
        used = bounds[2] * (1 if variant.floats else 2)
        ahead = source.row(record.int32(0) + used) + step.column * size
        with step.count(left, (left + tile).at_most(step.width), run) as start:
            x = start.at_most(last)
            with step.count(0, step.ahead) as n:
                v.prefetch(ahead + n * source.stride, x * size)
            if variant.floats:
                made = _float_run(step, v, variant, rows, x * size, weights, bounds, cores)
            else:
                made = _fixed_run(step, v, variant, rows, x * size, weights, bounds)
            for output, samples in zip(outputs, made, strict=True):
                store(output, samples, x * SAMPLE_BYTES[variant.target])
    if variant.streams:
        v.end_streams()


def _stretches(variant: Vertical, bounds: list[Int]) -> list[tuple[Int | int, Int, list[int]]]:
    """Cells before `shared` weigh in the upper output alone, and those from `parted` in the lower.

    A cell is one tap of floats, or two of integers.
    """
    shared, parted, end = bounds
    if variant.rows == 1:
        return [(0, end, [0])]
    return [(0, shared, [0]), (shared, parted, [0, 1]), (parted, end, [1])]


def _fixed_run(
    step: Step, v: Vectors, variant: Vertical, rows: Int, offset: Int, weights: Int, bounds: list[Int]
) -> list[Value]:
    sums = [Variables(step.builder, [rounding(step, v)] * 4) for _ in range(variant.rows)]
    for start, stop, outputs in _stretches(variant, bounds):
        with step.count(start, stop) as pair:
            pairs = _pairs(step, v, variant, rows, pair, offset)
            for n in outputs:
                weight = v.splat(weights.load(I32, (pair * variant.rows + n) * 4))
                sums[n].set([v.dot(*each, weight) for each in zip(sums[n].get(), pairs, strict=True)])
    order = sum_order(v.lanes, 4 // SAMPLE_BYTES[variant.source])
    return [finish(step, v, each.get(), order, variant.target, variant.high) for each in sums]


def _pairs(step: Step, v: Vectors, variant: Vertical, rows: Int, pair: Int, offset: Int) -> list[Value]:
    def both(skip: int, count: int) -> list[Value]:
        return [
            v.load(rows[pair * 2 + n], offset + skip, variant.source, count, step.source_shift)
            for n in (0, 1)
        ]

    if variant.source == "u8":
        halves = v.interleave(*both(0, v.lanes * 4))
        return [quarter for half in halves for quarter in v.interleave(half, v.constant(half, 0))]
    return [pairs for skip in (0, v.lanes * 4) for pairs in v.interleave(*both(skip, v.lanes * 2))]


def _float_run(
    step: Step,
    v: Vectors,
    variant: Vertical,
    rows: Int,
    offset: Int,
    weights: Int,
    bounds: list[Int],
    cores: list[tuple[Int, Int]],
) -> list[Value]:
    def taps_at(tap: Int) -> list[Value]:
        skips = (n * v.lanes * SAMPLE_BYTES[variant.source] for n in range(4))
        return [
            v.to_float(v.load(rows[tap], offset + n, variant.source, v.lanes, step.source_shift))
            for n in skips
        ]

    def weight(tap: Int, n: int = 0) -> list[Value]:
        return [v.splat(weights.load(F32, (tap * variant.rows + n) * 4))] * 4

    if variant.anchored:
        made = [float_sums(step, v, bounds[2], taps_at, weight, True)]
    else:
        sums = [Variables(step.builder, [v.splat(F32(0))] * 4) for _ in range(variant.rows)]
        for start, stop, outputs in _stretches(variant, bounds):
            with step.count(start, stop) as tap:
                samples = taps_at(tap)
                for n in outputs:
                    sums[n].set(list(map(v.fma, samples, weight(tap, n), sums[n].get())))
        made = [each.get() for each in sums]
    if variant.clamp:
        made = [
            without_ringing(step, v, each, taps_at, *core) for each, core in zip(made, cores, strict=True)
        ]
    if variant.target == "f32":
        return list(map(v.join, made))
    half, order = v.splat(F32(0.5)), sum_order(v.lanes, 1)
    return [
        stored_codes(step, v, [code(step, v, total, half) for total in each], order, variant.target)
        for each in made
    ]
