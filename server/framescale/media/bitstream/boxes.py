"""Just enough of the box syntax of MP4 and QuickTime."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

MAX_HEADER_BYTES = 16
_FIRST_BOXES = (b"ftyp", b"styp", b"moov", b"mdat", b"free", b"skip", b"wide", b"pnot")


class Header(NamedTuple):
    type: bytes
    size: int | None
    """Of the whole box; `None` if it runs to the end of the file."""
    length: int
    """Of the header itself."""


def begins(data: bytes) -> bool:
    return data[4:8] in _FIRST_BOXES


def header(data: bytes, offset: int = 0) -> Header | None:
    """The header at `offset`, or `None` if there is no valid and complete one."""
    size, kind, length = int.from_bytes(data[offset : offset + 4]), data[offset + 4 : offset + 8], 8
    if size == 1:
        size, length = int.from_bytes(data[offset + 8 : offset + 16]), 16
    if (
        len(data) < offset + length
        or 0 < size < length
        or not (kind.isascii() and kind.decode().isprintable())
    ):
        return None
    return Header(kind, size or None, length)


def find_all(data: bytes, *path: bytes) -> Iterator[bytes]:
    """The contents of every box along a path of types."""
    if not path:
        yield data
        return
    offset = 0
    while found := header(data, offset):
        end = len(data) if found.size is None else offset + found.size
        if found.type == path[0]:
            yield from find_all(data[offset + found.length : end], *path[1:])
        offset = end
