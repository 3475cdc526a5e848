"""Chooses the loops that carry out a flow, and the work rows between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import Backend
from framescale.engine.fixed_point import WORK_BITS
from framescale.engine.formats import PixelFormat
from framescale.engine.loops import tables
from framescale.engine.loops.memory import VIEWS, Ring, Tables
from framescale.engine.loops.route import Route, choose_route
from framescale.engine.loops.variants import (
    CACHE_LINE,
    DITHER_PERIOD,
    MOST_UNROLLED_WINDOWS,
    PERMUTE_ROWS,
    RUN,
    SAMPLE_BYTES,
    STRIP_ROWS,
    TRANSPOSE_ROWS,
    Arguments,
    Constants,
    Convert,
    Paired,
    Permuted,
    Sample,
    Transposed,
    Variant,
    Vertical,
)
from framescale.engine.plan import Flow, Pass, Port

_TILE_BYTES = 20 << 10  # most of a small L1 cache
_LONG_SUM = 64  # taps; in longer float sums rounding errors could add up to a 16-bit code value


@dataclass(frozen=True)
class Chain:
    """A flow's steps. The first `early` precede the vertical pass and make `batch` source rows a call."""

    steps: list[tuple[Variant, Arguments]]
    early: int
    batch: int
    strip: int  # output rows that the other steps make in one call
    lead: int
    height: int
    needs: NDArray[np.int64]  # see `Route.rows_needed`

    @property
    def shortest_band(self) -> int:
        """In strips. A band repeats early steps on the rows that it shares with the one before."""
        return (32 if self.early else 16) // self.strip or 1


@dataclass(frozen=True)
class _Rows:
    """What a step reads or writes."""

    surface: int
    sample: Sample
    bits: int  # of full scale

    @classmethod
    def of(cls, port: Port, field: int | None) -> _Rows:
        return cls(_surface(port, field), _sample(port.format), port.format.depth)


def _sample(pixels: PixelFormat) -> Sample:
    return "f32" if pixels.is_float else "u8" if pixels.depth == 8 else "u16high" if pixels.shift else "u16"


