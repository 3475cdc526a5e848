"""Which of a video's packets must be decoded to show the moments of a schedule. Nothing here decodes."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, dropwhile
from typing import Any, NamedTuple

import av

from framescale.media.filters import MAX_HELD_BYTES
from framescale.media.input.timestamps import LONGEST_FRAME
from framescale.media.input.video_source import VideoSource
from framescale.media.model.schedule import EPSILON, Schedule

_REORDERING = 40
"""More frames than any codec moves one by."""
_AHEAD, _LEAST_AHEAD, _AHEAD_BYTES = 2 * _REORDERING, 24, 32 << 20
_SEEK_SECONDS, _SEEK_TRIES = 1.0, 4


class Unskippable(Exception):
    """Skipping might give other frames or times than a reading of everything."""


class Method(NamedTuple):
    neighbours: bool
    """Decode whole stretches around each frame, and not only what it refers to."""
    seeks: bool
    """Move in the container, and not only past its packets."""


class Step(NamedTuple):
    packet: av.Packet[Any]
    until: float | None
    """If its own picture is needed, when the next is shown, on the input's clock. Infinite for the last."""


@dataclass
class Run:
    """Packets from a key frame on. The decoder must be drained before the next run is asked for."""

    key: av.Packet[Any]
    steps: Iterator[Step]
    is_first: bool
    is_last: bool = False
    """It has the video's last frame. That is known only once its steps have been taken."""


def methods(source: VideoSource, deinterlaces: bool, contiguous: bool) -> list[Method]:
    """Those that may work, the quickest first."""
    opening, format = source.opening, source.track.container
    if format.elementary or not opening or not source.data.seekable():
        return []
    if source.spec.interlace == "telecine":  # Which frames are dropped depends on all before them.
        return []
    stamps = [packet.pts or 0 for packet in opening]
    # Frames that are reordered while their timestamps are not may each have another's.
    doubtful = _lacks_pts(source) or (source.decoder.context.reorder_depth and stamps == sorted(stamps))
    neighbours = bool(contiguous or doubtful or (deinterlaces and source.first.av_frame.interlaced_frame))
    seeks = format.seeks_exactly
    return list(dict.fromkeys((Method(neighbours, seeks), Method(True, seeks), Method(True, False))))


def _lacks_pts(source: VideoSource) -> bool:
    return source.track.lacks_pts or any(packet.pts is None for packet in source.opening or ())


