"""What is done to each plane, decided without pixels and without regard to the CPU."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

from framescale.engine.axis import Axis
from framescale.engine.coefficients import Coefficients, build_coefficients
from framescale.engine.filter_options import Filtering
from framescale.engine.fixed_point import CUT_SHARE, FixedWeights, fixed_weights
from framescale.engine.formats import PixelFormat
from framescale.engine.geometry import Geometry, field_axis
from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.levels import Levels, convert_levels, levels_of

_HORIZONTAL_COST = 1.5  # of a tap across, against a tap down, which needs no shuffle
_MOST_BYTE_STAGGER = 3.5  # the ratio up to which a lane of bytes holds taps of four neighbouring outputs


@dataclass(frozen=True)
class Request:
    """A resampler's arguments, checked."""

    geometry: Geometry
    source: PixelFormat
    target: PixelFormat
    kernel: Kernel
    chroma_kernel: Kernel
    full_range: bool
    interlaced: bool
    filtering: Filtering


@dataclass(frozen=True)
class Port:
    """One plane as a flow reads or writes it."""

    plane: int
    layout: str
    format: PixelFormat


@dataclass(frozen=True)
class Pass:
    vertical: bool
    coefficients: Coefficients
    fixed: FixedWeights | None

    def __str__(self) -> str:
        axis = self.coefficients.axis
        name = "vertical" if self.vertical else "horizontal"
        return f"{name} {axis.source_size} to {axis.size} ({self.coefficients.taps} taps)"


@dataclass(frozen=True)
class Flow:
    """Components that travel together, interleaved as `channels`, from source planes to output planes."""

    channels: str
    sources: tuple[Port, ...]
    targets: tuple[Port, ...]
    field: int | None
    across: Coefficients
    down: Coefficients
    passes: tuple[Pass, ...]
    levels: Levels
    premultiply: bool
    linear_light: bool
    anti_ringing: bool
    dither: bool

    @property
    def is_fixed(self) -> bool:
        """Whether the passes run on integers."""
        return bool(self.passes) and self.passes[0].fixed is not None

    @property
    def reads_plainly(self) -> bool:
        """Whether a pass could take the source's samples as they are."""
        alone = [port.layout for port in self.sources] == [self.channels]
        return alone and not (self.premultiply or self.linear_light)

    @property
    def writes_plainly(self) -> bool:
        """Whether the last pass can store straight into the output."""
        if [port.layout for port in self.targets] != [self.channels]:
            return False
        if self.premultiply or self.linear_light or self.dither:
            return False
        source, target = self.sources[0].format, self.targets[0].format
        if self.is_fixed:
            return self.levels.offset == 0 and self.levels.gain == 2.0 ** (target.depth - source.depth)
        if self.passes:
            return source.is_float and target.is_float
        return self.reads_plainly and (source.depth, source.shift) == (target.depth, target.shift)

    def __str__(self) -> str:
        steps = [str(each) for each in self.passes]
        if self.premultiply:
            steps = ["premultiply", *steps, "unpremultiply"]
        if self.linear_light:
            steps = ["to linear light", *steps, "from linear light"]
        if self.dither:
            steps.append("dither")
        arithmetic = ", in int16" if self.is_fixed else ", in float32" if self.passes else ""
        name = self.channels if self.field is None else f"{self.channels}, field {self.field}"
        return f"{name}: {', '.join(steps) or 'copy'}{arithmetic}"


@dataclass(frozen=True)
class Plan:
    """Planes are numbered through: the source's, the output's, then `chroma_alpha`'s one, if any."""

    flows: tuple[Flow, ...]
    fills: tuple[tuple[Port, float], ...]  # output planes that have no source, and their stored value
    chroma_alpha: tuple[Flow, ...]  # run first: the source's alpha at its chroma's resolution

    def __str__(self) -> str:
        lines = [f"{flow}, for chroma" for flow in self.chroma_alpha] + [str(flow) for flow in self.flows]
        return "\n".join(lines + [f"{port.layout}: fill with {value:g}" for port, value in self.fills])


def make_plan(request: Request) -> Plan:
    source, target = request.source, request.target
    sources = [Port(n, layout, source) for n, layout in enumerate(source.planes)]
    targets = [Port(len(sources) + n, layout, target) for n, layout in enumerate(target.planes)]
    planner = _Planner(request)
    flows: list[Flow] = []
    chroma_alpha: list[Flow] = []
    for channels in _channel_groups(source, target):
        chroma = channels[0] in "uv"
        reads = [port for port in sources if set(port.layout) & set(channels)]
        written = channels.replace("a", "") if chroma else channels
        writes = [port for port in targets if set(port.layout) & set(written)]
        if chroma and "a" in channels and source.subsampling != (1, 1):
            spare = Port(len(sources) + len(targets), "a", PixelFormat("alpha", ("a",), depth=32))
            chroma_alpha += planner.chroma_alpha(reads.pop(), spare)
            reads.append(spare)
        samplings = (source.subsampling, target.subsampling) if chroma else ((1, 1), (1, 1))
        kernel = request.chroma_kernel if chroma else request.kernel
        flows += planner.flows(channels, reads, writes, request.geometry.axes(*samplings), kernel)
    reached = {port.plane for flow in flows for port in flow.targets}
    fills = tuple((port, _blank(port, request.full_range)) for port in targets if port.plane not in reached)
    return Plan(tuple(flows), fills, tuple(chroma_alpha))