def _work(flow: Flow) -> Sample:
    return "i16" if flow.is_fixed else "f32"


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
        self._paired_table = cache(tables.paired_table)
        self._permuted_table = cache(partial(tables.permuted_table, backend))
        self._transposed_table = cache(tables.transposed_table)

    def chain(self, flow: Flow) -> Chain:
        channels, width, height = len(flow.channels), flow.across.axis.size, flow.down.axis.size
        route = choose_route(flow, self._permuted_table)
        self.narrow |= {
            port.plane for port in flow.sources if flow.across.axis.source_size - route.column < RUN
        }
        self.narrow |= {port.plane for port in flow.targets if width < RUN}
        early = route.stages.index(route.down) if route.down else 0
        batch = TRANSPOSE_ROWS if route.across and not route.permuted else PERMUTE_ROWS
        strip = batch if flow.passes and not flow.passes[-1].vertical else STRIP_ROWS
        lead = self._vertical_table(route.down).lead if route.down and not route.paired else 0
        needs = route.rows_needed(strip, lead)
        reach = int((needs[:, 1] - needs[:, 0]).max())

        steps = []
        given = _Rows.of(flow.sources[0], flow.field)
        pixels = flow.across.span[1] - route.column
        for n, stage in enumerate(route.stages):
            pixels = width if stage is route.across else pixels
            if n == len(route.stages) - 1:
                made = _Rows.of(flow.targets[0], flow.field)
            else:
                rows = reach + batch if n == early - 1 else batch if n < early else strip
                sample = "pairs" if route.paired and stage is route.across else _work(flow)
                rows = (rows + 1) // 2 if sample == "pairs" else rows
                ring = self._ring(rows, (pixels + RUN) * channels * SAMPLE_BYTES[sample])
                made = _Rows(ring, sample, WORK_BITS if isinstance(stage, Pass) else given.bits)
            steps.append(self._step(route, stage, given, made, pixels, reach))
            given = made
        return Chain(steps, early, batch, strip, lead, height, needs)

    def _step(
        self, route: Route, stage: Pass | str, given: _Rows, made: _Rows, pixels: int, reach: int
    ) -> tuple[Variant, Arguments]:
        flow, channels = route.flow, len(route.flow.channels)
        target = flow.targets[0].format
        arguments = Arguments(
            source=given.surface,
            target=made.surface,
            width=pixels * channels,
            height=flow.down.axis.size,
            channels=channels,
            peak=target.peak,
            source_shift=flow.sources[0].format.shift,
            target_shift=target.shift,
        )
        if not isinstance(stage, Pass):
            corner = (0 if route.down else flow.down.span[0], route.column) if stage == "read" else (0, 0)
            return self._convert(flow, stage == "read", arguments, corner)
        source = given.sample
        if stage.fixed:
            source = "i16" if source == "u16" else source  # the same bits, so the same loop
            shift = stage.fixed.bits + given.bits - made.bits
            # Weights sum to one, so half a code added to every sample rounds the next pass's sums.
            half = 1 << WORK_BITS - target.depth - 1 if made.sample == "pairs" and flow.writes_plainly else 0
            arguments = arguments._replace(shift=shift, rounding=(1 << shift >> 1) + (half << shift))
        if stage.vertical:
            arguments = arguments._replace(scratch=self._ring(1, (reach + 2) * 8))
        if source == "pairs":
            assert route.permuted
            return self._paired(stage, arguments, made.sample, route.permuted.spread)
        if stage.vertical:
            column = route.column * channels if given.surface < self._first_ring else 0
            arguments = arguments._replace(column=column)
            return self._vertical(flow, stage, arguments, source, made.sample)
        if route.permuted:
            return self._permuted(route.permuted, arguments, source, made.sample)
        return self._transposed(flow, stage, arguments, made.sample, route.column)

    def _ring(self, rows: int, row_bytes: int) -> int:
        # An odd number of lines a row spreads the rows over the cache's sets.
        ring = Ring(1 << (rows - 1).bit_length(), (-(-row_bytes // CACHE_LINE) + 2 | 1) * CACHE_LINE)
        self.rings.append(ring)
        return self._first_ring + len(self.rings) - 1

    def _vertical(
        self, flow: Flow, step: Pass, arguments: Arguments, source: Sample, target: Sample
    ) -> tuple[Variant, Arguments]:
        table = self._vertical_table(step)
        variant = Vertical(
            source, target, table.rows, self._high(arguments, target), *_float_options(flow, step)
        )
        from_plane = arguments.source < self._first_ring
        return variant, arguments._replace(
            lead=table.lead,
            ahead=math.ceil(table.rows * step.coefficients.axis.step) if from_plane else 0,
            table=self.tables.address(table.records),
            weights=self.tables.address(table.weights),
            taps=step.coefficients.taps,
        )

    def _paired(
        self, step: Pass, arguments: Arguments, target: Sample, spread: int
    ) -> tuple[Variant, Arguments]:
        records, weights = self._paired_table(step)
        # A tile narrow enough that the source rows of one output row are still cached for the next.
        tile = max(1, _TILE_BYTES // (2 * (step.coefficients.taps + 3) * RUN)) * RUN
        arguments = arguments._replace(stride=tile)
        variant = Paired(target, self._high(arguments, target), spread)
        return variant, arguments._replace(
            table=self.tables.address(records), weights=self.tables.address(weights)
        )

    def _permuted(
        self, table: tables.PermutedTable, arguments: Arguments, source: Sample, target: Sample
    ) -> tuple[Variant, Arguments]:
        windows, spread = table.windows, 1 if target == "pairs" else table.spread
        unrolled = windows.count if windows.count <= MOST_UNROLLED_WINDOWS else 0
        variant = Permuted(
            source, target, self._high(arguments, target), windows.size, windows.pairs, unrolled, spread
        )
        return variant, arguments._replace(
            table=self.tables.address(table.records),
            weights=self.tables.address(table.patterns),
            taps=windows.count,
            stride=2 * windows.pairs * arguments.channels * SAMPLE_BYTES[source],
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
        return self.backend.lanes == 16 and arguments.shift >= 16 and target not in ("i16", "pairs")

    def _convert(
        self, flow: Flow, inward: bool, arguments: Arguments, corner: tuple[int, int]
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
        variant = Convert(inward, planes, _work(flow), channels, alpha, flow.premultiply, flow.linear_light)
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
