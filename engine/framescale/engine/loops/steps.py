"""Chooses the loops that carry out a flow, and the work rows between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import Backend
from framescale.engine.fixed_point import WORK_BITS
from framescale.engine.formats import PixelFormat
from framescale.engine.loops import tables
from framescale.engine.loops.variants import (
    DITHER_PERIOD,
    PERMUTE_ROWS,
    RUN,
    SAMPLE_BYTES,
    TRANSPOSE_ROWS,
    Arguments,
    Constants,
    Convert,
    Permuted,
    Sample,
    Transposed,
    Variant,
    Vertical,
)
from framescale.engine.plan import Flow, Pass, Port

CACHE_LINE = 64
VIEWS = 3  # surfaces for each plane: whole, even rows, odd rows
_LONG_SUM = 64  # taps; in longer float sums rounding errors could add up to a 16-bit code value

import os

_STRIP = int(os.environ.get("STRIP", 4))
_STRIP2 = int(os.environ.get("STRIP2", 16))


@dataclass(frozen=True)
class Ring:
    """Work memory that each thread has. Row `y` is kept in row `y % rows`, and `rows` is a power of two."""

    rows: int
    stride: int


@dataclass(frozen=True)
class Chain:
    """A flow's steps. The first `early` precede the vertical pass and make `batch` source rows a call."""

    steps: list[tuple[Variant, Arguments]]
    early: int
    batch: int
    strip: int  # output rows that the other steps make in one call
    lead: int
    height: int
    needs: NDArray[np.int64]  # for each strip, the first source row that it reads and the one past its last

    @property
    def shortest_band(self) -> int:
        """In strips. A band repeats early steps on the rows that it shares with the one before."""
        return (32 if self.early else 16) // self.strip or 1


def aligned(size: int, zeroed: bool = True) -> NDArray[np.uint8]:
    """Bytes that start on a cache line."""
    memory = (np.zeros if zeroed else np.empty)(size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:size]


