"""Decoded frames, what they look like, and their planes as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from framescale.engine import PIXEL_FORMATS, PixelFormat
from framescale.media.filters.orientation import UPRIGHT, Orientation
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.events import Color
from framescale.media.plan.geometry import Extent, Pair

Planes = tuple[NDArray[Any], ...]

OPAQUE = 0.98
"""The least alpha that hides nothing. Lossy coding leaves an opaque picture's a little under 1."""

_SAMPLINGS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411", (4, 4): "410"}


@dataclass(frozen=True, kw_only=True)
class FrameFormat:
    """All that decides how a frame is scaled."""

    size: Pair
    pixels: PixelFormat
    color: Color
    siting: str = "left"
    aspect: Fraction = Fraction(1)
    """Of one pixel."""
    margins: tuple[int, ...] = (0, 0, 0, 0)
    orientation: Orientation = UPRIGHT

    @property
    def visible(self) -> tuple[int, int, int, int]:
        """x, y, width and height of the stored picture within its margins."""
        left, top, right, bottom = self.margins
        width, height = self.size[0] - left - right, self.size[1] - top - bottom
        return (left, top, width, height) if min(width, height) > 0 else (0, 0, *self.size)

    @property
    def shown(self) -> Extent:
        """Upright, in square pixels."""
        _, _, width, height = self.visible
        return self.orientation.sides((width * self.aspect, Fraction(height)))


@dataclass
class Frame:
    frame: av.VideoFrame
    look: FrameFormat
    time: float
    duration: float
    """In seconds, like `time`."""
    bottom_first: bool = False
    """Known only where the fields are scaled separately."""

    @property
    def bytes(self) -> int:
        return frame_bytes(self.look.pixels, self.look.size)


def frame_bytes(pixels: PixelFormat, size: Pair) -> int:
    """Roughly the memory that a frame takes."""
    across, down = pixels.subsampling
    samples = sum(len(plane) / (across * down if plane[0] in "uv" else 1) for plane in pixels.planes)
    return int(size[0] * size[1] * samples * (1 + (pixels.depth > 8))) + 4096


def planes_of(frame: av.VideoFrame, pixels: PixelFormat) -> Planes:
    """Views of the frame's own memory."""
    arrays = []
    dtype = pixels.dtype
    for plane, shape in zip(frame.planes, pixels.plane_shapes((frame.width, frame.height)), strict=True):
        row = plane.line_size
        within = (dtype.itemsize,) if len(shape) == 2 else (shape[2] * dtype.itemsize, dtype.itemsize)
        offset = -row * (shape[0] - 1) if row < 0 else 0
        arrays.append(np.ndarray(shape, dtype, plane, offset, (row, *within)))  # type: ignore[arg-type]
    return tuple(arrays)


def is_transparent(picture: Frame) -> bool:
    pixels = picture.look.pixels
    return any(
        np.atleast_3d(plane)[..., layout.index("a")].min() < OPAQUE * pixels.peak
        for plane, layout in zip(planes_of(picture.frame, pixels), pixels.planes, strict=True)
        if "a" in layout
    )


def engine_format(layout: av.VideoFormat) -> PixelFormat:
    """The frame's own format if the engine has it, or else one that holds the same samples."""
    name = layout.name.replace("yuvj", "yuv")
    if name in PIXEL_FORMATS:
        return PIXEL_FORMATS[name]
    if layout.has_palette:
        return PIXEL_FORMATS["bgra"]
    bits = 16 if layout.is_bayer else max(component.bits for component in layout.components)
    depth = next((depth for depth in (8, 9, 10, 12) if bits <= depth), 16)
    suffix = f"{depth}le" if depth > 8 else ""
    alpha = "a" * (len(layout.components) in (2, 4))
    if layout.is_rgb or name.startswith("xyz"):
        return PIXEL_FORMATS[f"gbr{alpha}p{'16le' if suffix else ''}"]
    if len(layout.components) <= 2:
        return PIXEL_FORMATS["ya16le" if alpha else f"gray{suffix}"]
    sampling = _SAMPLINGS[64 // layout.chroma_width(64), 64 // layout.chroma_height(64)]
    return PIXEL_FORMATS[f"yuv{alpha}{sampling}p{suffix}"]


class Unpacker:
    """The one use of libswscale: a layout that the engine lacks becomes one that it has, at the same size."""

    def __init__(self) -> None:
        self._reformatter = VideoReformatter()

    def unpack(self, frame: av.VideoFrame, pixels: PixelFormat) -> av.VideoFrame:
        if frame.format.name.replace("yuvj", "yuv") == pixels.name:
            return frame
        try:
            return self._reformatter.reformat(frame, format=pixels.name, threads=1)
        except (av.FFmpegError, ValueError) as error:
            raise MediaError(
                Reason.UNSUPPORTED_INPUT, f"The input's pixel format, {frame.format.name}, cannot be read."
            ) from error
