"""The horizontal pass for any ratio, sample type and CPU.

A tile of 16 rows is turned so that each *column* of 4-byte cells (one float, or a pair of int16) fills
whole registers. Filtering is then as plain as in the vertical pass, and the results are turned back.
Tables come from `tables.transposed_table`. The source is a work surface; the scratch holds a tile's columns.
"""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir

from framescale.engine.loops.emit.scalars import F32, I8, I16, I32, I64, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import float_sums, in_range, rounding, without_ringing
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import SAMPLE_BYTES, TRANSPOSE_ROWS, Transposed

_COLUMN_BYTES = TRANSPOSE_ROWS * 4
_QUAD = ir.VectorType(I32, 4)  # what is turned at once: four cells of four rows, in each 128-bit lane


def emit_transposed(step: Step, v: Vectors, variant: Transposed) -> None:
    """One call makes at most 16 rows. Missing rows repeat the last, and store what it stores."""
    source, target = step.surface(step.source), step.surface(step.target)
    columns = step.surface(step.scratch).address
    size = SAMPLE_BYTES[variant.target]
    run = 16 // size
    last = (step.width - run).at_least(0)
    ys = [(step.first + n).at_most(step.end - 1) for n in range(TRANSPOSE_ROWS)]
    rows, outputs = [source.row(y) for y in ys], [target.row(y) for y in ys]
    with step.count(0, step.tile_count) as number:
        left, right, start, count = (step.tiles.int32(number * 4 + n) for n in range(4))
        for part in range(0, TRANSPOSE_ROWS, v.lanes):
            _turn_in(step, v, variant, rows[part : part + v.lanes], start, count, columns + part * 4)
        with step.count(left, right, run) as x:
            cells = [_cells(step, v, variant, columns, x + n) for n in range(0, run, 4)]
            for part, registers in enumerate(zip(*cells, strict=True)):
                turned = _turn(v, [cell for some in registers for cell in some])
                for n, output in enumerate(outputs[part * v.lanes :][: v.lanes]):
                    lane = range(n // 4 * 4, n // 4 * 4 + 4)
                    output.store(v.shuffle([turned[n % 4]], lane), x.at_most(last) * size)


def _turn(v: Vectors, registers: Sequence[Value]) -> list[Value]:
    """Transpose four registers of cells within each 128-bit lane."""
    upper, lower = (v.interleave(*(v.view(each, I32) for each in registers[n : n + 2])) for n in (0, 2))
    halves = (v.interleave(v.view(a, I64), v.view(b, I64)) for a, b in zip(upper, lower, strict=True))
    return [v.view(register, I32) for half in halves for register in half]


def _turn_in(
    step: Step, v: Vectors, variant: Transposed, rows: list[Int], start: Int, count: Int, columns: Int
) -> None:
    def gather(offset: Int) -> list[Value]:
        return [v.join([row.load(_QUAD, offset) for row in rows[n::4]]) for n in range(4)]

    with step.count(0, count, 8 if variant.interleave else 4) as column:
        if variant.interleave:
            here, after = (gather(start + (column + n) * 2) for n in (0, step.channels))
            pairs = [v.interleave(v.view(a, I16), v.view(b, I16)) for a, b in zip(here, after, strict=True)]
            turned = [register for half in zip(*pairs, strict=True) for register in _turn(v, half)]
        else:
            turned = _turn(v, gather(start + column * 4))
        for n, register in enumerate(turned):
            columns.store(register, (column + n) * _COLUMN_BYTES)


def _cells(step: Step, v: Vectors, variant: Transposed, columns: Int, x: Int) -> list[list[Value]]:
    """Four outputs from `x` on as cells (four floats, two pairs of words or one of bytes), by register."""
    parts = TRANSPOSE_ROWS // v.lanes
    records = [step.table + (x + n) * 16 for n in range(4)]
    together = min(4, 8 // parts)  # outputs whose sums fit in eight registers
    sums_of = _float_sums if variant.target == "f32" else _fixed_sums
    sums = [
        each
        for n in range(0, 4, together)
        for each in sums_of(step, v, variant, columns, records[n : n + together])
    ]
    if variant.target == "f32":
        return [sums[part::parts] for part in range(parts)]
    return [_narrow(step, v, variant, sums[part::parts]) for part in range(parts)]


def _narrow(step: Step, v: Vectors, variant: Transposed, sums: list[Value]) -> list[Value]:
    rows = range(v.lanes)
    if variant.target != "u8":
        order = [n for row in rows for n in (row, v.lanes + row)]
        return [
            in_range(step, v, v.words(sums[n], sums[n + 1], order, step.shift), variant.target)
            for n in (0, 2)
        ]
    order = v.packed_order(rows, range(v.lanes, 2 * v.lanes))
    packed = v.pack(*(v.words(sums[n], sums[n + 1], order, step.shift) for n in (0, 2)))
    held = v.packed_order(order, [2 * v.lanes + n for n in order])
    return [
        v.shuffle([v.view(packed, I8)], [held.index(n * v.lanes + row) for row in rows for n in range(4)])
    ]


def _taps(step: Step, v: Vectors, firsts: Sequence[Int], tap: Int, element: Value) -> list[Value]:
    skips = range(0, _COLUMN_BYTES, v.lanes * 4)
    return [first.load(v.of(element), tap * step.stride + skip) for first in firsts for skip in skips]


def _weights(v: Vectors, addresses: Sequence[Int], tap: Int, element: Value) -> list[Value]:
    weights = [v.splat(address.load(element, tap * 4)) for address in addresses]
    return [weight for weight in weights for _ in range(TRANSPOSE_ROWS // v.lanes)]


def _addresses(step: Step, columns: Int, records: Sequence[Int]) -> tuple[list[Int], list[Int]]:
    return [columns + each.int32(0) for each in records], [step.weights + each.int32(1) for each in records]


def _fixed_sums(step: Step, v: Vectors, _: Transposed, columns: Int, records: Sequence[Int]) -> list[Value]:
    firsts, weights = _addresses(step, columns, records)
    sums = Variables(step.builder, [rounding(step, v)] * (len(records) * TRANSPOSE_ROWS // v.lanes))
    with step.count(0, step.taps.at_least(1)) as pair:
        sums.set(
            list(map(v.dot, sums.get(), _taps(step, v, firsts, pair, I32), _weights(v, weights, pair, I32)))
        )
    return sums.get()


def _float_sums(
    step: Step, v: Vectors, variant: Transposed, columns: Int, records: Sequence[Int]
) -> list[Value]:
    firsts, weights = _addresses(step, columns, records)
    sums = float_sums(
        step,
        v,
        step.taps,
        lambda tap: _taps(step, v, firsts, tap, F32),
        lambda tap: _weights(v, weights, tap, F32),
        variant.anchored,
    )
    if not variant.clamp:
        return sums
    parts = TRANSPOSE_ROWS // v.lanes

    def clamped(n: int) -> list[Value]:
        core = records[n].int32(2), records[n].int32(3)
        own = sums[n * parts :][:parts]
        return without_ringing(step, v, own, lambda tap: _taps(step, v, [firsts[n]], tap, F32), *core)

    return [each for n in range(len(records)) for each in clamped(n)]
