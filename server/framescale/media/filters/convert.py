"""Drawing each picture into the frame of one output."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from framescale import engine
from framescale.engine import PixelFormat
from framescale.engine.levels import levels_of
from framescale.media.filters.color_matrix import Recolorer, same_matrix
from framescale.media.filters.tone_map import ToneMapper
from framescale.media.libav.color_tags import HDR_TRANSFERS, UNKNOWN
from framescale.media.libav.frames import OPAQUE, Frame, FrameFormat, Planes, planes_of
from framescale.media.model.context import Warnings
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.events import WarningCode
from framescale.media.model.spec import Limits
from framescale.media.plan.geometry import Layout, Pair
from framescale.media.plan.target import Target, matrix_of

Draw = Callable[[Planes, Planes], object]


def warn_of_flattening(warnings: Warnings, output: int) -> None:
    warnings.warn(
        WarningCode.ALPHA_FLATTENED,
        "The transparent parts were flattened onto black; webm, ProRes 4444 and FFV1 can keep them.",
        output,
    )


class Renderer:
    """Builds its coefficients anew whenever the source changes. For one thread at a time."""

    def __init__(self, target: Target, peak: float, limits: Limits, warnings: Warnings, output: int) -> None:
        """`peak` is the source's brightest light, in cd/m²."""
        self._target, self._peak, self._limits = target, peak, limits
        self._warnings, self._output = warnings, output
        self._prepare(target.source)

    def render(self, picture: Frame, out: Planes) -> None:
        if picture.look is not self._look and picture.look != self._look:
            self._warn_of_change(picture.look)
            self._prepare(picture.look)
        planes = planes_of(picture.frame, picture.look.pixels)
        if self._tilt:
            level, rotate = self._tilt
            self._draw(planes, level)
            rotate(level, out)
        elif self._layout.picture == self._layout.frame:
            self._draw(planes, out)
        else:
            _paint_black(out, self._target)
            self._draw(planes, _region(out, self._target.pixels, self._layout))

    def _warn_of_change(self, look: FrameFormat) -> None:
        old, new = (f"{each.size[0]}x{each.size[1]} {each.pixels.name}" for each in (self._look, look))
        if old != new or look.aspect != self._look.aspect:
            change = f"from {old} to {new}" if old != new else "its aspect ratio"
            self._warnings.warn(
                WarningCode.SOURCE_CHANGED,
                f"The video changes {change} midway; the output keeps one size.",
                about="shape",
            )
        elif look.orientation.transposed != self._look.orientation.transposed:
            message = "The video turns midway; it stays upright, and the output keeps one size."
            self._warnings.warn(WarningCode.SOURCE_CHANGED, message)

    def _prepare(self, look: FrameFormat) -> None:
        target = self._target
        self._look, self._layout = look, target.layout_for(look)
        try:
            self._draw = self._direct(look) or self._through_floats(look)
        except engine.TooManyTaps as error:
            raise self._limits.exceeded("max_taps", "This kernel and size weigh too many samples") from error
        except ValueError as error:
            raise MediaError(Reason.INVALID_OPTION, str(error)) from error
        self._tilt: tuple[Planes, Draw] | None = None
        if target.tilt:
            from framescale.engine.warping import Rotator

            rotator = Rotator(
                self._layout.picture,
                target.tilt,
                pix_fmt=target.pixels,
                size=target.size,
                kernel=target.spec.kernel,
                chroma_kernel=target.spec.chroma_kernel,
                siting=target.siting,
                full_range=target.color.range == "pc",
            )
            shapes = target.pixels.plane_shapes(self._layout.picture)
            self._tilt = tuple(np.empty(shape, target.pixels.dtype) for shape in shapes), rotator.rotate

    def _matrices(self, look: FrameFormat) -> tuple[str, str]:
        """The source's and the output's. An untagged source keeps the matrix that it began with."""
        target = self._target
        first = matrix_of(target.source)
        ours = first if target.color.matrix == UNKNOWN else target.color.matrix
        if look.color.matrix == UNKNOWN and first != "gbr":
            return first, ours
        return matrix_of(look), ours

    def _tone_maps(self, look: FrameFormat) -> bool:
        return look.color.transfer in HDR_TRANSFERS and self._target.color.transfer not in HDR_TRANSFERS

    def _direct(self, look: FrameFormat) -> Draw | None:
        """The engine reads the decoder's planes and writes the encoder's, if no colour has to change."""
        target = self._target
        orientation = target.orientation(look)
        across, down = target.pixels.subsampling
        width, height = self._layout.picture
        siting = orientation.stored_siting(target.siting)
        if (
            siting is None
            or self._tone_maps(look)
            or not same_matrix(*self._matrices(look))
            or (look.color.range == "pc") != (target.color.range == "pc")
            or (look.pixels.has_alpha and not target.pixels.has_alpha)
            or (orientation.transposed and across != down)
            or (orientation.flip_x and width % across)
            or (orientation.flip_y and height % down)
        ):
            return None
        scaler = self._scaler(look, target.pixels, siting)
        return lambda planes, out: scaler.scale(planes, out=tuple(map(orientation.stored, out)))

    def _through_floats(self, look: FrameFormat) -> Draw:
        target = self._target
        orientation = target.orientation(look)
        has_alpha = look.pixels.has_alpha
        keeps_alpha = has_alpha and target.pixels.has_alpha
        scaler = self._scaler(look, _floats(look.pixels, has_alpha), "left")
        tone_mapper = None
        if self._tone_maps(look):
            tone_mapper = ToneMapper(look.color.transfer, look.color.primaries, self._peak)
        recolorer = Recolorer(*self._matrices(look), tone_mapper)
        size = self._layout.picture
        packer = engine.Scaler(
            size,
            size,
            _floats(target.pixels, keeps_alpha),
            "bicubic",
            out_pix_fmt=target.pixels,
            out_siting=target.siting,
            full_range=target.color.range == "pc",
            interlaced=target.fields,
        )
        work: Any = np.empty((3 + has_alpha, size[1], size[0]), np.float32)

        def draw(planes: Planes, out: Planes) -> None:
            scaler.scale(planes, out=tuple(map(orientation.stored, work)))
            if has_alpha and not keeps_alpha and (least := work[3].min()) < 0.999:
                if least < OPAQUE:
                    warn_of_flattening(self._warnings, self._output)
                work[:3] *= work[3].clip(0, 1)
            recolorer.apply(work[:3])
            packer.scale(tuple(work[: 3 + keeps_alpha]), out=out)

        return draw

    def _scaler(self, look: FrameFormat, pixels: PixelFormat, siting: str) -> engine.Scaler:
        spec, orientation = self._target.spec, self._target.orientation(look)
        left, top, *visible = look.visible
        window = replace(self._layout, window=orientation.stored_window(self._layout.window))
        x, y, width, height = window.crop((visible[0], visible[1])) or (0, 0, *visible)
        return engine.Scaler(
            look.size,
            orientation.sides(self._layout.picture),
            look.pixels,
            spec.kernel,
            out_pix_fmt=pixels,
            chroma_kernel=spec.chroma_kernel,
            boundary=spec.boundary,
            grid=spec.grid,
            crop=(left + x, top + y, width, height),
            siting=look.siting,
            out_siting=siting,
            full_range=look.color.range == "pc",
            interlaced=self._target.fields,
            linear_light=spec.linear_light,
            anti_ringing=spec.anti_ringing,
            max_taps=self._limits.max_taps,
        )


def _floats(like: PixelFormat, alpha: bool) -> PixelFormat:
    stem = f"gbr{'a' * alpha}" if like.family == "rgb" else f"yuv{'a' * alpha}444"
    return engine.PIXEL_FORMATS[f"{stem}pf32le"]


def _paint_black(planes: Planes, target: Target) -> None:
    """Where there is alpha, the bars are transparent."""
    for plane, layout in zip(planes, target.pixels.planes, strict=True):
        plane[...] = levels_of(target.pixels, layout[0], target.color.range == "pc")[0]


def _region(planes: Planes, pixels: PixelFormat, layout: Layout) -> Planes:
    # The picture begins on a chroma sample.
    offset: Pair = (
        layout.offset[0] - layout.offset[0] % pixels.subsampling[0],
        layout.offset[1] - layout.offset[1] % pixels.subsampling[1],
    )
    corners, shapes = pixels.plane_shapes(offset), pixels.plane_shapes(layout.picture)
    return tuple(
        plane[corner[0] : corner[0] + shape[0], corner[1] : corner[1] + shape[1]]
        for plane, corner, shape in zip(planes, corners, shapes, strict=True)
    )
