"""Proof that a piece was decoded as it would have been in one run through the whole video."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from framescale.cluster.pieces import Unsplittable
from framescale.media.libav.frames import Frame, FrameFormat, planes_of


@dataclass(frozen=True)
class FrameChecksum:
    """What one decoded frame was."""

    stamp: float
    time: float
    """The stamp, or its repair."""
    look: FrameFormat
    checksum: int

    @classmethod
    def of(cls, picture: Frame, stamp: float) -> FrameChecksum:
        checksum = 0
        for plane in planes_of(picture.frame, picture.look.pixels):
            checksum = zlib.crc32(plane.tobytes(), checksum)
        return cls(stamp, picture.time, picture.look, checksum)


class BoundaryCheck:
    """Compares each piece's first frames with what its predecessor saw of them, in whatever order they come.

    The first piece's predecessor is the submitter, which decodes the video's first frame.
    """

    def __init__(self, first: FrameChecksum) -> None:
        self._heads: dict[int, Sequence[FrameChecksum]] = {}
        self._tails: dict[int, Sequence[FrameChecksum]] = {0: (first,)}

    def add(self, number: int, head: Sequence[FrameChecksum], tail: Sequence[FrameChecksum]) -> None:
        self._heads[number], self._tails[number + 1] = head, tail
        for seam in (number, number + 1):
            if seam in self._heads and seam in self._tails:
                expected, found = self._tails.pop(seam), self._heads.pop(seam)
                if not expected or list(expected) != list(found[: len(expected)]):
                    raise Unsplittable("its frames or their times depend on what precedes a key frame")
