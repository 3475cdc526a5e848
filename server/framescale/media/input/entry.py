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
    """Whether the job can seek to this key frame.

    Otherwise it must read and discard the packets before it.
    """

    def onwards(
        self, items: Iterable[av.Packet[Any] | TrackPacket]
    ) -> Iterator[av.Packet[Any] | TrackPacket]:
        """Yield the items, without the video packets that come before this key frame."""
        remaining = iter(items)
        for item in remaining:
            if isinstance(item, TrackPacket):
                yield item
            elif (item.pos, item.pts) == (self.position, self.pts):
                yield item
                break
        yield from remaining


def from_near(start: float, items: Iterable[Item]) -> Iterator[Item]:
    """Drop the frames well before `start`, so that the job is planned from a frame that it will keep.

    This is for an input that has to be decoded from its beginning. If the video ends before `start`, its
    last frame is yielded.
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
