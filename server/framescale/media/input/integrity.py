"""Whether a container is all there. FFmpeg takes a missing end for the end, and skips what it cannot parse.

A check is a generator that asks for `(offset, count)`, never going back, and is sent those bytes, or fewer at
the end of the input. So one check serves a file, by seeking, and a pipe, as its bytes go by.
"""

import re
from collections.abc import Generator
from dataclasses import dataclass

from framescale.media.bitstream import boxes, ebml
from framescale.media.bitstream.crc import crc32
from framescale.media.input.detect import ASF_MAGIC, MXF_MAGIC


@dataclass(frozen=True)
class Defect:
    cut_short: bool
    """It is truncated; otherwise part of it does not parse."""
    open_ended: bool = False
    """The container is a live recording, which states no length."""
    after_the_frames: bool = False


Check = Generator[tuple[int, int], bytes, Defect | None]

_CUT, _BROKEN = Defect(cut_short=True), Defect(cut_short=False)
_ASF_FILE_PROPERTIES = b"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"
_ASF_PACKET_MARK = b"\x82"
_GIF_FRAME = re.compile(rb"!\xf9\x04....\0[,!]", re.S)
_GIF_LABELS = (b"\x01", b"\xf9", b"\xfe", b"\xff")
_CUES = 0x1C53BB6B
_IN_CLUSTER = {0xE7, 0x5854, 0xA7, 0xAB, 0xA3, 0xA0, 0xAF, 0xEC, 0xBF}
_IN_SEGMENT = {0x114D9B74, 0x1549A966, ebml.TRACKS, _CUES, 0x1941A469, 0x1043A770, 0x1254C367, ebml.EBML}


def check(head: bytes) -> Check:
    if boxes.begins(head):
        return (yield from _movie())
    for magic, steps in _CHECKS.items():
        if head.startswith(magic):
            return (yield from steps())
    return None


def _after(offset: int, count: int) -> Generator[tuple[int, int], bytes, bytes | None]:
    """The bytes from `offset` on, or `None` if the input ends before it."""
    if not offset:
        return (yield 0, count)
    data = yield offset - 1, count + 1
    return data[1:] if data else None


def _movie() -> Check:
    offset, last = 0, b""
    fragmented = indexed = False
    while data := (yield from _after(offset, boxes.MAX_HEADER_BYTES)):
        box = boxes.header(data)
        if box is None:
            # Cameras append data of their own to finished files.
            return Defect(len(data) < 8) if fragmented and not indexed and any(data) else None
        if box.size is None:
            return None
        if fragmented and (last not in (b"moof", b"mdat") if box.type == b"mdat" else last == b"moof"):
            return _BROKEN
        fragmented |= box.type == b"moof"
        indexed |= box.type == b"mfra"
        offset, last = offset + box.size, box.type
    if data is None and last not in (b"mdat", b"moov", b"moof"):
        return _BROKEN if fragmented and not indexed else None
    return _CUT if data is None or last == b"moof" else None


def _matroska() -> Check:
    offset = 0
    end: int | None = None
    clustered = indexed = False
    while end is None or offset < end:
        data = yield from _after(offset, ebml.MAX_HEADER_BYTES)
        if data == b"" and end is None:
            return None
        found = ebml.header(data or b"")
        if found is None and len(data or b"") < ebml.MAX_HEADER_BYTES:
            return Defect(cut_short=True, open_ended=end is None, after_the_frames=indexed)
        if found is None:
            return Defect(cut_short=False, after_the_frames=indexed)
        clustered |= found.id == ebml.CLUSTER
        indexed = clustered and found.id != ebml.CLUSTER and (indexed or found.id == _CUES)
        offset += found.length
        if found.id == ebml.SEGMENT:
            end = offset + found.size if found.size else None
        elif found.id != ebml.CLUSTER:
            if found.size is None or not (found.id in _IN_CLUSTER or found.id in _IN_SEGMENT):
                return Defect(cut_short=False, after_the_frames=indexed)
            offset += found.size
    if offset > end or (yield from _after(end, 0)) is None:
        return Defect(cut_short=offset == end, after_the_frames=indexed)
    return None


def _riff() -> Check:
    offset = 0
    while (data := (yield from _after(offset, 8))) and data.startswith(b"RIFF"):
        size = int.from_bytes(data[4:], "little")
        if size in (0, 0xFFFFFFFF):  # written to a pipe
            return None
        offset += 8 + size
    return _CUT if data is None else None


def _asf() -> Check:
    start, offset = int.from_bytes((yield 16, 8), "little"), 30
    while len(data := (yield offset, 96)) == 96 and not data.startswith(_ASF_FILE_PROPERTIES):
        offset += max(int.from_bytes(data[16:24], "little"), 24)
    if len(data) < 96 or data[88] & 1 or start < offset:  # A broadcast states no counts.
        return None
    count, size = int.from_bytes(data[56:64], "little"), int.from_bytes(data[92:96], "little")
    marks = set()
    for offset in range(start + 50, start + 50 + count * size, max(size, 16)):
        mark = yield offset, 1
        marks.add(mark)
        if not mark or (_ASF_PACKET_MARK in marks and len(marks) > 1):
            return Defect(cut_short=not mark)
    return _CUT if (yield from _after(start + 50 + count * size, 0)) is None else None


