"""Tiles `first` to `end` of an affine map: each output weighs its own window down, then across.

Footprints hold each sample beside the one below it, centred on zero and scaled to fill an int16. Weights are
negated, so that a weight of one fits; the two passes cancel the sign. Columns of a window beyond the
kernel's taps may hold anything, and so may samples more than `MARGIN` from the picture: neither is weighed.
Planes may have any width. Registers have 4 or 8 lanes.
"""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir

from framescale.engine.loops.affine import (
    COPY_RUN,
    EDGE,
    INSIDE,
    LOOKUP_BYTES,
    MARGIN,
    OUTSIDE,
    PAIR_BYTES,
    POSITION_BITS,
    TILE_HEIGHT,
    TILE_WIDTH,
    WEIGHT_BITS,
    WINDOW,
    Affine,
    Buffers,
    Layout,
    Tile,
)
from framescale.engine.loops.emit.scalars import F32, I8, I16, I32, Int, Step, Value, Variables
from framescale.engine.loops.emit.vectors import Vectors

_SUM_BITS = 2 * WEIGHT_BITS  # full scale, after both passes
_PHASE_BYTES = 2 * WINDOW


def emit_affine(step: Step, v: Vectors, variant: Affine) -> None:
    loop = _Loop(step, v, variant)
    with step.count(step.first, step.end) as n:
        record = step.tiles + n * (4 * len(Tile._fields))
        tile = {name: record.int32(at) for at, name in enumerate(Tile._fields)}
        with step.builder.if_then(step.number(OUTSIDE).below(tile["kind"])):
            loop.copy_footprint(tile)
        for kind in step.cases(tile["kind"], [INSIDE, EDGE]):
            loop.make_tile(tile, kind)


