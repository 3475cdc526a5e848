"""Between planes and work rows: layout, sample type, alpha, linear light, depth and dither.

`table` lists, for each plane, its surface number and where its part starts (row, then byte).
"""

from __future__ import annotations

from llvmlite import ir

from framescale.engine.loops.emit.light import from_linear, to_linear
from framescale.engine.loops.emit.scalars import F32, I16, I32, Int, Step, Value
from framescale.engine.loops.emit.vectors import ELEMENTS, Vectors
from framescale.engine.loops.variants import DITHER_PERIOD, RUN, SAMPLE_BYTES, Constants, Convert, Sample

# The weight of a transparent pixel: too small to tint a visible one, yet clear areas keep their colour.
_CLEAR = 2.0**-40


def emit_convert(step: Step, v: Vectors, variant: Convert) -> None:
    run = _Run(step, v, variant)
    work = step.surface(step.target if variant.inward else step.source)
    records = [step.table + 24 * n for n in range(len(variant.planes))]
    planes = [(step.surface(record[0]), record[1], record[2]) for record in records]
    work_bytes = variant.channels * SAMPLE_BYTES[variant.work]
    with step.count(step.first, step.end) as y:
        rows = [surface.row(y + top) + left for surface, top, left in planes]
        work_row = work.row(y)
        with step.across(run.pixels) as x:
            places = [
                row + x * (len(layout) * SAMPLE_BYTES[sample])
                for row, (sample, layout) in zip(rows, variant.planes, strict=True)
            ]
            if variant.inward:
                work_row.store(run.read(places), x * work_bytes)
            else:
                run.write(work_row + x * work_bytes, places, x, y)


class _Run:
    """The conversion of as many pixels as are handled at once."""

    def __init__(self, step: Step, v: Vectors, variant: Convert) -> None:
        self.step, self.v, self.variant, self.builder = step, v, variant, step.builder
        self.pixels = v.lanes * (2 if variant.channels == 1 else 1)
        self.count = self.pixels * variant.channels
        self.constants = {name: step.weights.load(F32, 4 * n) for n, name in enumerate(Constants._fields)}

    def read(self, places: list[Int]) -> Value:
        v, variant = self.v, self.variant
        longest = self.pixels * max(len(layout) for _, layout in variant.planes)
        loaded = []
        homes: dict[int, tuple[int, int]] = {}  # a channel's first element, and the distance to its next
        for n, (place, (sample, layout)) in enumerate(zip(places, variant.planes, strict=True)):
            count = self.pixels * len(layout)
            samples = self._widen(v.load(place, 0, sample, count, self.step.source_shift))
            loaded.append(v.shuffle([samples], [k % count for k in range(longest)]))
            homes |= {channel: (n * longest + k, len(layout)) for k, channel in enumerate(layout)}
        picks = [homes[channel] for channel in range(variant.channels)]
        values = v.shuffle(
            loaded, [home + pixel * pitch for pixel in range(self.pixels) for home, pitch in picks]
        )
        if variant.linear_light:
            relative = self.builder.fdiv(self.builder.fsub(values, self._all("black")), self._all("extent"))
            values = self._colour(to_linear(v, relative), values)
        if variant.premultiply:
            alpha = v.greater(self._alpha(values), v.constant(values, _CLEAR))
            values = self._colour(self.builder.fmul(values, alpha), alpha)
        return values

    def write(self, work: Int, places: list[Int], x: Int, y: Int) -> None:
        v, variant, builder = self.v, self.variant, self.builder
        values = v.to_float(work.load(ir.VectorType(ELEMENTS[variant.work], self.count)), signed=True)
        if variant.premultiply:
            alpha = self._alpha(values)
            visible = builder.fcmp_ordered(">", alpha, v.constant(values, _CLEAR / 2))
            blank = v.constant(values, 0) if variant.linear_light else self._all("black")
            values = self._colour(builder.select(visible, builder.fdiv(values, alpha), blank), values)
            values = self._colour(
                values, builder.select(self._is_faint(alpha), v.constant(values, 0), values)
            )
        if variant.linear_light:
            coded = builder.fadd(
                builder.fmul(from_linear(v, values), self._all("extent")), self._all("black")
            )
            values = self._colour(coded, values)
        colour = builder.fadd(builder.fmul(values, self._all("gain")), self._all("offset"))
        values = self._colour(colour, builder.fmul(values, self._all("alpha_gain")))
        sample = variant.planes[0][0]
        if sample != "f32":
            values = builder.fadd(values, self._thresholds(x, y))
            values = v.lesser(v.greater(values, v.constant(values, 0)), self._all("peak"))
        values, opaque = self._narrow(values, sample), self._narrow(self._all("peak"), sample)
        for place, (_, layout) in zip(places, variant.planes, strict=True):
            order = [
                self.count if channel < 0 else pixel * variant.channels + channel
                for pixel in range(self.pixels)
                for channel in layout
            ]
            place.store(v.shuffle([values, opaque], order))

    def _is_faint(self, alpha: Value) -> Value:
        """Whether alpha is only the stand-in weight of clear pixels, which floats would show."""
        return self.builder.fcmp_ordered("<", alpha, self.v.constant(alpha, _CLEAR * 4))

    def _widen(self, samples: Value) -> Value:
        if self.variant.work == "f32":
            return self.v.to_float(samples)
        return self.builder.zext(samples, ir.VectorType(I16, samples.type.count))

    def _narrow(self, values: Value, sample: Sample) -> Value:
        if sample == "f32":
            return values
        whole = self.builder.fptosi(values, ir.VectorType(I32, self.count))
        codes = self.builder.trunc(whole, ir.VectorType(ELEMENTS[sample], self.count))
        if sample == "u16high":
            return self.builder.shl(codes, self.v.splat_int(self.step.target_shift, I16, self.count))
        return codes

    def _thresholds(self, x: Int, y: Int) -> Value:
        """What is added before rounding down: the dither matrix, or one half throughout."""
        cell = (y & DITHER_PERIOD - 1) * RUN + (x & DITHER_PERIOD - 1) + len(Constants._fields)
        row = self.step.weights.load(ir.VectorType(F32, self.pixels), cell * 4)
        return self.v.shuffle([row], [n // self.variant.channels for n in range(self.count)])

    def _all(self, constant: str) -> Value:
        return self.v.splat(self.constants[constant], self.count)

    def _alpha(self, values: Value) -> Value:
        channels, alpha = self.variant.channels, self.variant.alpha
        return self.v.shuffle([values], [n - n % channels + alpha for n in range(self.count)])

    def _colour(self, colour: Value, alpha: Value) -> Value:
        """Alpha's lanes from one vector, and all others from another."""
        is_alpha = [n % self.variant.channels == self.variant.alpha for n in range(self.count)]
        return self.v.shuffle([colour, alpha], [n + self.count * is_alpha[n] for n in range(self.count)])
