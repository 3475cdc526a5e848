"""Which frames and packets belong to the output, and where its time begins."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import av

from framescale.media.libav.frames import Frame
from framescale.media.libav.packets import TrackPacket

MAX_HELD_BYTES = 64 << 20
_SLACK = 0.0006
"""Matroska rounds times to a millisecond."""
_PRE_ROLL = 0.1
"""Sound from before a cut that a decoder needs in order to settle."""
_MAX_SKEW = 5.0
"""How far the sound may lag behind the video in a file."""


def skip_to(
    start: float, unit: float, items: Iterable[av.Packet[Any] | TrackPacket]
) -> Iterator[av.Packet[Any] | TrackPacket]:
    """Leave out, undecoded, the groups of pictures that end before `start`."""
    held: list[av.Packet[Any]] = []
    size, last_key = 0, -math.inf
    remaining = iter(items)
    for item in remaining:
        if isinstance(item, TrackPacket):
            if item.time + item.duration > start - _PRE_ROLL:
                yield item
            continue
        time = math.inf if item.pts is None else item.pts * unit
        if item.is_keyframe and time <= last_key:  # These times need repair, which takes every frame.
            time = math.inf
        if item.is_keyframe and time < start - _SLACK:
            held, size, last_key = [], 0, time
        held.append(item)
        size += item.size
        if time >= start or size > MAX_HELD_BYTES:
            break
    yield from held
    held.clear()
    yield from remaining


class Trimmer:
    """Keeps the frames that begin from `start` up to `end`, and moves all streams by one offset."""

    def __init__(
        self, start: float | None, end: float, sound: Mapping[int, float | None], interval: float
    ) -> None:
        """`sound` has the stated beginning of each audio stream that is kept."""
        self._start, self._end, self._sound, self._interval = start, end - _SLACK, sound, interval
        self._playing = set(sound)
        self._held: deque[TrackPacket] = deque()
        self._held_bytes = 0
        self.origin: float | None = None
        self.video_done = self._skipping = False

    def skip_pictures(self) -> None:
        """Want only the other streams, for the video was scaled elsewhere."""
        self.video_done = self._skipping = True

    def done(self, position: float) -> bool:
        """Whether nothing more is wanted, with the video's packets read as far as `position`."""
        return self.video_done and (not (self._playing or self._skipping) or position > self._end + _MAX_SKEW)

    def picture(self, picture: Frame) -> Iterator[Frame | TrackPacket]:
        end = picture.time + picture.duration
        if self._start is not None and picture.time < self._start - _SLACK:
            # A screen recording may hold one frame for a long while.
            if end - self._start <= max(0.25, 1.5 * self._interval):
                return
            picture = replace(picture, time=self._start, duration=end - self._start)
        if picture.time >= self._end:
            self.video_done = True
            return
        if end - self._end > 1.5 * self._interval:
            picture.duration = self._end + _SLACK - picture.time
        if self.origin is None:
            self.origin = self._origin(picture.time)
        picture.time -= self.origin
        yield picture
        while self._held:
            yield from self.parcel(self._held.popleft())

    def parcel(self, parcel: TrackPacket) -> Iterator[TrackPacket]:
        if parcel.time >= self._end:
            self._playing.discard(parcel.stream)
        elif self._start is not None and parcel.time + parcel.duration <= self._start - _PRE_ROLL:
            return
        elif self.origin is not None:
            parcel.time -= self.origin
            yield parcel
        else:
            self._held.append(parcel)
            self._held_bytes += parcel.bytes
            if self._held_bytes > MAX_HELD_BYTES:
                self.origin = self._origin(self._held[0].time)
                while self._held:
                    yield from self.parcel(self._held.popleft())

    @property
    def length(self) -> float:
        """Where the output ends, on its own clock."""
        return math.inf if self.origin is None else self._end + _SLACK - self.origin

    def _origin(self, first_frame: float) -> float:
        stated = (
            time for time in self._sound.values() if time is not None and time > first_frame - _MAX_SKEW
        )
        heard = (
            parcel.time if (begins := self._sound[parcel.stream]) is None else max(parcel.time, begins)
            for parcel in self._held
            if parcel.stream in self._sound
        )
        earliest = min([first_frame, *stated, *heard])
        if self._start is None:
            return earliest
        return (
            first_frame if first_frame - self._start <= 1.5 * self._interval else max(earliest, self._start)
        )