class _Loop:
    def __init__(self, step: Step, v: Vectors, variant: Affine) -> None:
        self.step, self.v, self.builder, self.variant = step, v, step.builder, variant
        self.layout = {name: step.table[n] for n, name in enumerate(Layout._fields)}
        self.buffers = {name: step.low[n] for n, name in enumerate(Buffers._fields)}
        self.element = I8 if variant.sample == "u8" else I16
        self.pixel_bytes = variant.channels * self.element.width // 8
        self.pitch = self.layout["columns"] * PAIR_BYTES
        self.lookups = self.buffers["work"]
        self.footprints = [
            self.lookups + LOOKUP_BYTES + self.pitch * self.layout["rows"] * channel
            for channel in range(variant.channels)
        ]
        self.depth = step.number(8) if variant.sample == "u8" else self.layout["depth"]
        self.fills = [v.splat_int(self.layout["fills"].int32(n), I32) for n in range(variant.channels)]

    def copy_footprint(self, tile: dict[str, Int]) -> None:
        step, builder, width = self.step, self.builder, self.layout["source_width"]
        with step.count(0, self.layout["columns"], COPY_RUN) as at:
            x = tile["column"] + at
            within = builder.and_(step.number(-1).below(x), (x + (COPY_RUN - 1)).below(width))
            near = builder.and_(step.number(-MARGIN - COPY_RUN).below(x), x.below(width + MARGIN))
            with builder.if_else(within) as (plainly, otherwise):
                with plainly:
                    self._copy_columns(tile, at, folds=False)
                with otherwise, builder.if_then(near):
                    self._copy_columns(tile, at, folds=True)

    def _copy_columns(self, tile: dict[str, Int], at: Int, folds: bool) -> None:
        step, v, x = self.step, self.v, tile["column"] + at
        pixel = ir.VectorType(self.element, self.variant.channels)
        offsets = [self._folded("columns", x + n) * self.pixel_bytes for n in range(COPY_RUN * folds)]

        def words_of(y: Int) -> list[Value]:
            row = self.buffers["source"] + self._folded("rows", y) * self.buffers["source_stride"]
            if folds:
                return self._words(v.join([row.load(pixel, offset) for offset in offsets]))
            v.prefetch(row, (x + TILE_WIDTH) * self.pixel_bytes)
            run = ir.VectorType(self.element, COPY_RUN * pixel.count)
            return self._words(row.load(run, x * self.pixel_bytes))

        above = Variables(self.builder, words_of(tile["row"]))
        order = [n + half for n in range(COPY_RUN) for half in (0, COPY_RUN)]
        with step.repeat(0, self.layout["rows"]) as y:
            below = words_of(tile["row"] + y + 1)
            for footprint, *rows in zip(self.footprints, above.get(), below, strict=True):
                footprint.store(v.shuffle(rows, order), y * self.pitch + at * PAIR_BYTES)
            above.set(below)

    def _folded(self, axis: str, index: Int) -> Int:
        count = self.layout["source_height" if axis == "rows" else "source_width"]
        return self.layout[f"folded_{axis}"].int32(
            (index + MARGIN).at_least(0).at_most(count + (2 * MARGIN - 1))
        )

    def _words(self, pixels: Value) -> list[Value]:
        """Each channel of a run, as a footprint holds it."""
        v, builder, channels = self.v, self.builder, self.variant.channels
        planar = []
        for channel in range(channels):
            words = v.shuffle([pixels], range(channel, COPY_RUN * channels, channels))
            if self.element == I8:
                words = builder.zext(words, ir.VectorType(I16, COPY_RUN))
            else:
                words = builder.lshr(words, v.splat_int(self.step.shift, I16, COPY_RUN))
                peak = v.splat_int(self.step.peak, I16, COPY_RUN)
                words = builder.select(builder.icmp_unsigned("<", words, peak), words, peak)
            words = builder.shl(words, v.splat_int(self.step.number(16) - self.depth, I16, COPY_RUN))
            planar.append(builder.xor(words, v.constant(words, -0x8000)))
        return planar

    def make_tile(self, tile: dict[str, Int], kind: int | None) -> None:
        """A `kind` of None is a tile outside the picture."""
        step, v, builder = self.step, self.v, self.builder
        with step.repeat(0, tile["height"]) as y:
            target = self.buffers["target"] + (tile["top"] + y) * self.buffers["target_stride"]
            target += tile["left"] * self.pixel_bytes
            v.prefetch(target, TILE_WIDTH * self.pixel_bytes)
            starts = [
                v.splat_int(tile[axis] + self.layout["down"].int32(y + n * TILE_HEIGHT), I32)
                for n, axis in enumerate("xy")
            ]
            if kind is not None:
                with step.repeat(0, tile["width"], v.lanes) as x:
                    self._locate(self._positions(starts, x), x)
            with step.repeat(0, tile["width"], v.lanes) as x:
                codes = Variables(builder, self.fills)
                if kind == INSIDE:
                    codes.set([self._rounded(self._sums(each, x)) for each in self.footprints])
                elif kind == EDGE:
                    self._fade(tile, self._positions(starts, x), x, codes)
                self._store(codes.get(), target + x * self.pixel_bytes, tile["width"] - x)

    def _positions(self, starts: Sequence[Value], x: Int) -> list[Value]:
        across = self.layout["across"] + x * 4
        return [
            self.builder.add(start, across.load(start.type, n * TILE_WIDTH * 4))
            for n, start in enumerate(starts)
        ]

    def _locate(self, positions: Sequence[Value], x: Int) -> None:
        """Notes where each output's window is, and its weights across and down, all in bytes."""
        v, builder = self.v, self.builder
        column, row = (builder.lshr(each, v.constant(each, POSITION_BITS)) for each in positions)
        offsets = [
            v.dot(builder.mul(column, v.constant(column, PAIR_BYTES)), row, v.splat_int(self.pitch, I32))
        ]
        unused = v.splat_int(self.step.number(POSITION_BITS) - self.layout["phase_bits"], I32)
        for each in positions:
            phase = builder.lshr(builder.and_(each, v.constant(each, (1 << POSITION_BITS) - 1)), unused)
            offsets.append(builder.mul(phase, v.constant(phase, _PHASE_BYTES)))
        for n, each in enumerate(offsets):
            self.lookups.store(each, (x + n * TILE_WIDTH) * 4)

    def _sums(self, footprint: Int, x: Int) -> Value:
        """A register of outputs. Each 128-bit lane works on its own four."""
        step, v = self.step, self.v
        lookups = self.lookups + x * 4
        rows = [footprint + self.pitch * (2 * pair) for pair in range(self.variant.pairs)]
        partial = []
        for first in range(4):
            columns, across = [], []
            for n in range(first, v.lanes, 4):
                window, phase_x, phase_y = (lookups.int32(n + k * TILE_WIDTH) for k in range(3))
                across.append(step.weights.load(ir.VectorType(I16, WINDOW), phase_x))
                down = [v.splat(step.weights.load(I32, phase_y + 4 * pair)) for pair in range(len(rows))]
                for part in range(0, WINDOW, v.lanes):
                    total = None
                    for row, weights in zip(rows, down, strict=True):
                        total = v.dot(total, row.load(v.of(I16), window + part * PAIR_BYTES), weights)
                    columns.append(total)
            words = v.words(columns[0], columns[1], range(2 * v.lanes), step.number(16))
            partial.append(v.dot(None, words, v.join(across)))
        return self._add_neighbours(self._add_neighbours(*partial[:2]), self._add_neighbours(*partial[2:]))

    def _add_neighbours(self, first: Value, second: Value) -> Value:
        """Each 128-bit lane has two sums from `first`, then two from `second`."""
        v = self.v
        evens = [start + lane + n for lane in range(0, v.lanes, 4) for start in (0, v.lanes) for n in (0, 2)]
        return self.builder.add(*(v.shuffle([first, second], [n + k for n in evens]) for k in (0, 1)))

    def _rounded(self, sums: Value) -> Value:
        """Code values. The offset also takes back the half unit that the first pass's truncation adds."""
        v, builder = self.v, self.builder
        dropped = v.splat_int(self.step.number(_SUM_BITS) - self.depth, I32)
        half = builder.shl(v.constant(sums, 1), builder.sub(dropped, v.constant(sums, 1)))
        offset = builder.add(half, v.constant(sums, (1 << _SUM_BITS - 1) - (1 << WEIGHT_BITS - 1)))
        return builder.ashr(builder.add(sums, offset), dropped)

    def _fade(self, tile: dict[str, Int], positions: Sequence[Value], x: Int, codes: Variables) -> None:
        """Blends the picture over the fill by how much of each output it covers."""
        v, builder, floats = self.v, self.builder, self.v.of(F32)
        shares = []
        for axis, position in zip("xy", positions, strict=True):
            start, end = (v.splat_int(tile[f"{edge}_{axis}"], I32) for edge in ("start", "end"))
            inward = v.lesser(builder.sub(position, start), builder.sub(end, position))
            sharpness = builder.sitofp(self.layout[f"sharpness_{axis}"].value, F32)
            slope = v.splat(builder.fmul(sharpness, F32(2.0**-POSITION_BITS)))
            share = builder.fadd(builder.fmul(builder.sitofp(inward, floats), slope), v.constant(slope, 0.5))
            shares.append(v.lesser(v.greater(share, v.constant(share, 0)), v.constant(share, 1)))
        cover = builder.fmul(*shares)
        shown = builder.bitcast(builder.fcmp_ordered(">", cover, v.constant(cover, 0)), ir.IntType(v.lanes))
        with builder.if_then(builder.icmp_unsigned("!=", shown, shown.type(0))):
            blends = []
            for footprint, fill in zip(self.footprints, self.fills, strict=True):
                scaled = builder.shl(fill, v.splat_int(self.step.number(_SUM_BITS) - self.depth, I32))
                under = builder.sitofp(builder.sub(scaled, v.constant(fill, 1 << _SUM_BITS - 1)), floats)
                over = builder.sitofp(self._sums(footprint, x), floats)
                blend = builder.fadd(under, builder.fmul(builder.fsub(over, under), cover))
                blends.append(self._rounded(builder.fptosi(blend, fill.type)))
            codes.set(blends)

    def _store(self, codes: Sequence[Value], target: Int, room: Int) -> None:
        """Writes a register of pixels, or as many as the row has `room` for."""
        step, v, builder = self.step, self.v, self.builder
        peak = v.constant(codes[0], 255) if self.element == I8 else v.splat_int(step.peak, I32)
        kind = ir.VectorType(self.element, v.lanes)
        planar = [builder.trunc(v.lesser(v.greater(each, v.constant(each, 0)), peak), kind) for each in codes]
        pixels = v.shuffle(planar, [n + k * v.lanes for n in range(v.lanes) for k in range(len(codes))])
        if self.element == I16:
            pixels = builder.shl(pixels, v.splat_int(step.shift, I16, pixels.type.count))
        with builder.if_else(room.below(v.lanes), likely=False) as (partly, wholly):
            with partly:
                self.lookups.store(pixels)
                with step.count(0, room * self.pixel_bytes) as n:
                    target.store(self.lookups.load(I8, n), n)
            with wholly:
                target.store(pixels)
