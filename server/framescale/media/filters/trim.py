"""Which frames and packets belong to the output, and where its time begins."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from framescale.media.libav import Frame, Item, TrackPacket

MAX_HELD_BYTES = 64 << 20
_SLACK = 0.0006
"""Matroska rounds times to a millisecond."""
_PRE_ROLL = 0.1
"""Audio from before a cut that a decoder needs in order to settle."""
_MAX_SKEW = 5.0
"""How far the audio may lag behind the video in a file."""


def is_before(packet: TrackPacket, start: float | None) -> bool:
    """Return whether a packet ends too early to be needed by an output that begins at `start`."""
    return start is not None and packet.time + packet.duration <= start - _PRE_ROLL


class Trimmer:
    """Keeps the frames that begin from `start` up to `end`, and moves all streams by one offset."""

    def __init__(
        self,
        start: float | None,
        end: float,
        interval: float,
        origin: float | None = None,
        *,
        patient: bool = False,
    ) -> None:
        """`origin` is the input time that becomes 0 in the output. By default the first frame and audio
        decide it.

        With `patient`, reading goes on until each audio track has begun, because a file may store its audio
        last.
        """
        self._patient = patient
        self._heard: set[int] = set()
        """The streams that have had a packet while the video was still wanted."""
        self._start, self._end, self._interval, self.origin = start, end - _SLACK, interval, origin
        self._audio: Mapping[int, float | None] = {}
        self._playing: set[int] = set()
        self._held: deque[TrackPacket] = deque()
        self._held_bytes = 0
        self.video_done = self._skipping = False

    def trim(self, items: Iterable[Item], audio: Mapping[int, float | None]) -> Iterator[Item]:
        """Yield the items that fall inside the range.

        `audio` maps each audio stream's index to its stated start time.
        """
        self.expect(audio)
        for item in items:
            yield from self.take(item)

    def expect(self, audio: Mapping[int, float | None]) -> None:
        """Register the audio streams to keep. `audio` maps each stream's index to its stated start time."""
        self._audio, self._playing = audio, set(audio)

    def take(self, item: Item) -> Iterator[Item]:
        """Yield what is kept of one item, and any packets that have waited for it."""
        return self._frame(item) if isinstance(item, Frame) else self._packet(item)

    def skip_frames(self) -> None:
        """From now on pass only the other streams' packets: the video is decoded elsewhere."""
        self.video_done = self._skipping = True

    def done(self, position: float) -> bool:
        """Whether nothing more is wanted, with the video's packets read as far as `position`."""
        return (self.video_done and not (self._playing or self._skipping)) or self.is_past(position)

    def is_past(self, position: float) -> bool:
        """Whether no stream can still have anything that is wanted."""
        if self._patient and self._playing - self._heard:
            return False
        return self.video_done and position > self._end + _MAX_SKEW

    def _frame(self, frame: Frame) -> Iterator[Item]:
        end = frame.time + frame.duration
        if self._start is not None and frame.time < self._start - _SLACK:
            # A screen recording may hold one frame for a long while.
            gone = end + frame.linger
            if gone - self._start <= (0 if frame.linger else max(0.25, 1.5 * self._interval)):
                return
            end = max(end, self._start + self._interval)
            frame = replace(frame, time=self._start, duration=end - self._start, linger=max(gone - end, 0))
        if frame.time >= self._end:
            self.video_done = True
            return
        if end - self._end > 1.5 * self._interval:
            frame.duration = self._end + _SLACK - frame.time
        frame.linger = min(frame.linger, max(self._end - end, 0))
        if self.origin is None:
            self.origin = self._origin(frame.time)
        frame.time -= self.origin
        yield frame
        while self._held:
            yield from self._packet(self._held.popleft())

    def _packet(self, packet: TrackPacket) -> Iterator[TrackPacket]:
        if not self.video_done:
            self._heard.add(packet.stream)
        if packet.time >= self._end:
            self._playing.discard(packet.stream)
        elif is_before(packet, self._start):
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
