"""Raw frames as callers hold them, to and from the planes that the server describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.errors import BadInput, Reason
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.pieces import Layout

Plane = NDArray[Any]

_BY_LOOKS = {
    (1, "uint8"): "gray",
    (1, "uint16"): "gray16le",
    (1, "float32"): "grayf32le",
    (3, "uint8"): "rgb24",
    (3, "uint16"): "rgb48le",
    (3, "float32"): "rgbf32le",
    (4, "uint8"): "rgba",
    (4, "uint16"): "rgba64le",
    (4, "float32"): "rgbaf32le",
}
_PYAV_FULL_RANGE = 2


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame's planes, in FFmpeg's order, and its time in any unit.

    Send one to give planes a time. Those that come back are read-only views of what was received.
    """

    planes: tuple[Plane, ...] = field(repr=False)
    pts: int | None = None
    pix_fmt: str | None = None

    def __post_init__(self) -> None:
        planes = (self.planes,) if isinstance(self.planes, np.ndarray) else tuple(self.planes)
        object.__setattr__(self, "planes", planes)

    @property
    def width(self) -> int:
        return int(self.planes[0].shape[1])

    @property
    def height(self) -> int:
        return int(self.planes[0].shape[0])

    @property
    def array(self) -> Plane:
        """The picture, for a format with one plane, such as rgb24 or gray."""
        if len(self.planes) != 1:
            raise ValueError(f"This frame has {len(self.planes)} planes; use `planes`.")
        return self.planes[0]


FrameLike = Frame | Plane | Sequence[Plane] | Any
"""A `Frame`, an array, a tuple of planes, or a PyAV `VideoFrame`."""


def completed(spec: FrameSpec, first: Any) -> FrameSpec:
    """`spec` with what it left open and the first frame shows: the pixel format, and PyAV's colour range."""
    shown = FrameSpec()
    if _is_pyav(first):
        shown.pix_fmt = _pyav_pix_fmt(first)
        shown.full_range = first.format.name.startswith("yuvj") or first.color_range == _PYAV_FULL_RANGE
    elif isinstance(first, Frame) and first.pix_fmt:
        shown.pix_fmt = first.pix_fmt
    elif len(arrays := _arrays(first, 0)) == 1:
        channels = arrays[0].shape[2] if arrays[0].ndim == 3 else 1
        shown.pix_fmt = _BY_LOOKS.get((channels, arrays[0].dtype.name), "")
    shown.MergeFrom(spec)
    return shown


def unpacked(frame: Any, number: int, layout: Layout) -> Frame:
    """`frame` as contiguous planes that fit `layout`. Planes without a time get `number`, their place."""
    if _is_pyav(frame):
        return Frame(_pyav_planes(frame, number, layout), frame.pts)
    arrays = _arrays(frame, number)
    if len(arrays) == 1 and len(layout.planes) > 1:
        arrays = _unstacked(arrays[0], layout) or arrays
    height, width = arrays[0].shape[:2]
    shapes = layout.shapes(width, height)
    given = [array.shape[:2] if array.shape[2:] == (1,) else array.shape for array in arrays]
    if given != shapes or any(array.dtype.name != layout.dtype.name for array in arrays):
        raise BadInput(
            f"Frame {number} has {sum(array.nbytes for array in arrays)} bytes in "
            f"{_planes_in_words(given, {array.dtype.name for array in arrays})}, but {layout.pix_fmt} at "
            f"{width}x{height} takes {layout.frame_bytes(width, height)} bytes in "
            f"{_planes_in_words(shapes, {layout.dtype.name})}.",
            Reason.FRAME_SIZE_MISMATCH,
        )
    planes = tuple(np.ascontiguousarray(array, layout.dtype) for array in arrays)
    return Frame(planes, frame.pts if isinstance(frame, Frame) else number)


def _planes_in_words(shapes: Sequence[tuple[int, ...]], types: set[str]) -> str:
    kind = " and ".join(sorted(types))
    return f"{kind} plane{'s' * (len(shapes) > 1)} of shape {', '.join(map(str, shapes))}"


def _arrays(frame: FrameLike, number: int) -> list[Plane]:
    planes = (
        frame.planes if isinstance(frame, Frame) else frame if isinstance(frame, tuple | list) else [frame]
    )
    arrays = [np.asarray(plane) for plane in planes]
    if not arrays or any(array.ndim not in (2, 3) for array in arrays):
        raise BadInput(
            f"Frame {number} is not an HxW or HxWxC array, a tuple of such planes, a Frame or a PyAV frame.",
            Reason.FRAME_SIZE_MISMATCH,
        )
    return arrays


def _unstacked(array: Plane, layout: Layout) -> list[Plane]:
    """The planes of one array that holds them all, as PyAV and OpenCV make: CxHxW, or 3H/2 x W for 4:2:0."""
    if array.ndim == 3:
        return list(array) if len(array) == len(layout.planes) else []
    width = array.shape[1]
    height, rest = divmod(4 * array.nbytes, layout.frame_bytes(width, 4) or 1)
    if rest or array.dtype != layout.dtype or layout.frame_bytes(width, height) != array.nbytes:
        return []
    return list(layout.views(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, width, height))


def _is_pyav(frame: object) -> bool:
    return hasattr(frame, "planes") and hasattr(frame, "format")


def _pyav_pix_fmt(frame: Any) -> str:
    return str(frame.format.name).replace("yuvj", "yuv")


def _pyav_planes(frame: Any, number: int, layout: Layout) -> tuple[Plane, ...]:
    if _pyav_pix_fmt(frame) != layout.pix_fmt.replace("yuvj", "yuv"):
        raise BadInput(
            f"Frame {number} is {frame.format.name}, but the stream's pixel format is {layout.pix_fmt}.",
            Reason.FRAME_SIZE_MISMATCH,
        )
    planes = []
    for plane, shape in zip(frame.planes, layout.shapes(frame.width, frame.height), strict=True):
        # Rows are padded, and run backwards in a flipped frame.
        rows = np.frombuffer(plane, np.uint8).reshape(shape[0], -1)[:: 1 if plane.line_size > 0 else -1]
        row_bytes = math.prod(shape[1:]) * layout.dtype.itemsize
        planes.append(np.ascontiguousarray(rows[:, :row_bytes]).view(layout.dtype).reshape(shape))
    return tuple(planes)
