"""Whether a container is all there. FFmpeg takes a missing end for the end, and skips what it cannot parse.

A walk is a generator that asks for `(offset, count)`, never going back, and is sent those bytes, or fewer at
the end of the input. So one walk serves a file, by seeking, and a pipe, as its bytes go by.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

from framescale.media import ebml
from framescale.media.reading import boxes
from framescale.media.reading.sniffing import ASF_MAGIC


@dataclass(frozen=True)
class Flaw:
    cut_short: bool
    """Otherwise there is something that does not parse."""
    open_ended: bool = False
    """The container is a live recording, which states no length."""


Walk = Generator[tuple[int, int], bytes, Flaw | None]

_CUT, _BROKEN = Flaw(cut_short=True), Flaw(cut_short=False)
_ASF_FILE_PROPERTIES = b"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"
_IN_CLUSTER = {0xE7, 0x5854, 0xA7, 0xAB, 0xA3, 0xA0, 0xAF, 0xEC, 0xBF}
_IN_SEGMENT = {0x114D9B74, 0x1549A966, ebml.TRACKS, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367, ebml.EBML}


def walk(head: bytes) -> Walk:
    if boxes.begins(head):
        return (yield from _movie())
    if head.startswith(ebml.MAGIC):
        return (yield from _matroska())
    if head.startswith(b"RIFF"):
        return (yield from _riff())
    if head.startswith(ASF_MAGIC):
        return (yield from _asf())
    if head.startswith(b"OggS"):
        return (yield from _ogg())
    return None


def _after(offset: int, count: int) -> Generator[tuple[int, int], bytes, bytes | None]:
    """The bytes from `offset` on, or `None` if the input ends before it."""
    if not offset:
        return (yield 0, count)
    data = yield offset - 1, count + 1
    return data[1:] if data else None


def _movie() -> Walk:
    offset, last = 0, b""
    fragmented = False
    while data := (yield from _after(offset, boxes.MAX_HEADER_BYTES)):
        box = boxes.header(data)
        if box is None:
            # Cameras append data of their own to finished files.
            return Flaw(len(data) < 8) if fragmented and last != b"mfra" and any(data) else None
        if box.size is None:
            return None
        if fragmented and (box.type == b"mdat") != (last == b"moof") and last != b"mdat" != box.type:
            return _BROKEN
        fragmented |= box.type == b"moof"
        offset, last = offset + box.size, box.type
    return _CUT if last == b"moof" or (data is None and last in (b"mdat", b"moov")) else None


def _matroska() -> Walk:
    offset = 0
    end: int | None = None
    while end is None or offset < end:
        data = yield from _after(offset, ebml.MAX_HEADER_BYTES)
        if data == b"" and end is None:
            return None
        found = ebml.header(data or b"")
        if found is None and len(data or b"") < ebml.MAX_HEADER_BYTES:
            return Flaw(cut_short=True, open_ended=end is None)
        if found is None:
            return _BROKEN
        offset += found.length
        if found.id == ebml.SEGMENT:
            end = offset + found.size if found.size else None
        elif found.id != ebml.CLUSTER:
            if found.size is None or not (found.id in _IN_CLUSTER or found.id in _IN_SEGMENT):
                return _BROKEN
            offset += found.size
    if offset > end:
        return _BROKEN
    return _CUT if (yield from _after(end, 0)) is None else None


def _riff() -> Walk:
    offset = 0
    while (data := (yield from _after(offset, 8))) and data.startswith(b"RIFF"):
        size = int.from_bytes(data[4:], "little")
        if size in (0, 0xFFFFFFFF):  # written to a pipe
            return None
        offset += 8 + size
    return _CUT if data is None else None


def _asf() -> Walk:
    offset = 30
    while len(data := (yield offset, 92)) == 92:
        if data.startswith(_ASF_FILE_PROPERTIES):
            size, is_broadcast = int.from_bytes(data[40:48], "little"), data[88] & 1
            whole = is_broadcast or size <= offset or (yield from _after(size, 0)) is not None
            return None if whole else _CUT
        offset += max(int.from_bytes(data[16:24], "little"), 24)
    return None


def _ogg() -> Walk:
    offset = 0
    while data := (yield from _after(offset, 27)):
        if not data.startswith(b"OggS"[: len(data)]):
            return None
        if len(data) < 27:
            return _CUT
        offset += 27 + data[26] + sum((yield offset + 27, data[26]))
    return _CUT if data is None else None


class Follower:
    """Takes a walk along bytes that go by once."""

    def __init__(self, steps: Walk) -> None:
        self._steps = steps
        self._wanted: tuple[int, int] | None = None
        self._kept, self._offset = b"", 0
        self._flaw: Flaw | None = None
        self._send(None)

    def feed(self, data: bytes) -> None:
        if self._wanted is None:
            return
        self._kept += data
        while self._wanted and sum(self._wanted) <= self._offset + len(self._kept):
            self._answer(*self._wanted)
        passed = min(self._wanted[0] - self._offset, len(self._kept)) if self._wanted else len(self._kept)
        self._kept, self._offset = self._kept[passed:], self._offset + passed

    def finish(self) -> Flaw | None:
        while self._wanted:
            self._answer(*self._wanted)
        return self._flaw

    def _answer(self, offset: int, count: int) -> None:
        self._send(self._kept[offset - self._offset : offset - self._offset + count])

    def _send(self, data: bytes | None) -> None:
        try:
            self._wanted = next(self._steps) if data is None else self._steps.send(data)
        except StopIteration as done:
            self._wanted, self._flaw = None, done.value
