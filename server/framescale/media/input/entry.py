"""Where the decoding of a job that has a start begins."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import av

from framescale.media.libav import Frame, Item, TrackPacket

_NEIGHBOURS = 0.1
"""Seconds of frames before a cut that deinterlacing may need."""


class Entry(NamedTuple):
    """The key frame at which decoding begins."""

    position: int | None
    pts: int | None
    is_sought: bool
    """It was found by seeking, and not by reading past the packets before it."""

    def onwards(
        self, items: Iterable[av.Packet[Any] | TrackPacket]
    ) -> Iterator[av.Packet[Any] | TrackPacket]:
        """Leave out the video's packets before this one."""
        remaining = iter(items)
        for item in remaining:
            if isinstance(item, TrackPacket):
                yield item
            elif (item.pos, item.pts) == (self.position, self.pts):
                yield item
                break
        yield from remaining


def from_near(start: float, items: Iterable[Item]) -> Iterator[Item]:
    """Leave out the frames well before `start`, so that the job is planned by one that it keeps.

    This is for an input without an `Entry`. If it ends before `start`, its last frame is given.
    """
    last: Frame | None = None
    for item in items:
        if isinstance(item, Frame) and item.time + item.duration < start - _NEIGHBOURS:
            last = item
            continue
        if isinstance(item, Frame):
            last = None
        yield item
    if last:
        yield last
