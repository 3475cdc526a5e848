"""Just enough of the box syntax of MP4 and QuickTime."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

MAX_HEADER_BYTES = 16
FULL_BOX = bytes(4)
"""The version and flags, all zero, with which the contents of many boxes begin."""
SAMPLE_TABLE = (b"mdia", b"minf", b"stbl")
SAMPLE_DESCRIPTIONS = (*SAMPLE_TABLE, b"stsd")
"""The path from a track to the list of its sample entries, which follow eight bytes of header."""
_FIRST_BOXES = (b"ftyp", b"styp", b"moov", b"mdat", b"free", b"skip", b"wide", b"pnot")

Peek = Callable[[int], bytes]
"""Gives at least that many of the input's first bytes, or all if it is shorter."""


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


def walk(peek: Peek, limit: float = math.inf) -> Iterator[tuple[int, Header]]:
    """The offset and header of each box in a row that begins before `limit`."""
    offset = 0
    while offset < limit and (box := header(peek(offset + MAX_HEADER_BYTES), offset)):
        yield offset, box
        if box.size is None:
            return
        offset += box.size


def find_all(data: bytes, *path: bytes) -> Iterator[bytes]:
    """The contents of every box along a path of types."""
    if not path:
        yield data
        return
    for kind, content in children(data):
        if kind == path[0]:
            yield from find_all(content, *path[1:])


def find(data: bytes, *path: bytes) -> bytes:
    """Return the contents of the first box along a path of types, or no bytes if there is none."""
    return next(find_all(data, *path), b"")


def box(kind: bytes, *content: bytes) -> bytes:
    body = b"".join(content)
    return (len(body) + 8).to_bytes(4) + kind + body


def children(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type and the contents of each top-level box in `data`."""
    for offset, each in walk(lambda _: data):
        yield each.type, data[offset + each.length : each.size and offset + each.size]
