"""The horizontal pass for the common ratios: each register holds one phase of neighbouring periods.

Tables come from `periodic_table`. The scratch surface holds split rows, whose margins are read under a weight
of zero. A step before has split `width` samples into it, or this one does, from byte `row` of the source.
The target is a ring.
"""

from collections.abc import Callable, Sequence
from itertools import count

from framescale.engine.loops.emit.pixels import Run
from framescale.engine.loops.emit.scalars import F32, I32, Int, Step, Value
from framescale.engine.loops.emit.sums import handed_over, handed_rows, rounding
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import (
    CACHE_LINE,
    PERMUTE_ROWS,
    SAMPLE_BYTES,
    SPLIT_MARGIN,
    Periodic,
    Pixels,
    split_pitch,
)

_RUNS_AHEAD = 2  # a load that spans two stores must wait until they have reached the cache

_Cells = Callable[[int], Value]  # a register of one row's cells, by their number in the period


def emit_periodic(step: Step, v: Vectors, variant: Periodic) -> None:
    target, scratch = step.surface(step.target), step.surface(step.scratch)
    outputs = len(variant.phases)
    together = 4 if outputs <= 2 and not variant.cores else 2  # rows whose sums fit in the registers
    with step.batches(together) as (top, ys):
        first = (scratch.address if variant.source else scratch.row(top)) + SPLIT_MARGIN
        rows = [first + n * variant.split * split_pitch(variant.split) for n in range(together)]
        made = handed_rows(target, variant.target, top, together)
        split = _splitter(step, v, variant, ys, rows)
        for row in rows if variant.cores else ():
            _repeat_edges(step, variant, row)
        with step.repeat(0, step.tile_count) as block:
            split(block)
            pattern, start, place = (step.table.int32(block * 3 + n) for n in range(3))
            cells = [_cells(v, variant, first + start, n) for n in range(together)]
            sums = _sums(step, v, variant, cells, step.weights + pattern)
            if variant.cores:
                sums = [_without_ringing(v, variant, *each) for each in zip(sums, cells, strict=True)]
            for row, samples in zip(made, _stored(step, v, variant, sums), strict=True):
                row.store(samples, place)


def _stored(step: Step, v: Vectors, variant: Periodic, sums: list[list[Value]]) -> list[Value]:
    return (
        [_interleaved(v, each) for each in sums]
        if variant.work == "f32"
        else handed_over(step, v, variant.target, sums)
    )


def _interleaved(v: Vectors, phases: list[Value]) -> Value:
    """Of an odd count, each is put in its final lanes first, which leaves only blends. LLVM does worse."""
    count, lanes = len(phases), v.lanes
    if count % 2 == 0:
        return v.interleaved(phases)
    homes = ([(count * n + phase) % lanes for n in range(lanes)] for phase in range(count))
    moved = [
        v.pinned(v.shuffle([each], list(map(own.index, range(lanes)))))
        for each, own in zip(phases, homes, strict=True)
    ]
    return v.shuffle(moved, [n % count * lanes + n % lanes for n in range(count * lanes)])


def _splitter(
    step: Step, v: Vectors, variant: Periodic, ys: list[Int], rows: list[Int]
) -> Callable[[Int], None]:
    """Splits the start of each row now. What it returns splits one more run for each block of outputs."""
    if variant.source is None:
        return lambda _: None
    run = Run(step, v, Pixels(((variant.source, (0,)),), (), ((variant.work, (0,)),), variant.split))
    source, size = step.surface(step.source), SAMPLE_BYTES[variant.source]
    planes, last = [source.row(y) + step.row for y in ys], step.width - run.pixels

    def split(start: Int) -> None:
        with step.builder.if_then(start.below(step.width), likely=True):
            x = start.at_most(last)
            for plane, row in zip(planes, rows, strict=True):
                for line in range(0, run.pixels * size, CACHE_LINE):
                    v.prefetch(plane + source.stride * PERMUTE_ROWS, x * size + line)
                run.write_split(run.read([plane + x * size]), [row + run.split_offset(x)])

    ready = (step.ahead // run.pixels + _RUNS_AHEAD) * run.pixels
    with step.repeat(0, ready, run.pixels) as x:
        split(x)
    return lambda block: split(ready + block * run.pixels)


def _cells(v: Vectors, variant: Periodic, first: Int, row: int) -> _Cells:
    kind, parts = v.of(F32 if variant.work == "f32" else I32), variant.split
    return lambda cell: first.load(
        kind, (row * parts + cell % parts) * split_pitch(parts) + cell // parts * 4
    )


def _sums(
    step: Step, v: Vectors, variant: Periodic, rows: Sequence[_Cells], pattern: Int
) -> list[list[Value]]:
    """For each row, a register for each phase. Each cell is loaded once for all the phases that weigh it."""
    paired, numbers = variant.work == "i16", count()
    terms: dict[int, list[tuple[int, int, int | None]]] = {}  # phase, weights, and the cell that it joins
    for phase, samples in enumerate(variant.phases):
        for n, sample in enumerate(samples):
            joined = (
                (sample >> 1) - len(samples) if n + 1 < len(samples) and sample > samples[n + 1] else None
            )
            terms.setdefault(sample >> paired, []).append((phase, next(numbers), joined))

    def added(total: Value, samples: Value, weights: Value) -> Value:
        if paired:
            return v.dot(total, samples, weights)
        return v.pinned(v.fma(samples, v.view(weights, F32), total))

    sums = [[rounding(step, v) if paired else None] * len(variant.phases) for _ in rows]
    for cell, uses in sorted(terms.items()):
        weights = [pattern.load(v.of(I32), number * v.lanes * 4) for _, number, _ in uses]
        for own, cells in zip(sums, rows, strict=True):
            samples = cells(cell)
            for (phase, _, joined), weight in zip(uses, weights, strict=True):
                own[phase] = added(
                    own[phase], samples if joined is None else v.pair(samples, cells(joined)), weight
                )
    return sums


def _repeat_edges(step: Step, variant: Periodic, row: Int) -> None:
    """So that a core which reaches past the picture holds nothing new."""
    parts, end = (
        [row + n * split_pitch(variant.split) for n in range(variant.split)],
        step.width // variant.split * 4,
    )
    first, last = row.load(F32), parts[-1].load(F32, end - 4)
    for part in parts:
        part.store(first, -4)
        part.store(last, end)


def _without_ringing(v: Vectors, variant: Periodic, sums: list[Value], cells: _Cells) -> list[Value]:
    cores = ([cells(n) for n in range(first, last + 1)] for first, last in variant.cores)
    return list(map(v.between, sums, cores))
