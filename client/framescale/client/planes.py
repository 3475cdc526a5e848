"""Raw frames as callers hold them, to and from the planes that the server describes."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framescale.catalog.colors import MATRICES, PRIMARIES, RANGES, TRANSFERS
from framescale.catalog.display_matrix import turn_of
from framescale.errors import BadInput, InvalidOption, Reason, TransferError, quoted
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.pieces import UNTAGGED, Assembly, FrameTags, Layout, Piece, Timing, WholeFrame, WrongLength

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
_PILLOW_MODES = {"gray": "L", "rgb24": "RGB", "rgba": "RGBA"}
_PILLOW_GRAYS = ("L", "F", "I;16", "I;16L", "I;16B")


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame's planes, in FFmpeg's order, its time in any unit, and its colour tags by FFmpeg's names.

    Send one to give planes a time or tags. Those that come back are read-only views of what was received.
    """

    planes: tuple[Plane, ...] = field(repr=False)
    pts: int | None = None
    pix_fmt: str | None = None
    _: KW_ONLY
    matrix: str | None = None
    primaries: str | None = None
    transfer: str | None = None
    full_range: bool | None = None
    rotation_degrees: int | None = None
    """Clockwise, to stand upright, after flipping left to right if it is `mirrored`. Answers are upright."""
    mirrored: bool | None = None
    time_seconds: float | None = None
    duration_seconds: float | None = None
    source_transform: tuple[float, ...] | None = field(default=None, repr=False)
    """Of a frame that was read from a video: the 2x3 matrix of `to_source`, row after row."""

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
        return only_plane(self.planes)

    def to_source(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """Where a point of this frame, or each of many, lies in the video as displayed.

        Both count pixels from the top left corner. A point in a bar lies outside the video.
        """
        if self.source_transform is None:
            raise ValueError("Only a frame from `read_frames` or `read_batch` knows its source.")
        a, b, c, d, e, f = self.source_transform
        across, down = np.asarray(x, np.float64), np.asarray(y, np.float64)
        point = a * across + b * down + c, d * across + e * down + f
        return point if point[0].ndim else (float(point[0]), float(point[1]))


def only_plane(planes: Sequence[Plane]) -> Plane:
    if len(planes) != 1:
        raise ValueError(f"This pixel format has {len(planes)} planes; use `planes`.")
    return planes[0]


FrameLike = Frame | Plane | Sequence[Plane] | Any
"""A `Frame`, an array, a tuple of planes, a Pillow image or a PyAV `VideoFrame`."""

Tagged = tuple[FrameLike, FrameTags]


def tagged(frame: FrameLike, spec: FrameSpec) -> Tagged:
    """`frame`, and those of its own tags that the caller's `spec` leaves open."""
    pairs: Any = zip(_own_tags(frame), FrameTags.of(spec), strict=True)
    return frame, FrameTags._make(own if given is None else None for own, given in pairs)


def _own_tags(frame: Any) -> FrameTags:
    if isinstance(frame, Frame):
        names = frame.matrix, frame.primaries, frame.transfer
        if not all(isinstance(name, str | None) for name in names) or frame.full_range not in (None, 0, 1):
            raise InvalidOption(
                "A frame's matrix, primaries and transfer must be names, and its full range True or False."
            )
        if frame.rotation_degrees not in (None, *range(-270, 361, 90)):
            raise InvalidOption(
                f"A frame's rotation must be 0, 90, 180 or 270, not {quoted(frame.rotation_degrees)}."
            )
        full_range = None if frame.full_range is None else bool(frame.full_range)
        return FrameTags(
            *names, full_range, int(frame.rotation_degrees or 0) or None, bool(frame.mirrored) or None
        )
    if not _is_pyav(frame):
        return UNTAGGED
    # Older versions of PyAV have neither attribute.
    primaries, transfer = getattr(frame, "color_primaries", 0), getattr(frame, "color_trc", 0)
    tags = FrameTags(primaries=PRIMARIES.get(primaries), transfer=TRANSFERS.get(transfer))
    if display_matrix := frame.side_data.get("DISPLAYMATRIX"):
        degrees, mirrored = turn_of(bytes(display_matrix))
        tags = tags._replace(rotation_degrees=degrees or None, mirrored=mirrored or None)
    if frame.format.is_rgb:  # It may still have the matrix and range of the YUV that it was made from.
        return tags
    matrix, levels = MATRICES.get(frame.colorspace), RANGES.get(frame.color_range)
    full_range = frame.format.name.startswith("yuvj") or (None if levels is None else levels == "pc")
    return tags._replace(matrix=None if matrix == "gbr" else matrix, full_range=full_range)


def _timing(frame: Any) -> Timing:
    if _is_pyav(frame):
        duration = getattr(frame, "duration", 0) * (frame.time_base or 0)
        return Timing(frame.time if frame.time_base else None, float(duration) or None)
    times = (frame.time_seconds, frame.duration_seconds) if isinstance(frame, Frame) else ()
    try:
        return Timing(*(None if each is None else float(each) for each in times))
    except (TypeError, ValueError):
        raise InvalidOption("A frame's time and duration must be numbers of seconds.") from None


def assembled(assembly: Assembly, piece: Piece) -> WholeFrame | None:
    """The frame that a server's piece completes, if it does."""
    try:
        return assembly.add(piece)
    except WrongLength as error:
        raise TransferError(f"The server's answer is wrong. {error}", Reason.UNEXPECTED_ANSWER) from None


def answer(frame: WholeFrame, pix_fmt: str, source_transform: tuple[float, ...] | None = None) -> Frame:
    facts = frame.tags._asdict() | frame.timing._asdict()
    return Frame(frame.planes, frame.pts, pix_fmt, **facts, source_transform=source_transform)


def completed(spec: FrameSpec, first: Any) -> FrameSpec:
    """`spec` with what it left open and the first frame shows: the pixel format, and PyAV's colour range."""
    shown = FrameSpec()
    if _is_pyav(first):
        shown.pix_fmt = _pyav_pix_fmt(first)
        if _own_tags(first).full_range:  # For servers that do not read each frame's own.
            shown.full_range = True
    elif isinstance(first, Frame) and first.pix_fmt:
        shown.pix_fmt = first.pix_fmt
    elif len(arrays := _arrays(first, 0)) == 1:
        channels = arrays[0].shape[2] if arrays[0].ndim == 3 else 1
        shown.pix_fmt = _BY_LOOKS.get((channels, arrays[0].dtype.name), "")
    shown.MergeFrom(spec)
    return shown


def unpacked(sent: Tagged, number: int, layout: Layout) -> WholeFrame:
    """A frame as contiguous planes that fit `layout`. Planes without a time get `number`, their place."""
    frame: Any = sent[0]
    if _is_pyav(frame):
        return WholeFrame(_pyav_planes(frame, number, layout), frame.pts, sent[1], _timing(frame))
    arrays = _arrays(frame, number, layout.pix_fmt)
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
    return WholeFrame(planes, frame.pts if isinstance(frame, Frame) else number, sent[1], _timing(frame))


def _planes_in_words(shapes: Sequence[tuple[int, ...]], types: set[str]) -> str:
    kind = " and ".join(sorted(types))
    return f"{kind} plane{'s' * (len(shapes) > 1)} of shape {', '.join(map(str, shapes))}"


def _arrays(frame: FrameLike, number: int, pix_fmt: str = "") -> list[Plane]:
    """Return a frame's planes. A Pillow image is converted to suit `pix_fmt`, where that is known."""
    if hasattr(frame, "getbands"):
        frame = _with_plain_colors(frame, pix_fmt)
    planes = (
        frame.planes if isinstance(frame, Frame) else frame if isinstance(frame, tuple | list) else [frame]
    )
    arrays = [np.asarray(plane) for plane in planes]
    if not arrays or any(array.ndim not in (2, 3) for array in arrays):
        raise BadInput(
            f"Frame {number} is not an HxW or HxWxC array, a tuple of such planes, a Frame or a PyAV frame.",
            Reason.FRAME_SIZE_MISMATCH,
        )
    return [array.astype(np.float32, copy=False) if array.dtype.kind == "f" else array for array in arrays]


def _with_plain_colors(image: Any, pix_fmt: str) -> Any:
    """Convert a Pillow image to gray, RGB or RGBA, because its values may be palette indices or CMYK inks."""
    if image.mode in _PILLOW_GRAYS and (image.mode != "L" or pix_fmt not in _PILLOW_MODES):
        return image
    mode = _PILLOW_MODES.get(pix_fmt, "RGBA" if image.has_transparency_data else "RGB")
    return image if image.mode == mode else image.convert(mode)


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
