"""`Scaler`: coefficients built once, applied to any number of frames."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.arguments import (
    Planes,
    check_writable,
    checked_choice,
    checked_crop,
    checked_planes,
    checked_size,
)
from framescale.engine.axis import BOUNDARIES, GRIDS
from framescale.engine.backends import choose_backend
from framescale.engine.cpus import available_cpus
from framescale.engine.formats import PixelFormat, pixel_format
from framescale.engine.geometry import SITINGS, Geometry
from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.loops.memory import aligned
from framescale.engine.loops.program import Program, build_program
from framescale.engine.loops.workspace import Workspace
from framescale.engine.plan import Flow, Request, make_plan


class Scaler:
    """Scales frames of one size and format to another. Sizes are `(width, height)`.

    Integer results are within one code value of exact arithmetic, and the same on every CPU and for
    every thread count. Several threads may call `scale` at once; it runs without the GIL.

    Args:
        pix_fmt: FFmpeg's name for the input's format; see `PIXEL_FORMATS`.
        kernel: a name such as `bicubic:a=-0.75`, or a `Kernel`.
        threads: how many threads share one frame; 0 for every CPU that the process may use.
        out_pix_fmt: another depth, subsampling or layout of the same colours, YUV and gray or RGB.
        chroma_kernel: the kernel for chroma, where it differs.
        boundary: what lies beyond the edges: `symmetric`, `reflect` or `edge`, as in `numpy.pad`.
        grid: `center` aligns the pictures' outer edges, `top-left` their first samples.
        crop: `(x, y, width, height)` of the part to scale, in source pixels; may be fractional.
        siting: where the input's chroma sits: `left`, `center`, `topleft`, `top`, `bottomleft`, `bottom`.
        out_siting: the same for the output; by default the input's.
        full_range: whether YUV and gray span all code values. It matters for depth and linear light.
        interlaced: scale even and odd rows separately, as two fields.
        linear_light: filter light, not code values, through the sRGB curve (in YUV, luma alone).
        anti_ringing: keep each result between the source samples nearest to it.
        dither: use ordered dither when depth drops.
        max_taps: raise `TooManyTaps` rather than weigh more source samples than this along an axis.
        backend: one of `available_backends()`; by default FRAMESCALE_BACKEND, else the fastest.
    """

    def __init__(
        self,
        src_size: Sequence[int],
        dst_size: Sequence[int],
        pix_fmt: str | PixelFormat = "yuv420p",
        kernel: str | Kernel = "lanczos3",
        threads: int = 1,
        *,
        out_pix_fmt: str | PixelFormat | None = None,
        chroma_kernel: str | Kernel | None = None,
        boundary: str = "symmetric",
        grid: str = "center",
        crop: Sequence[float] | None = None,
        siting: str = "left",
        out_siting: str | None = None,
        full_range: bool = False,
        interlaced: bool = False,
        linear_light: bool = False,
        anti_ringing: bool = False,
        dither: bool = True,
        max_taps: int | None = None,
        backend: str | None = None,
    ) -> None:
        self.src_size, self.dst_size = checked_size(src_size, "source"), checked_size(dst_size, "output")
        self._source, self._target = pixel_format(pix_fmt), pixel_format(out_pix_fmt or pix_fmt)
        self.pix_fmt, self.out_pix_fmt = self._source.name, self._target.name
        if (self._source.family == "rgb") != (self._target.family == "rgb"):
            raise ValueError(
                f"The scaler does not convert between RGB and YUV or gray, so {self.pix_fmt} cannot become "
                f"{self.out_pix_fmt}; convert before or after scaling."
            )
        if operator.index(threads) < 0:
            raise ValueError(f"threads is {threads}; give a positive number, or 0 for every CPU.")
        self.threads = operator.index(threads) or available_cpus()
        geometry = Geometry(
            self.src_size,
            self.dst_size,
            checked_crop(crop, self.src_size),
            checked_choice(boundary, BOUNDARIES, "boundary"),
            checked_choice(grid, GRIDS, "grid"),
            checked_choice(siting, SITINGS, "chroma siting"),
            checked_choice(out_siting or siting, SITINGS, "chroma siting"),
        )
        chosen = choose_backend(backend)
        self.backend = chosen.name
        luma_kernel = get_kernel(kernel)
        self.plan = make_plan(
            Request(
                geometry,
                self._source,
                self._target,
                luma_kernel,
                get_kernel(chroma_kernel or luma_kernel),
                full_range or self.pix_fmt.startswith("yuvj"),
                interlaced,
                linear_light,
                anti_ringing,
                dither,
                max_taps,
            )
        )
        self._shapes = self._source.plane_shapes(self.src_size)
        self._out_shapes = self._target.plane_shapes(self.dst_size)
        self._copies = [flow for flow in self.plan.flows if not flow.passes and flow.writes_plainly]
        self._planes = len(self._shapes) + len(self._out_shapes) + bool(self.plan.chroma_alpha)
        self._programs: list[tuple[Program, frozenset[int]]] = [
            (
                build_program(flows, self._planes, chosen, self.threads),
                frozenset(port.plane for flow in flows for port in flow.targets),
            )
            for flows in (self.plan.chroma_alpha, [f for f in self.plan.flows if f not in self._copies])
            if flows
        ]
        self._idle: list[tuple[list[Workspace], Planes]] = []

    def __repr__(self) -> str:
        source, target = ("x".join(map(str, size)) for size in (self.src_size, self.dst_size))
        return f"<Scaler {source} {self.pix_fmt} to {target} {self.out_pix_fmt}, {self.backend}>"

    def allocate(self) -> Planes:
        """New output planes, to pass as `out`."""
        dtype = self._target.dtype
        sizes = ((shape, int(np.prod(shape)) * dtype.itemsize) for shape in self._out_shapes)
        return tuple(aligned(size, zeroed=False).view(dtype).reshape(shape) for shape, size in sizes)

    def scale(
        self,
        planes: Sequence[NDArray[Any]] | NDArray[Any],
        out: Sequence[NDArray[Any]] | NDArray[Any] | None = None,
    ) -> Planes:
        """Scale one frame, given as its planes in FFmpeg's order, and return the output's planes.

        Planes are HxW, or HxWxC where components are interleaved, with any strides. With `out`, the
        result is written there and no memory is allocated.
        """
        inputs = checked_planes(planes, self._source, self._shapes, "input")
        if out is None:
            outputs = self.allocate()
        else:
            outputs = checked_planes(out, self._target, self._out_shapes, "output")
            check_writable(outputs, inputs)
        try:
            workspaces, spare = self._idle.pop()
        except IndexError:
            workspaces = [Workspace(program, self._planes, self.threads) for program, _ in self._programs]
            spare = (np.empty(self._shapes[1][:2], np.float32),) if self.plan.chroma_alpha else ()
        every = inputs + outputs + spare
        for workspace, (_, written) in zip(workspaces, self._programs, strict=True):
            workspace.run(every, written)
        self._idle.append((workspaces, spare))
        for flow in self._copies:
            _copy(flow, every)
        for port, value in self.plan.fills:
            every[port.plane][...] = value
        return outputs if out is None or isinstance(out, np.ndarray) else tuple(out)


def _copy(flow: Flow, planes: Planes) -> None:
    rows = slice(None) if flow.field is None else slice(flow.field, None, 2)
    source, target = (planes[ports[0].plane][rows] for ports in (flow.sources, flow.targets))
    target[...] = source[slice(*flow.down.span), slice(*flow.across.span)]