class Skipper:
    """It looks ahead at the packets' times, and holds a group's packets until one of them is needed."""

    def __init__(self, source: VideoSource, origin: float, schedule: Schedule, method: Method) -> None:
        self._source, self._origin, self._schedule, self._method = source, origin, schedule, method
        self._unit, self._by_dts = float(source.track.time_base), _lacks_pts(source)
        # Packets before and after a wanted one. Each may be a field, and a decoding time is only near.
        self._before, self._after = (20, 20) if self._by_dts else (3, 6) if method.neighbours else (0, 0)
        self._packets = self._from_key_frame()
        self._first: av.Packet[Any] | None = None
        self._ahead: deque[tuple[av.Packet[Any], float | None]] = deque()
        """With the time of each that shows a picture, on the input's clock."""
        self._times: list[float] = []
        """Those, and some before them, in order."""
        self._bytes = self._overtaken = 0
        self._sought = -math.inf
        self._exhausted = False

    def __iter__(self) -> Iterator[Run]:
        steps = self._steps()

        def of_run(run: Run, step: Step | None) -> Generator[Step, None, None]:
            while step:
                run.is_last |= step.until == math.inf and self._exhausted
                yield step
                step = next(steps, None)

        for first in filter(None, steps):
            run = Run(first.packet, iter(()), first.packet is self._first)
            with closing(of_run(run, first)) as run.steps:
                yield run

    def ends_near(self, time: float) -> bool:
        """Whether every packet has been read, and the frame at `time` is among the last."""
        return self._exhausted and self._around(time, 0, self._after)[1] == math.inf

    def _steps(self) -> Iterator[Step | None]:
        """`None` ends a run."""
        held: list[Step] = []
        size, running = 0, False
        while self._fill():
            packet, time = self._ahead.popleft()
            self._bytes -= packet.size
            if packet.is_keyframe and (held or not running) and not self._leading_are_needed(packet):
                held, size, running = [], 0, False
                yield None
                if self._seek(self._time(packet)):
                    continue
            until = self._around(time, 0, 0)[1] if time is not None and self._is_needed(time) else None
            held.append(Step(packet, until))
            size += packet.size + 256
            if until is not None or size > MAX_HELD_BYTES or self._changes_decoder(packet):
                # After a key frame alone, a seek costs little even if it should lead back to that frame.
                is_lone_key = not (running or self._method.neighbours) and len(held) == 1
                yield from held
                held, size, running = [], 0, True
                if is_lone_key and until is not None and self._seek(until):
                    running = False
                    yield None
            elif time is not None and self._is_over(time):
                return

    def _changes_decoder(self, packet: av.Packet[Any]) -> bool:
        kinds = {each.data_type for each in packet.iter_sidedata()}
        return packet is not self._first and not kinds.isdisjoint(("new_extradata", "palette"))

    def _around(self, time: float, earlier: int, later: int) -> tuple[float, float]:
        """From so many frames before the one at `time` to the end of so many after it."""
        times, index = self._times, bisect_left(self._times, time)
        end = index + later + 1
        since = times[min(max(index - earlier, 0), len(times) - 1)]
        return since, times[end] if end < len(times) else math.inf

    def _wanted_from(self, time: float) -> float:
        return self._origin + self._schedule.first_from(time - self._origin)

    def _is_needed(self, time: float) -> bool:
        since, until = self._around(time, self._after, self._before)
        return self._wanted_from(since) < until

    def _is_over(self, time: float) -> bool:
        if self._wanted_from(time) < math.inf:
            return False
        return not any(each is not None and self._is_needed(each) for _, each in self._ahead)

    def _leading_are_needed(self, key: av.Packet[Any]) -> bool:
        """In an open group of pictures, frames that follow the key frame refer to the group before it."""
        shown = self._time(key)
        return any(each is not None and each < shown and self._is_needed(each) for _, each in self._ahead)

    def _seek(self, time: float) -> bool:
        """Move to the key frame of the next frame that is wanted from `time` on, if that is far ahead."""
        if not self._method.seeks or self._exhausted or not self._times:
            return False
        source = self._source
        goal = (
            self._wanted_from(self._around(time, self._after, 0)[0])
            - 2 * self._before * source.track.interval
        )
        if not max(self._times[-1], self._sought) + _SEEK_SECONDS < goal < math.inf:
            return False
        self._ahead.clear()
        self._times, self._bytes, self._overtaken, self._sought = [], 0, 0, goal
        ticks = math.floor(goal / self._unit)
        for _ in range(_SEEK_TRIES):  # MP4 seeks by decoding time, so its key frame may be shown too late.
            try:
                source.container.seek(ticks, stream=source.video)
            except av.FFmpegError:
                break
            if (key := next(packets := self._from_key_frame(), None)) is None:
                break
            if self._time(key) <= goal:
                self._packets = chain([key], packets)
                return True
            ticks = min(ticks, ticks if key.dts is None else key.dts) - round(_SEEK_SECONDS / self._unit) - 1
        raise Unskippable

    def _from_key_frame(self) -> Iterator[av.Packet[Any]]:
        return dropwhile(lambda packet: not packet.is_keyframe, self._source.packets())

    def _fill(self) -> bool:
        ahead = self._ahead
        while not self._exhausted and len(ahead) < (_AHEAD if self._bytes < _AHEAD_BYTES else _LEAST_AHEAD):
            if (packet := next(self._packets, None)) is None:
                self._exhausted = True
                break
            if self._first is None:
                self._first = packet
            # A seek may pass such a packet, and runs may go to several decoders.
            if (self._method.seeks or not self._method.neighbours) and self._changes_decoder(packet):
                raise Unskippable
            ahead.append((packet, self._place(packet)))
            self._bytes += packet.size
        return bool(ahead)

    def _time(self, packet: av.Packet[Any]) -> float:
        ticks = packet.dts if self._by_dts else packet.pts
        if ticks is None:
            raise Unskippable
        return ticks * self._unit

    def _place(self, packet: av.Packet[Any]) -> float | None:
        """Timestamps that need repair are refused, as a repair depends on every frame before."""
        if not self._source.decoder.shows(packet):
            return None
        time, times = self._time(packet), self._times
        if time < self._origin - EPSILON and len(times) <= 1:
            return None
        later = len(times) - (index := bisect_left(times, time))
        self._overtaken = self._overtaken + 1 if later else 0
        if later:
            if packet.is_keyframe or times[index] == time or max(later, self._overtaken) > _REORDERING:
                raise Unskippable
        elif times and time - times[-1] > LONGEST_FRAME:
            raise Unskippable
        times.insert(index, time)
        del times[: -2 * _AHEAD]
        self._source.damage.reach(times[-1], self._source.track.interval)
        return time
