"""The clip that a phone appends to a still."""

import re

from framescale.media.bitstream import boxes

JPEG_MAGIC = b"\xff\xd8\xff"

_MAX_STILL_BYTES = 32 << 20
_JPEG_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_PICTURE_OR_CLIP = re.compile(rb"\xff\xd8\xff|\0\0\0[\x10-\xff]ftyp")
_END_OF_IMAGE = 0xD9
# A depth map, a gain map or a second view follows a still that has one of these.
_COMPANION_MARKS = (b"MPF\0", b"GContainer", b"photos/1.0/container")


def clip_offset(peek: boxes.Peek) -> int | None:
    """Where the video begins in an input that begins with a picture: 0 for a stream of pictures."""
    if not peek(3).startswith(JPEG_MAGIC):
        clips = (at + box.length for at, box in boxes.walk(peek, _MAX_STILL_BYTES) if box.type == b"mpvd")
        return next(clips, None)
    end = _jpeg_end(peek, 0)
    has_companions = end and any(mark in peek(end)[:end] for mark in _COMPANION_MARKS)
    while end and (start := _find(peek, _PICTURE_OR_CLIP, end)) is not None:
        if peek(start + 1)[start] == 0:
            return start
        if not has_companions:
            return 0
        end = _jpeg_end(peek, start)
    return None


def _jpeg_end(peek: boxes.Peek, start: int) -> int | None:
    """The offset after the EOI marker. Segments are skipped whole, as one may hold a thumbnail."""
    offset = start + 2
    while (at := _find(peek, _JPEG_MARKER, offset)) is not None:
        marker = peek(at + 4)[at + 1 : at + 4]
        if marker[0] == _END_OF_IMAGE:
            return at + 2
        offset = at + 2 + int.from_bytes(marker[1:])
    return None


def _find(peek: boxes.Peek, pattern: re.Pattern[bytes], offset: int) -> int | None:
    """The next match. It peeks in small steps, so that a live stream is not kept waiting."""
    wanted = offset + 1
    while wanted <= _MAX_STILL_BYTES and len(data := peek(wanted)) > offset:
        if found := pattern.search(data, offset):
            return found.start()
        if len(data) < wanted:
            break
        offset, wanted = max(offset, len(data) - 8), len(data) + 1 + len(data) // 16
    return None
