"""Just enough of EBML, the syntax of Matroska and WebM."""

from collections.abc import Iterator
from typing import NamedTuple

MAGIC = b"\x1a\x45\xdf\xa3"
MAX_HEADER_BYTES = 12

EBML, SEGMENT, CLUSTER, TRACKS, TRACK_ENTRY = 0x1A45DFA3, 0x18538067, 0x1F43B675, 0x1654AE6B, 0xAE
VIDEO, COLOUR = 0xE0, 0x55B0


class Header(NamedTuple):
    id: int
    size: int | None
    """Of the content; `None` where a live muxer left it open."""
    length: int
    """Of the header itself."""


def header(data: bytes, offset: int = 0) -> Header | None:
    """The header at `offset`, or `None` if there is no valid and complete one."""
    fields = []
    position = offset
    for longest in (4, 8):
        if position >= len(data):
            return None
        width = 9 - data[position].bit_length()
        if width > longest or position + width > len(data):
            return None
        fields.append(int.from_bytes(data[position : position + width]))
        position += width
    ones = (1 << 7 * width) - 1
    size = fields[1] & ones
    return Header(fields[0], None if size == ones else size, position - offset)


def children(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while found := header(data, offset):
        start = offset + found.length
        offset = len(data) if found.size is None else start + found.size
        yield found.id, data[start:offset]


def find(data: bytes, *path: int) -> bytes:
    """The content of the first element along a path of ids; empty if there is none."""
    for wanted in path:
        data = next((content for name, content in children(data) if name == wanted), b"")
    return data
