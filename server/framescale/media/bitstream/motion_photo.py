"""The clip that a phone appends to a still."""

import re

from framescale.media.bitstream import boxes

JPEG_MAGIC = b"\xff\xd8\xff"

_MAX_STILL_BYTES = 32 << 20
_JPEG_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_CLIP = re.compile(rb"\0\0\0[\x10-\xff]ftyp")
_PICTURE_OR_CLIP = re.compile(rb"\xff\xd8\xff|" + _CLIP.pattern)
_START_OF_FRAME, _END_OF_IMAGE = (0xC0, 0xC1, 0xC2, 0xC3), 0xD9
_TRAILERS = (b"mpvd", b"sefd")
# A depth map, a gain map or a second view follows a still that has one of these.
_COMPANION_MARKS = (b"MPF\0", b"GContainer", b"photos/1.0/container")


def clip_offset(peek: boxes.Peek) -> int | None:
    """Return where the video begins in an input that begins with a picture: 0 for a stream of pictures."""
    return _after_jpegs(peek) if peek(3).startswith(JPEG_MAGIC) else _in_trailer(peek)


def _in_trailer(peek: boxes.Peek) -> int | None:
    """Return the offset of the clip in a HEIF file.

    Google gives it a box of its own, and Samsung puts it among other data.
    """
    for at, box in boxes.walk(peek, _MAX_STILL_BYTES):
        if box.type in _TRAILERS and (clip := _find(peek, _CLIP, at + box.length)) is not None:
            return clip
    return None


def _after_jpegs(peek: boxes.Peek) -> int | None:
    """Return the offset of the clip that follows a JPEG, skipping any thumbnail or depth map between them.

    Returns 0 if the input is a series of JPEGs of one size, which is a video in itself.
    """
    end, size = _jpeg_end_and_size(peek, 0)
    has_companions = end and any(mark in peek(end)[:end] for mark in _COMPANION_MARKS)
    repeats = 0
    while end and repeats < 2 and (start := _find(peek, _PICTURE_OR_CLIP, end)) is not None:
        if peek(start + 1)[start] == 0:
            return start
        before = size
        end, size = _jpeg_end_and_size(peek, start)
        repeats += size == before and not has_companions
    return 0 if repeats else None


def _jpeg_end_and_size(peek: boxes.Peek, start: int) -> tuple[int | None, bytes]:
    """Return the offset after the EOI marker, and the bytes that state the picture's height and width.

    Segments are skipped whole, as one may hold a thumbnail.
    """
    offset, size = start + 2, b""
    while (at := _find(peek, _JPEG_MARKER, offset)) is not None:
        marker = peek(at + 4)[at + 1 : at + 4]
        if marker[0] == _END_OF_IMAGE:
            return at + 2, size
        if marker[0] in _START_OF_FRAME:
            size = peek(at + 9)[at + 5 : at + 9]
        offset = at + 2 + int.from_bytes(marker[1:])
    return None, size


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
