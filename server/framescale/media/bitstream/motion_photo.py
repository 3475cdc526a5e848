"""The clip that a phone appends to a still."""

from __future__ import annotations

import re
from collections.abc import Callable

from framescale.media.bitstream import boxes

JPEG_MAGIC = b"\xff\xd8\xff"

Peek = Callable[[int], bytes]

_MAX_STILL_BYTES = 32 << 20
_JPEG_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_PICTURE_OR_CLIP = re.compile(rb"\xff\xd8\xff|\0\0\0[\x10-\xff]ftyp")
_END_OF_IMAGE = 0xD9
# A depth map, a gain map or a second view follows a still that has one of these.
_COMPANION_MARKS = (b"MPF\0", b"GContainer", b"photos/1.0/container")


class Still(Exception):
    """There is one photograph, and no clip."""


def clip_offset(peek: Peek) -> int:
    """Where the video begins in an input that begins with a picture: 0 for a stream of pictures.

    Raises `Still`.
    """
    if not peek(3).startswith(JPEG_MAGIC):
        return _in_heif(peek)
    end = _jpeg_end(peek, 0)
    has_companions = any(mark in peek(end)[:end] for mark in _COMPANION_MARKS)
    while (start := _find(peek, _PICTURE_OR_CLIP, end)) is not None:
        if peek(start + 1)[start] == 0:
            return start
        if not has_companions:
            return 0
        end = _jpeg_end(peek, start)
    raise Still


def _in_heif(peek: Peek) -> int:
    offset = 0
    while offset < _MAX_STILL_BYTES and (box := boxes.header(peek(offset + boxes.MAX_HEADER_BYTES), offset)):
        if box.type == b"mpvd":
            return offset + box.length
        offset += box.size or _MAX_STILL_BYTES
    raise Still


def _jpeg_end(peek: Peek, start: int) -> int:
    """Steps over each segment, as one may hold a thumbnail."""
    offset = start + 2
    while (at := _find(peek, _JPEG_MARKER, offset)) is not None:
        marker = peek(at + 4)[at + 1 : at + 4]
        if marker[0] == _END_OF_IMAGE:
            return at + 2
        offset = at + 2 + int.from_bytes(marker[1:])
    raise Still


def _find(peek: Peek, pattern: re.Pattern[bytes], offset: int) -> int | None:
    """Asks for no more than it has to, for the sake of a live stream."""
    wanted = offset + 1
    while wanted <= _MAX_STILL_BYTES and len(data := peek(wanted)) > offset:
        if found := pattern.search(data, offset):
            return found.start()
        if len(data) < wanted:
            break
        offset, wanted = max(offset, len(data) - 8), len(data) + 1 + len(data) // 16
    return None