def _blank(port: Port, full_range: bool) -> float:
    """Opaque for alpha, colourless for chroma."""
    black, extent = levels_of(port.format, port.layout[0], full_range)
    return (black + extent if port.layout == "a" else black) * (1 << port.format.shift)


def _channel_groups(source: PixelFormat, target: PixelFormat) -> Iterator[str]:
    """Components go together if they share a plane on either side, or if alpha weighs them."""
    written = "".join(target.planes)
    shared = [component for component in "".join(source.planes) if component in written]
    luma = "".join(component for component in shared if component not in "uv")
    chroma = "".join(component for component in shared if component in "uv")
    for group in (luma, chroma):
        if group and "a" in shared:
            yield group if "a" in group else f"{group}a"
        elif any(len(layout) > 1 and set(layout) & set(group) for layout in source.planes + target.planes):
            yield group
        else:
            yield from group


class _Planner:
    """Makes the flows of one request, building each coefficient array once."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._peak = 2**19 if request.target.is_float else request.target.peak
        cut, most = CUT_SHARE / self._peak, request.filtering.max_taps
        self._coefficients: Callable[[Axis, Kernel], Coefficients] = cache(
            lambda axis, kernel: build_coefficients(axis, kernel, cut, most)
        )
        self._passes = cache(self._order_passes)

    def flows(
        self, channels: str, reads: list[Port], writes: list[Port], axes: tuple[Axis, Axis], kernel: Kernel
    ) -> Iterator[Flow]:
        request = self._request
        source, target = reads[0].format, writes[0].format
        colour = channels.strip("ax")[:1] or "a"
        across = self._coefficients(axes[0], kernel)
        by_field = request.interlaced and axes[1].source_size > 1
        for field in range(min(2, axes[1].size)) if by_field else [None]:
            down = self._coefficients(axes[1] if field is None else field_axis(axes[1], field), kernel)
            filters = max(across.taps, down.taps) > 1
            premultiply = filters and "a" in channels and colour != "a"
            linear_light = filters and request.filtering.linear_light and colour not in "uva"
            anti_ringing = filters and request.filtering.anti_ringing
            floats = premultiply or linear_light or anti_ringing
            floats |= any(port.format.is_float for port in (*reads, *writes))
            yield Flow(
                channels,
                tuple(reads),
                tuple(writes),
                field,
                across,
                down,
                self._passes(across, down, floats),
                convert_levels(source, target, colour, request.full_range),
                premultiply,
                linear_light,
                anti_ringing,
                dither=request.filtering.dither and target.depth < source.depth,
            )

    def chroma_alpha(self, alpha: Port, spare: Port) -> Iterator[Flow]:
        whole = self._request.geometry
        geometry = replace(
            whole, size=whole.source_size, crop=(0, 0, *whole.source_size), siting=whole.source_siting
        )
        axes = geometry.axes((1, 1), alpha.format.subsampling)
        for flow in self.flows("a", [alpha], [spare], axes, get_kernel("area")):
            # It stays in the source's code values, as the flow that reads it expects.
            yield replace(flow, levels=replace(flow.levels, gain=1.0), anti_ringing=False)

    def _order_passes(self, across: Coefficients, down: Coefficients, floats: bool) -> tuple[Pass, ...]:
        """The cheaper order. It affects rounding, so it may not depend on the CPU."""
        columns, rows = (high - low for low, high in (across.span, down.span))
        width, height = across.axis.size, down.axis.size
        across_work = width * across.taps * _HORIZONTAL_COST
        down_first = height * (columns * down.taps + across_work)
        across_first = rows * (columns + across_work) + height * width * down.taps
        if not floats and self._request.source.depth == 8 and across.axis.step <= _MOST_BYTE_STAGGER:
            # Bytes are picked straight from the source, and arrive at the vertical pass already in pairs.
            across_first = width * (rows * across.taps + height * down.taps * 0.7)
        order = [(True, down), (False, across)][:: 1 if down_first <= across_first else -1]
        order = [(vertical, each) for vertical, each in order if not each.is_copy]
        filters = [each for _, each in order]
        fixed = None if floats else fixed_weights(filters, self._request.source.depth, self._peak + 1)
        if self._request.target.depth > 12:
            fixed = None
        return tuple(Pass(*each, fixed[n] if fixed else None) for n, each in enumerate(order))
