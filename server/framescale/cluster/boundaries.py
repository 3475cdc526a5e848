"""Proof that a piece was decoded as it would have been in one run through the whole video."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from framescale.cluster.pieces import Unsplittable
from framescale.engine import FrameFormat
from framescale.media.libav import Frame


@dataclass(frozen=True)
class FrameChecksum:
    pts: float | None
    time: float
    format: FrameFormat
    crc: int

    @classmethod
    def of(cls, frame: Frame) -> FrameChecksum:
        crc = 0
        for plane in frame.planes:
            crc = zlib.crc32(plane.tobytes(), crc)
        return cls(frame.pts, frame.time, frame.format, crc)


class BoundaryCheck:
    """Compares each piece's first frames with what its predecessor saw of them, in whatever order they come.

    The first piece's predecessor is the coordinator, which decodes the video's first frame.
    """

    def __init__(self, first: FrameChecksum) -> None:
        self._heads: dict[int, Sequence[FrameChecksum]] = {}
        self._tails: dict[int, Sequence[FrameChecksum]] = {0: (first,)}

    def add(self, number: int, head: Sequence[FrameChecksum], tail: Sequence[FrameChecksum]) -> None:
        self._heads[number], self._tails[number + 1] = head, tail
        for boundary in (number, number + 1):
            if boundary in self._heads and boundary in self._tails:
                expected, found = self._tails.pop(boundary), self._heads.pop(boundary)
                if not expected or list(expected) != list(found[: len(expected)]):
                    raise Unsplittable("its frames or their times depend on what precedes a key frame")
