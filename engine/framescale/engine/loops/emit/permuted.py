"""The horizontal pass on AVX-512, for ratios at which 16 outputs read from one window of 32 or 64 samples.

Tables come from `tables.permuted_table`. The source is a work surface, so windows may pass the row's end.
"""

from __future__ import annotations

from framescale.engine.loops.emit.scalars import I16, Int, Step, Value, Variables
from framescale.engine.loops.emit.sums import finish, rounding
from framescale.engine.loops.emit.vectors import Avx512bw
from framescale.engine.loops.variants import PERMUTE_BLOCK, PERMUTE_ROWS, RUN, SAMPLE_BYTES, Permuted

_REGISTER_BYTES = 64
_BLOCKS = RUN // PERMUTE_BLOCK


def emit_permuted(step: Step, v: Avx512bw, variant: Permuted) -> None:
    source, target = step.surface(step.source), step.surface(step.target)
    order = [range(n, n + PERMUTE_BLOCK) for n in range(0, RUN, PERMUTE_BLOCK)]
    last = (step.width - RUN).at_least(0)
    with step.count(step.first, step.end, PERMUTE_ROWS) as top:
        ys = [(top + n).at_most(step.end - 1) for n in range(PERMUTE_ROWS)]
        rows, outputs = [source.row(y) for y in ys], [target.row(y) for y in ys]
        with step.count(0, step.width, RUN) as x:
            record = step.table + x // PERMUTE_BLOCK * 8
            blocks = [
                _block(step, v, variant, rows, record.int32(2 * n), step.weights + record.int32(2 * n + 1))
                for n in range(_BLOCKS)
            ]
            for output, sums in zip(outputs, zip(*blocks, strict=True), strict=True):
                samples = finish(step, v, sums, order, variant.target, variant.high)
                output.store(samples, x.at_most(last) * SAMPLE_BYTES[variant.target])


def _block(
    step: Step, v: Avx512bw, variant: Permuted, rows: list[Int], offset: Int, pattern: Int
) -> list[Value]:
    """16 sums for each row. A pattern is the first pair's window positions, then each pair's weights."""
    builder, words = step.builder, v.of(I16)
    sums = Variables(builder, [rounding(step, v)] * len(rows))
    advance = v.splat_int(step.stride, I16)

    def add_window(start: Int, stop: Int) -> None:
        at = offset + start * step.stride * 2
        windows = [
            [row.load(words, at + n * _REGISTER_BYTES) for n in range(variant.registers)] for row in rows
        ]
        positions = Variables(builder, [pattern.load(words)])
        with step.count(start * _REGISTER_BYTES, stop * _REGISTER_BYTES, _REGISTER_BYTES) as pair:
            [index] = positions.get()
            weights = pattern.load(words, pair + _REGISTER_BYTES)
            pairs = [v.permute(window, index) for window in windows]
            sums.set([v.dot(*each, weights) for each in zip(sums.get(), pairs, strict=True)])
            positions.set([builder.add(index, advance)])

    if variant.reloads:
        with step.count(0, step.taps, step.window_taps) as start:
            add_window(start, (start + step.window_taps).at_most(step.taps))
    else:
        add_window(step.number(0), step.taps.at_least(1))
    return sums.get()