def _ogg() -> Check:
    offset, ended = 0, False
    while len(data := (yield offset, 27)) == 27 and data.startswith(b"OggS"):
        ended = bool(data[5] & 4)
        lengths = yield offset + 27, data[26]
        size = data[26] + sum(lengths)
        body = yield offset + 27, size
        if len(body) < size:
            return _CUT
        if not _checksum_holds(data, body):
            return _BROKEN
        offset += 27 + size
    return None if ended else Defect(cut_short=len(data) < 27, open_ended=not data)


def _checksum_holds(header: bytes, body: bytes) -> bool:
    page = header[:22] + bytes(4) + header[26:] + body
    return crc32(page, from_ones=False) == int.from_bytes(header[22:26], "little")


def _flash() -> Check:
    offset = max(int.from_bytes((yield 5, 4)), 9) + 4
    while data := (yield from _after(offset, 11)):
        if data[0] & 0x1F not in (8, 9, 15, 18):  # audio, video and scripts
            return _BROKEN
        offset += 11 + int.from_bytes(data[1:4]) + 4
    return _CUT if data is None else None


def _ivf() -> Check:
    """Some writers state the frames and others the duration, so the header's figure only excuses a defect."""
    offset, frames, stated = 32, 0, int.from_bytes((yield 24, 4), "little")
    while (data := (yield from _after(offset, 12))) and len(data) == 12:
        offset, frames = offset + 12 + int.from_bytes(data[:4], "little"), frames + 1
    return None if data == b"" else Defect(cut_short=True, after_the_frames=bool(data) and frames == stated)


def _mxf() -> Check:
    offset = 0
    first = yield 0, 64
    width = first[16] & 0x7F if first[16:17] > b"\x80" else 0
    footer = int.from_bytes(first[41 + width : 49 + width])
    while (data := (yield from _after(offset, 25))) and len(data) > 16 and data.startswith(MXF_MAGIC):
        width = data[16] & 0x7F if data[16] & 0x80 else 0
        offset += 17 + width + (int.from_bytes(data[17 : 17 + width]) if width else data[16])
    if data is None or offset <= footer:
        return Defect(cut_short=len(data or b"") <= 16)
    return None


def _gif() -> Check:
    def palette(flags: bytes) -> int:
        return 3 << (flags[0] & 7) + 1 if flags and flags[0] & 0x80 else 0

    offset, awaits_image = 13 + palette((yield 10, 1)), False
    while (kind := (yield offset, 2))[:1] in (b"!", b","):
        is_image, is_control = kind[:1] == b",", kind == b"!\xf9"
        if (is_control and awaits_image) or not (is_image or kind[1:] in _GIF_LABELS):
            return Defect(cut_short=len(kind) < 2)
        awaits_image = is_control or (awaits_image and not is_image)
        offset += 11 + palette((yield offset + 9, 1)) if is_image else 2
        while (block := (yield offset, 255 + 9))[:1] != b"\0":
            if not block:
                return _CUT
            # A damaged length swallows frames, and may well end on the boundary of a later one.
            if (frame := _GIF_FRAME.search(block)) and frame.start() <= block[0] and kind != b"!\xff":
                return _BROKEN
            offset += 1 + block[0]
        offset += 1
    if kind[:1] != b";":
        return Defect(cut_short=not kind)
    rest = yield offset + 1, 1 << 16
    return _BROKEN if _GIF_FRAME.search(rest) or rest.endswith(b"\0;") else None


_CHECKS = {
    ebml.MAGIC: _matroska,
    b"RIFF": _riff,
    ASF_MAGIC: _asf,
    b"OggS": _ogg,
    b"FLV": _flash,
    b"DKIF": _ivf,
    MXF_MAGIC: _mxf,
    b"GIF8": _gif,
}


class StreamChecker:
    """Runs a check on a pipe's bytes as they go by."""

    def __init__(self, steps: Check) -> None:
        self._steps = steps
        self._wanted: tuple[int, int] | None = None
        self._kept, self._offset = b"", 0
        self._defect: Defect | None = None
        self._send(None)

    def feed(self, data: bytes) -> None:
        if self._wanted is None:
            return
        self._kept += data
        while self._wanted and sum(self._wanted) <= self._offset + len(self._kept):
            self._answer(*self._wanted)
        passed = min(self._wanted[0] - self._offset, len(self._kept)) if self._wanted else len(self._kept)
        self._kept, self._offset = self._kept[passed:], self._offset + passed

    def finish(self) -> Defect | None:
        while self._wanted:
            self._answer(*self._wanted)
        return self._defect

    def _answer(self, offset: int, count: int) -> None:
        self._send(self._kept[offset - self._offset : offset - self._offset + count])

    def _send(self, data: bytes | None) -> None:
        try:
            self._wanted = next(self._steps) if data is None else self._steps.send(data)
        except StopIteration as done:
            self._wanted, self._defect = None, done.value
