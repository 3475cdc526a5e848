"""Which frames and packets belong to the output, and where its time begins."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import av

from framescale.media.libav import Frame, Item, TrackPacket

MAX_HELD_BYTES = 64 << 20
_SLACK = 0.0006
"""Matroska rounds times to a millisecond."""
_PRE_ROLL = 0.1
"""Audio from before a cut that a decoder needs in order to settle."""
_MAX_SKEW = 5.0
"""How far the audio may lag behind the video in a file."""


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
        if item.is_keyframe and time <= last_key:  # Repairing these timestamps needs every frame.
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

    def __init__(self, start: float | None, end: float, interval: float, origin: float | None = None) -> None:
        """`origin` is where the output's clock begins, if that is not to be found out."""
        self._start, self._end, self._interval, self.origin = start, end - _SLACK, interval, origin
        self._audio: Mapping[int, float | None] = {}
        self._playing: set[int] = set()
        self._held: deque[TrackPacket] = deque()
        self._held_bytes = 0
        self.video_done = self._skipping = False

    def trim(self, items: Iterable[Item], audio: Mapping[int, float | None]) -> Iterator[Item]:
        """`audio` has the stated beginning of each audio stream among the items."""
        self._audio, self._playing = audio, set(audio)
        for item in items:
            yield from self._frame(item) if isinstance(item, Frame) else self._packet(item)

    def skip_frames(self) -> None:
        """From now on pass only the other streams' packets: the video is decoded elsewhere."""
        self.video_done = self._skipping = True

    def done(self, position: float) -> bool:
        """Whether nothing more is wanted, with the video's packets read as far as `position`."""
        return (self.video_done and not (self._playing or self._skipping)) or self.is_past(position)

    def is_past(self, position: float) -> bool:
        """Whether no stream can still have anything that is wanted."""
        return self.video_done and position > self._end + _MAX_SKEW

    def _frame(self, frame: Frame) -> Iterator[Item]:
        end = frame.time + frame.duration
        if self._start is not None and frame.time < self._start - _SLACK:
            # A screen recording may hold one frame for a long while.
            if end - self._start <= max(0.25, 1.5 * self._interval):
                return
            frame = replace(frame, time=self._start, duration=end - self._start)
        if frame.time >= self._end:
            self.video_done = True
            return
        if end - self._end > 1.5 * self._interval:
            frame.duration = self._end + _SLACK - frame.time
        if self.origin is None:
            self.origin = self._origin(frame.time)
        frame.time -= self.origin
        yield frame
        while self._held:
            yield from self._packet(self._held.popleft())

    def _packet(self, packet: TrackPacket) -> Iterator[TrackPacket]:
        if packet.time >= self._end:
            self._playing.discard(packet.stream)
        elif self._start is not None and packet.time + packet.duration <= self._start - _PRE_ROLL:
            return
        elif self.origin is not None:
            packet.time -= self.origin
            yield packet
        else:
            self._held.append(packet)
            self._held_bytes += packet.bytes
            if self._held_bytes > MAX_HELD_BYTES:
                self.origin = self._origin(self._held[0].time)
                while self._held:
                    yield from self._packet(self._held.popleft())

    @property
    def length(self) -> float:
        """Where the output ends, on its own clock."""
        return math.inf if self.origin is None else self._end + _SLACK - self.origin

    def _origin(self, first_frame: float) -> float:
        stated = (
            time for time in self._audio.values() if time is not None and time > first_frame - _MAX_SKEW
        )
        heard = (
            packet.time if (begins := self._audio[packet.stream]) is None else max(packet.time, begins)
            for packet in self._held
            if packet.stream in self._audio
        )
        earliest = min([first_frame, *stated, *heard])
        if self._start is None:
            return earliest
        return (
            first_frame if first_frame - self._start <= 1.5 * self._interval else max(earliest, self._start)
        )
