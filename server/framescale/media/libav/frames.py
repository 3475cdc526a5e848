"""Decoded frames, and their planes as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from framescale.engine import PIXEL_FORMATS, FrameFormat, PixelFormat
from framescale.engine.arguments import Planes
from framescale.engine.levels import OPAQUE
from framescale.errors.reasons import Reason
from framescale.media.model.errors import MediaError

_SAMPLINGS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411", (4, 4): "410"}


@dataclass
class Frame:
    """What sources give, filters change and sinks take. Times are in seconds."""

    picture: av.VideoFrame | Planes
    """Only a caller's raw frames are bare planes: FFmpeg lacks some of their formats."""
    format: FrameFormat
    time: float = 0.0
    duration: float = 0.0
    bottom_first: bool = False
    """Known only where the fields are scaled separately."""
    pts: float | None = None
    """The time that the container gave it, before any repair or trimming."""
    alpha: av.VideoFrame | None = None
    """Where the alpha was decoded apart, it is this picture's first plane."""
    side_data: Mapping[str, bytes] = field(default_factory=dict)
    """The data that belongs to this frame alone, such as its captions, keyed by FFmpeg's names.

    Copies of the frame share it, so never change it in place.
    """
    is_second_field: bool = False
    """Whether deinterlacing made this frame from the second of an interlaced frame's two fields."""
    linger: float = 0.0
    """The time for which the last frame stays on screen after its duration, because the audio goes on."""
    _planes: Planes | None = field(default=None, init=False, repr=False)

    @property
    def av_frame(self) -> av.VideoFrame:
        assert isinstance(self.picture, av.VideoFrame)
        return self.picture

    @property
    def bytes(self) -> int:
        """Roughly the memory that it takes."""
        return self.format.nbytes + 4096

    @property
    def planes(self) -> Planes:
        """Views of its own memory."""
        if isinstance(self.picture, tuple):
            return self.picture
        if self._planes is None:
            planes = (*self.av_frame.planes, *(self.alpha.planes[:1] if self.alpha else ()))
            self._planes = tuple(
                map(_view, planes, self.format.plane_shapes, repeat(self.format.pixels.dtype))
            )
        return self._planes

    def is_transparent(self) -> bool:
        pixels = self.format.pixels
        return any(
            np.atleast_3d(plane)[..., layout.index("a")].min() < OPAQUE * pixels.peak
            for plane, layout in zip(self.planes, pixels.planes, strict=True)
            if "a" in layout
        )


def _view(plane: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    row = plane.line_size
    within = (dtype.itemsize,) if len(shape) == 2 else (shape[2] * dtype.itemsize, dtype.itemsize)
    return np.ndarray(shape, dtype, plane, -row * (shape[0] - 1) if row < 0 else 0, (row, *within))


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
