"""The horizontal pass for the common ratios: each register holds one phase of neighbouring periods.

Tables come from `periodic_table`. The source is a ring of split rows: `width` cells in each part, `stride`
bytes apart, from byte `row` on. Their margins are read under a weight of zero.
"""

from collections.abc import Callable, Sequence
from functools import reduce

from framescale.engine.loops.emit.scalars import F32, I32, Int, Step, Value
from framescale.engine.loops.emit.sums import paired_rows, rounding
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import Periodic

_Cells = Callable[[int], Value]  # a register of one row's cells, by their number in the period


def emit_periodic(step: Step, v: Vectors, variant: Periodic) -> None:
    source, target = step.surface(step.source), step.surface(step.target)
    outputs, fixed = len(variant.phases), variant.target == "pairs"
    together = 4 if outputs <= 2 and not variant.cores else 2  # rows whose sums fit in the registers
    with step.count(step.first, step.end, together) as top:
        ys = [(top + n).at_most(step.end - 1) for n in range(together)]
        rows = [source.row(y) + step.row for y in ys]
        made = (
            [target.row(top // 2 + n) for n in range(together // 2)] if fixed else list(map(target.row, ys))
        )
        for row in rows if variant.cores else ():
            _repeat_edges(step, variant, row)
        with step.repeat(0, step.tile_count) as block:
            pattern, start, place = (step.table.int32(block * 3 + n) for n in range(3))
            cells = [_cells(step, v, variant, row + step.column, start) for row in rows]
            sums = _sums(step, v, variant, cells, step.weights + pattern)
            if variant.cores:
                sums = [_without_ringing(v, variant, *each) for each in zip(sums, cells, strict=True)]
            if fixed:
                pairs = zip(sums[::2], sums[1::2], strict=True)
                sums = [[paired_rows(step, v, *both) for both in zip(*pair, strict=True)] for pair in pairs]
            order = [n % outputs * v.lanes + n // outputs for n in range(outputs * v.lanes)]
            for row, phases in zip(made, sums, strict=True):
                row.store(v.shuffle(phases, order) if variant.in_order else v.join(phases), place)


def _cells(step: Step, v: Vectors, variant: Periodic, row: Int, start: Int) -> _Cells:
    kind = v.of(I32 if variant.target == "pairs" else F32)
    parts = [row + step.stride * n + start for n in range(variant.split)]
    return lambda cell: parts[cell % variant.split].load(kind, cell // variant.split * 4)


def _sums(
    step: Step, v: Vectors, variant: Periodic, rows: Sequence[_Cells], pattern: Int
) -> list[list[Value]]:
    """For each row, a register for each phase. Each cell is loaded once for all the phases that weigh it."""
    fixed = variant.target == "pairs"
    terms: dict[int, list[tuple[int, int, int | None]]] = {}  # phase, weights, and the cell that it joins
    number = 0
    for phase, (first, count) in enumerate(variant.phases):
        start, odd = divmod(first, 1 + fixed)
        for n in range(count):
            cell, joined = (start + count, start) if odd and not n else (start + n, None)
            terms.setdefault(cell, []).append((phase, number + n, joined))
        number += count
    sums = [[rounding(step, v) if fixed else None] * len(variant.phases) for _ in rows]
    for cell, uses in sorted(terms.items()):
        weights = [pattern.load(v.of(I32 if fixed else F32), number * v.lanes * 4) for _, number, _ in uses]
        for own, cells in zip(sums, rows, strict=True):
            samples = cells(cell)
            for (phase, _, joined), weight in zip(uses, weights, strict=True):
                if fixed:
                    both = samples if joined is None else v.pair(samples, cells(joined))
                    own[phase] = v.dot(own[phase], both, weight)
                else:
                    own[phase] = v.pinned(v.fma(samples, weight, own[phase]))
    return sums


def _repeat_edges(step: Step, variant: Periodic, row: Int) -> None:
    """So that a core which reaches past the picture holds nothing new."""
    first, last = row.load(F32), (row + step.stride * (variant.split - 1)).load(F32, step.width * 4 - 4)
    for n in range(variant.split):
        (row + step.stride * n).store(first, -4)
        (row + step.stride * n).store(last, step.width * 4)


def _without_ringing(v: Vectors, variant: Periodic, sums: list[Value], cells: _Cells) -> list[Value]:
    def clamped(total: Value, core: tuple[int, int]) -> Value:
        samples = [cells(n) for n in range(core[0], core[1] + 1)]
        return v.lesser(v.greater(total, reduce(v.lesser, samples)), reduce(v.greater, samples))

    return list(map(clamped, sums, variant.cores))