class Tables:
    """Keeps arrays alive for as long as compiled code may hold their addresses."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[NDArray[Any], NDArray[np.uint8], int]] = {}

    def address(self, table: NDArray[Any]) -> int:
        if id(table) not in self._kept:
            copy = aligned(table.nbytes)
            copy[:] = table.reshape(-1).view(np.uint8)
            self._kept[id(table)] = (table, copy, copy.ctypes.data)
        return self._kept[id(table)][2]


def _sample(pixels: PixelFormat) -> Sample:
    return "f32" if pixels.is_float else "u8" if pixels.depth == 8 else "u16high" if pixels.shift else "u16"


def _surface(port: Port, field: int | None) -> int:
    return port.plane * VIEWS + (0 if field is None else 1 + field)


@cache
def _thresholds(dither: bool) -> NDArray[np.float32]:
    """Bayer's ordered matrix, scaled to lie strictly between 0 and 1, repeated across a run."""
    matrix = np.zeros((1, 1))
    while len(matrix) < DITHER_PERIOD:
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    # The margin keeps a value that is exact but for float32's error on its own code.
    levels = 0.5 + ((matrix + 0.5) / matrix.size - 0.5) * 0.98 * dither
    return np.tile(levels, RUN // DITHER_PERIOD).astype(np.float32).ravel()


class StepMaker:
    """Makes the chains of one program."""

    def __init__(self, backend: Backend, planes: int) -> None:
        self.backend = backend
        self.tables = Tables()
        self.rings: list[Ring] = []
        self.narrow: set[int] = set()
        self._first_ring = planes * VIEWS
        self._vertical_table = cache(tables.vertical_table)
        self._permuted_table = cache(tables.permuted_table)
        self._transposed_table = cache(tables.transposed_table)

    def chain(self, flow: Flow) -> Chain:
        channels, width, height = len(flow.channels), flow.across.axis.size, flow.down.axis.size
        across, down = (next((p for p in flow.passes if p.vertical == way), None) for way in (False, True))
        column, end = flow.across.span
        if across:
            column = max(0, min(column, end - RUN))
        self.narrow |= {port.plane for port in flow.sources if flow.across.axis.source_size - column < RUN}
        self.narrow |= {port.plane for port in flow.targets if width < RUN}
        permuted = None
        if across and flow.is_fixed and self.backend.permutes_words:
            permuted = self._permuted_table(across, channels, column)
        batch = TRANSPOSE_ROWS if across and not permuted else PERMUTE_ROWS
        strip = max(batch, _STRIP) if flow.passes and not flow.passes[-1].vertical else _STRIP2
        lead = self._vertical_table(down).lead if down else 0
        tops = np.maximum(np.arange(-lead, height, strip), 0)
        lows, highs = (extreme.reduceat(flow.down.start, tops) for extreme in (np.minimum, np.maximum))
        # Mirrored borders can read rows out of order; a ring must only ever move on.
        lows, highs = np.minimum.accumulate(lows[::-1])[::-1], np.maximum.accumulate(highs) + flow.down.taps
        reach = int((highs - lows).max())

        work: Sample = "i16" if flow.is_fixed else "f32"
        source, target = flow.sources[0].format, flow.targets[0].format
        reads = flow.reads_plainly and down is not None and flow.passes[0] is down
        writes = flow.writes_plainly and bool(flow.passes)
        stages = [*([] if reads else ["read"]), *flow.passes, *([] if writes else ["write"])]
        early = stages.index(down) if down else 0
        steps: list[tuple[Variant, Arguments]] = []
        given, given_sample, given_bits = _surface(flow.sources[0], flow.field), _sample(source), source.depth
        pixels = end - column
        for n, stage in enumerate(stages):
            pixels = width if stage is across else pixels
            if n == len(stages) - 1:
                made, made_sample, made_bits = (
                    _surface(flow.targets[0], flow.field),
                    _sample(target),
                    target.depth,
                )
            else:
                rows = reach + batch if n == early - 1 else batch if n < early else strip
                made = self._ring(rows, (pixels + RUN) * channels * SAMPLE_BYTES[work])
                made_sample, made_bits = work, WORK_BITS if isinstance(stage, Pass) else given_bits
            arguments = Arguments(
                source=given,
                target=made,
                width=pixels * channels,
                height=height,
                channels=channels,
                peak=target.peak,
                source_shift=source.shift,
                target_shift=target.shift,
            )
            if not isinstance(stage, Pass):
                corner = (0 if down else flow.down.span[0], column) if stage == "read" else (0, 0)
                steps.append(self._convert(flow, stage == "read", arguments, work, corner))
            else:
                if stage.fixed:
                    arguments = arguments._replace(shift=stage.fixed.bits + given_bits - made_bits)
                if stage is down:
                    arguments = arguments._replace(column=column * channels if n == 0 else 0)
                    steps.append(self._vertical(flow, stage, arguments, given_sample, made_sample, reach))
                elif permuted:
                    steps.append(self._permuted(permuted, arguments, made_sample))
                else:
                    steps.append(self._transposed(flow, stage, arguments, made_sample, column))
            given, given_sample, given_bits = made, made_sample, made_bits
        return Chain(steps, early, batch, strip, lead, height, np.stack([lows, highs], axis=1))

    def _ring(self, rows: int, row_bytes: int) -> int:
        # An odd number of lines a row spreads the rows over the cache's sets.
        ring = Ring(1 << (rows - 1).bit_length(), (-(-row_bytes // CACHE_LINE) + 2 | 1) * CACHE_LINE)
        self.rings.append(ring)
        return self._first_ring + len(self.rings) - 1

    def _vertical(
        self, flow: Flow, step: Pass, arguments: Arguments, source: Sample, target: Sample, reach: int
    ) -> tuple[Variant, Arguments]:
        table = self._vertical_table(step)
        if step.fixed and source == "u16":
            source = "i16"  # the same bits, so the same loop
        high = self._high(arguments, target)
        return Vertical(source, target, table.rows, high, *_float_options(flow, step)), arguments._replace(
            scratch=self._ring(1, (reach + 2) * 8),
            lead=table.lead,
            table=self.tables.address(table.records),
            weights=self.tables.address(table.weights),
            taps=step.coefficients.taps,
        )

    def _permuted(
        self, table: tables.PermutedTable, arguments: Arguments, target: Sample
    ) -> tuple[Variant, Arguments]:
        variant = Permuted(
            target, self._high(arguments, target), table.registers, table.window_pairs < table.pairs
        )
        return variant, arguments._replace(
            table=self.tables.address(table.records),
            weights=self.tables.address(table.patterns),
            taps=table.pairs,
            window_taps=table.window_pairs,
            stride=2 * arguments.channels,
        )

    def _transposed(
        self, flow: Flow, step: Pass, arguments: Arguments, target: Sample, column: int
    ) -> tuple[Variant, Arguments]:
        table = self._transposed_table(step, arguments.channels, column, 16 // SAMPLE_BYTES[target])
        return Transposed(target, table.interleave, *_float_options(flow, step)), arguments._replace(
            scratch=self._ring(1, table.scratch_bytes),
            table=self.tables.address(table.records),
            weights=self.tables.address(table.weights),
            tiles=self.tables.address(table.tiles),
            tile_count=len(table.tiles),
            taps=table.taps,
            stride=table.stride,
        )

    def _high(self, arguments: Arguments, target: Sample) -> bool:
        return self.backend.permutes_words and arguments.shift >= 16 and target != "i16"

    def _convert(
        self, flow: Flow, inward: bool, arguments: Arguments, work: Sample, corner: tuple[int, int]
    ) -> tuple[Variant, Arguments]:
        ports = flow.sources if inward else flow.targets
        planes = tuple((_sample(port.format), tuple(map(flow.channels.find, port.layout))) for port in ports)
        records = [
            (_surface(port, flow.field), corner[0], corner[1] * len(port.layout) * port.format.dtype.itemsize)
            for port in ports
        ]
        channels = len(flow.channels)
        alpha = flow.channels.find("a") if channels > 1 else -1
        if alpha < 0 and [port.layout for port in ports] == [flow.channels]:
            # Every channel is treated alike and stays in its place: one loop serves any number of them.
            planes, channels = ((planes[0][0], (0,)),), 1
        source, target, levels = flow.sources[0].format, flow.targets[0].format, flow.levels
        unit = 2.0 ** (source.depth - WORK_BITS) if flow.is_fixed else 1.0
        constants = Constants(
            levels.gain * unit,
            levels.offset,
            target.peak / source.peak * unit,
            levels.black,
            levels.extent,
            target.peak,
        )
        variant = Convert(inward, planes, work, channels, alpha, flow.premultiply, flow.linear_light)
        return variant, arguments._replace(
            width=arguments.width // channels,
            table=self.tables.address(np.array(records, np.int64)),
            weights=self.tables.address(
                np.concatenate([constants, _thresholds(flow.dither)], dtype=np.float32)
            ),
        )


def _float_options(flow: Flow, step: Pass) -> tuple[bool, bool]:
    """Whether a pass clamps ringing, and whether it anchors its sums."""
    delicate = flow.targets[0].format.is_float or step.coefficients.taps > _LONG_SUM
    return flow.anti_ringing, step.fixed is None and delicate
