"""Between planes and work rows: layout, sample type, instructions on each pixel, depth and dither.

`table` lists, for each source and then each target, its surface and where its part starts (row, then byte).
`tiles` is the dither matrix.
"""

from collections.abc import Sequence

from llvmlite import ir

from framescale.engine.loops.emit.codes import code, stored_codes
from framescale.engine.loops.emit.instructions import Instructions, Values
from framescale.engine.loops.emit.picks import Picker
from framescale.engine.loops.emit.scalars import F32, I16, I32, Int, Step, Value
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import (
    CACHE_LINE,
    DITHER_PERIOD,
    SAMPLE_BYTES,
    Pixels,
    Sample,
    split_pitch,
)

_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a float's low bits
_ROWS_AHEAD = 4


def emit_pixels(step: Step, v: Vectors, variant: Pixels) -> None:
    run = Run(step, v, variant)
    layouts = (*variant.sources, *variant.targets)
    records = [step.table + 24 * n for n in range(len(layouts))]
    planes = [(step.surface(record[0]), record[1], record[2]) for record in records]
    sizes = [len(values) * SAMPLE_BYTES[sample] for sample, values in layouts]
    sources = len(variant.sources)
    with step.count(step.first, step.end) as y:
        rows = [surface.row(y + top) + left for surface, top, left in planes]
        with step.across(run.pixels) as x:
            places = [row + x * size for row, size in zip(rows, sizes, strict=True)]
            for n in range(sources) if variant.targets[0][0] in ("i16", "f32") else range(sources, len(rows)):
                for line in range(0, run.pixels * sizes[n], CACHE_LINE):
                    v.prefetch(places[n] + planes[n][0].stride * _ROWS_AHEAD, line)
            groups = run.read(places[:sources])
            run.instructions.apply(groups, run.groups)
            if variant.split:
                run.write_split(groups, [row + run.split_offset(x) for row in rows[sources:]])
            else:
                run.write(groups, places[sources:], x, y)
    run.instructions.finish()


class Run:
    """As many pixels as are handled at once, in groups of one register a value."""

    def __init__(self, step: Step, v: Vectors, variant: Pixels) -> None:
        self.step, self.v, self.variant, self.builder = step, v, variant, step.builder
        self.instructions = Instructions(step, v, variant.instructions)
        samples = {sample for sample, _ in (*variant.sources, *variant.targets)}
        self._words = not variant.instructions and "f32" not in samples  # or else floats
        self._bounded = "f32" not in samples and all(each.kind == "affine" for each in variant.instructions)
        target, size = variant.targets[0][0], v.lanes * (1 + self._words)
        if variant.split:
            cell = 1 + (target == "i16")  # samples
            self._period, each = variant.split * cell, 1 + self._words
            self.pixels = self._period * v.lanes
            self.groups = [
                [first + n // each * self._period + n % each for n in range(size)]
                for first in range(0, self._period, each)
            ]
        else:
            self._period, self.pixels = 1, v.lanes * 4
            self.groups = [list(range(first, first + size)) for first in range(0, self.pixels, size)]

    def read(self, places: Sequence[Int]) -> list[Values]:
        groups: list[Values] = [{} for _ in self.groups]
        for place, (sample, numbers) in zip(places, self.variant.sources, strict=True):
            picker = Picker(self.v, place, self.pixels, len(numbers), SAMPLE_BYTES[sample])
            for values, pixels in zip(groups, self.groups, strict=True):
                for channel, number in enumerate(numbers):
                    values[number] = self._value(picker.pick(pixels, channel, self._period), sample)
        return groups

    def _value(self, stored: Value, sample: Sample) -> Value:
        v, b = self.v, self.builder
        if sample == "f32":
            return v.view(stored, F32)
        if sample == "u16high":
            stored = b.lshr(stored, v.splat_int(self.step.source_shift, stored.type.element))
        if self._words:
            return stored
        if sample == "i16":
            stored = b.sext(b.trunc(stored, ir.VectorType(I16, v.lanes)), stored.type)
        return b.sitofp(stored, v.of(F32))

    def split_offset(self, x: Int) -> Int:
        """Of a run, in each part of a split row."""
        return x.divided(self._period) * 4

    def write_split(self, groups: Sequence[Values], rows: Sequence[Int]) -> None:
        v = self.v
        for row, (sample, (number,)) in zip(rows, self.variant.targets, strict=True):
            parts = [values[number] for values in groups]
            if sample == "i16" and not self._words:
                whole = list(map(self._nearest, parts))
                upper = (self.builder.shl(each, v.constant(each, 16)) for each in whole[1::2])
                parts = list(map(v.pair, whole[::2], upper))
            for n, part in enumerate(parts):
                row.store(part, n * split_pitch(self.variant.split))

    def write(self, groups: Sequence[Values], places: Sequence[Int], x: Int, y: Int) -> None:
        for place, (sample, numbers) in zip(places, self.variant.targets, strict=True):
            channels = [self._stored([values[n] for values in groups], sample, x, y) for n in numbers]
            place.store(self.v.interleaved(channels))

    def _stored(self, registers: list[Value], sample: Sample, x: Int, y: Int) -> Value:
        step, v = self.step, self.v
        if sample == "f32":
            return v.join(registers)
        if not self._words and sample == "i16":
            registers = list(map(self._nearest, registers))
        elif not self._words:
            clip = not (self._bounded and sample == "u8")
            registers = [
                code(step, v, each, self._thresholds(x + n * v.lanes, y), clip)
                for n, each in enumerate(registers)
            ]
        return stored_codes(step, v, registers, self.groups, sample)

    def _nearest(self, value: Value) -> Value:
        """The low word holds it."""
        return self.v.view(self.builder.fadd(value, self.v.constant(value, _ROUNDER)), I32)

    def _thresholds(self, x: Int, y: Int) -> Value:
        """From the dither matrix, which is one half throughout without dither."""
        cell = (y & DITHER_PERIOD - 1) * (2 * DITHER_PERIOD) + (x & DITHER_PERIOD - 1)
        return self.step.tiles.load(self.v.of(F32), cell * 4)
