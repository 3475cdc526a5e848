"""Raw frames to and from the messages of ScaleFrames, for both ends of the call.

The generated classes copy a frame's bytes twice on the way in and twice on the way out. Here the same
wire format is written with one copy, and read with none unless the frame came in several pieces.
"""

import functools
import io
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from framescale.v1 import frames_pb2
from framescale.v1.frames_pb2 import FramePiece, FrameSpec, PixelLayout, ScaleFramesRequest

MAX_PIECE_BYTES = 4_000_000

SAMPLE_TYPES: dict[Any, np.dtype[Any]] = {
    frames_pb2.SAMPLE_TYPE_UINT8: np.dtype("u1"),
    frames_pb2.SAMPLE_TYPE_UINT16: np.dtype("<u2"),
    frames_pb2.SAMPLE_TYPE_FLOAT32: np.dtype("<f4"),
}

_CACHE_LINE = 64
_VARINT, _DELIMITED = 0, 2
_PIECE_TAG = ScaleFramesRequest.PIECE_FIELD_NUMBER << 3 | _DELIMITED  # The same in ScaleFramesResponse.
_DATA_TAG = FramePiece.DATA_FIELD_NUMBER << 3 | _DELIMITED


@dataclass(frozen=True)
class Layout:
    """A `PixelLayout`, for computing with."""

    pix_fmt: str
    dtype: np.dtype[Any]
    planes: tuple[tuple[int, int, int], ...]
    """Each plane's horizontal and vertical subsampling, and its channels."""

    @classmethod
    def of(cls, layout: PixelLayout) -> Self:
        planes = (
            (each.horizontal_subsampling, each.vertical_subsampling, each.channels) for each in layout.planes
        )
        return cls(layout.pix_fmt, SAMPLE_TYPES[layout.sample_type], tuple(planes))

    def shapes(self, width: int, height: int) -> list[tuple[int, ...]]:
        return [
            (-(-height // down), -(-width // across), channels)[: 2 + (channels > 1)]
            for across, down, channels in self.planes
        ]

    @functools.lru_cache(maxsize=64)  # noqa: B019 (a layout is a small value)
    def frame_bytes(self, width: int, height: int) -> int:
        return sum(map(math.prod, self.shapes(width, height))) * self.dtype.itemsize

    def views(self, data: bytes | memoryview, width: int, height: int) -> tuple[NDArray[Any], ...]:
        """The planes within a frame's bytes, which are copied only if wide samples lie at odd addresses."""
        samples = np.frombuffer(data, self.dtype)
        if not samples.flags.aligned:
            samples = samples.copy()
        planes = []
        for shape in self.shapes(width, height):
            count = math.prod(shape)
            planes.append(samples[:count].reshape(shape))
            samples = samples[count:]
        return tuple(planes)


class FrameTags(NamedTuple):
    """A frame's colours, by FFmpeg's names, and its orientation; `None` where it has no such tag."""

    matrix: str | None = None
    primaries: str | None = None
    transfer: str | None = None
    full_range: bool | None = None
    rotation_degrees: int | None = None
    mirrored: bool | None = None

    @classmethod
    def of(cls, message: FramePiece | FrameSpec) -> Self:
        return cls(
            **{field.name: value for field, value in message.ListFields() if field.name in cls._fields}
        )

    def over(self, other: Self) -> Self:
        """With `other`'s tags where it has none."""
        return self._make(theirs if own is None else own for own, theirs in zip(self, other, strict=True))


class Timing(NamedTuple):
    time_seconds: float | None = None
    duration_seconds: float | None = None

    @classmethod
    def of(cls, piece: FramePiece) -> Self:
        return cls._make(getattr(piece, name) if piece.HasField(name) else None for name in cls._fields)  # type: ignore[arg-type]


UNTAGGED, UNTIMED = FrameTags(), Timing()


class Piece(NamedTuple):
    header: FramePiece
    """Every field but the data."""
    data: memoryview


class WholeFrame(NamedTuple):
    planes: tuple[NDArray[Any], ...]
    pts: int | None
    tags: FrameTags
    timing: Timing = UNTIMED


class WrongLength(ValueError):
    """A frame's pieces do not add up to what its size takes."""


def header_of(
    size: tuple[int, ...], pts: int | None, tags: FrameTags, timing: Timing = UNTIMED
) -> FramePiece:
    """The first piece of a frame of this width and height, without its data."""
    return FramePiece(width=size[0], height=size[1], pts=pts, **tags._asdict(), **timing._asdict())


def kind_of(header: FramePiece) -> tuple[tuple[int, int], FrameTags]:
    """Frames of one kind are scaled alike."""
    return (header.width, header.height), FrameTags.of(header)


def messages(
    planes: Sequence[NDArray[Any]], pts: int | None, tags: FrameTags = UNTAGGED, timing: Timing = UNTIMED
) -> Iterator[bytes]:
    """A frame of contiguous planes as serialised requests or responses, each made when it is asked for."""
    header = header_of(planes[0].shape[1::-1], pts, tags, timing)
    return _cut(header, [plane.reshape(-1).view(np.uint8).data for plane in planes])


def messages_in_place(header: FramePiece, size: int, write: Callable[[memoryview], object]) -> list[bytes]:
    """Likewise for a frame of `size` bytes that `write` makes. If one message holds it, it is made there."""
    if size > MAX_PIECE_BYTES:
        room = np.empty(size + _CACHE_LINE, np.uint8)
        write(data := room[-room.ctypes.data % _CACHE_LINE :][:size].data)
        return list(_cut(header, [data]))
    before, after = _around(header, size)
    # BytesIO lends out the bytes that it alone holds, and then gives them back without a copy.
    message = io.BytesIO(bytes(len(before) + size + len(after)))
    message.write(before)
    message.seek(size, io.SEEK_CUR)
    message.write(after)
    write(message.getbuffer()[len(before) :][:size])
    return [message.getvalue()]


def _cut(header: FramePiece, planes: list[memoryview]) -> Iterator[bytes]:
    while planes:
        taken, room = [], MAX_PIECE_BYTES
        while planes and room:
            plane = planes.pop(0)
            taken.append(plane[:room])
            if len(plane) > room:
                planes.insert(0, plane[room:])
            room -= len(taken[-1])
        header.more = bool(planes)
        before, after = _around(header, MAX_PIECE_BYTES - room)
        yield b"".join((before, *taken, after))
        header = FramePiece()


def _around(header: FramePiece, size: int) -> tuple[bytes, bytes]:
    """The rest of a message. Its data comes first, 12 bytes in, where samples of any width are aligned."""
    inner, fields = _opening(_DATA_TAG, size), header.SerializeToString()
    return _opening(_PIECE_TAG, len(inner) + size + len(fields)) + inner, fields


def _opening(tag: int, length: int) -> bytes:
    """A field's tag, and its length as a varint padded to five bytes."""
    return bytes((tag, *(length >> shift & 0x7F | 0x80 for shift in (0, 7, 14, 21)), length >> 28))


def parse(message: bytes) -> Piece | None:
    """The piece in a serialised request or response; `None` if it holds something else.

    Raises protobuf's `DecodeError` if it is no such message.
    """
    try:
        return _parse_plain(message)
    except (IndexError, ValueError):
        request = ScaleFramesRequest.FromString(message)
        return Piece(request.piece, memoryview(request.piece.data)) if request.HasField("piece") else None


def _parse_plain(message: bytes) -> Piece:
    """Read a piece that is the whole message and has few fields, as every usual encoder writes it."""
    length, start = _varint(message, 1)
    if message[0] != _PIECE_TAG or start + length != len(message):
        raise ValueError
    position = start
    for _ in range(len(FramePiece.DESCRIPTOR.fields)):
        tag, after_tag = _varint(message, position)
        value, after = _varint(message, after_tag)
        if tag == _DATA_TAG and after + value <= len(message):
            header = FramePiece.FromString(message[start:position] + message[after + value :])
            if header.data:
                break
            return Piece(header, memoryview(message)[after : after + value])
        if tag & 7 != _VARINT:
            break
        position = after
    raise ValueError


def _varint(message: bytes, position: int) -> tuple[int, int]:
    value = 0
    for count in range(10):
        byte = message[position + count]
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, position + count + 1
    raise ValueError


class Assembly:
    """Joins pieces into frames. It never holds more than the frame that was announced."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._buffer: NDArray[np.uint8] | None = None
        self._filled = 0
        self.first: FramePiece | None = None
        """The header of the frame under way, if one is."""
        self.frames = 0

    def add(self, piece: Piece) -> WholeFrame | None:
        """The frame that `piece` completes, if it does."""
        first = self.first = piece.header if self.first is None else self.first
        expected = self._layout.frame_bytes(first.width, first.height)
        data, more = piece.data, piece.header.more
        filled = self._filled + len(data)
        if filled > expected or (filled < expected and not more):
            raise self._wrong(first, f"has {'at least ' * more}{filled} bytes")
        if more or self._buffer is not None:
            if self._buffer is None:
                self._buffer = np.empty(expected, np.uint8)
            self._buffer[self._filled : filled] = np.frombuffer(data, np.uint8)
            self._filled, data = filled, self._buffer.data.toreadonly()
            if more:
                return None
        self.first, self._buffer, self._filled = None, None, 0
        self.frames += 1
        planes = self._layout.views(data, first.width, first.height)
        pts = first.pts if first.HasField("pts") else None
        return WholeFrame(planes, pts, FrameTags.of(first), Timing.of(first))

    def finish(self) -> None:
        """No more pieces will come."""
        if self.first is not None:
            raise self._wrong(self.first, f"broke off after {self._filled} bytes with more announced")

    def _wrong(self, first: FramePiece, problem: str) -> WrongLength:
        return WrongLength(
            f"Frame {self.frames} {problem}, but {self._layout.pix_fmt} at {first.width}x{first.height} "
            f"takes {self._layout.frame_bytes(first.width, first.height)}."
        )
