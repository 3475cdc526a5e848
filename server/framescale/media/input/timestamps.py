"""Repairing time. All times are in seconds."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from framescale.media.libav.frames import Frame
from framescale.media.model.context import Warnings
from framescale.media.model.events import WarningCode

_LONGEST_FRAME = 7200.0
"""No frame is meant to show for longer, and MP4 could not say so."""

_MAX_GAP = 10.0
_MAX_STEP_BACK = 0.1
_MAX_SKEW = 2.0
"""How far apart the streams of one program may be when they cross a splice."""
_MAX_OVERLAP = 0.05


def warn_of_repairs(warnings: Warnings) -> None:
    message = "The input's timestamps repeat, go back or jump, and were repaired."
    warnings.warn(WarningCode.TIMESTAMPS_REPAIRED, message)


@dataclass
class _StreamClock:
    shift: float
    last: float
    end: float


class Splicer:
    """Joins up a capture whose clock jumps, moving all its streams by the same amount."""

    def __init__(self) -> None:
        self._clocks: dict[int, _StreamClock] = {}
        self._shifts = deque([0.0], maxlen=4)
        self.jumps = 0

    @property
    def latest(self) -> float:
        """The shift for sparse streams, whose gaps say nothing."""
        return self._shifts[-1]

    def shift(self, stream: int, dts: float, pts: float, duration: float) -> float:
        """What to add to the times of this packet of sound or video."""
        clock = self._clocks.get(stream)
        if clock is None:
            clock = self._clocks[stream] = _StreamClock(self.latest, dts + self.latest, pts + self.latest)
        step = dts + clock.shift - clock.last
        if step < -_MAX_STEP_BACK or (step > _MAX_GAP and not self._others_reached(clock, dts + clock.shift)):
            clock.shift = self._shift_after_jump(clock, dts, pts)
        clock.last = dts + clock.shift
        clock.end = max(clock.end, pts + clock.shift + duration)
        return clock.shift

    def _others_reached(self, clock: _StreamClock, time: float) -> bool:
        """A stream that pauses while the others go on has not jumped."""
        return any(
            abs(time - other.last) < _MAX_SKEW for other in self._clocks.values() if other is not clock
        )

    def _shift_after_jump(self, clock: _StreamClock, dts: float, pts: float) -> float:
        for known in reversed(self._shifts):
            step = dts + known - clock.last
            near = step < _MAX_SKEW or self._others_reached(clock, dts + known)
            if known != clock.shift and step > -_MAX_SKEW / 4 and near:
                return known
        resume = max(clock.end, *(other.end - _MAX_OVERLAP for other in self._clocks.values()))
        self._shifts.append(resume - pts)
        self.jumps += 1
        return self.latest


class FrameClock:
    """Gives frames strictly rising times, and leaves alone those that have them."""

    def __init__(self, interval: float, tick: float) -> None:
        self._interval, self._tick = interval, tick
        self._last: float | None = None
        self._step = interval
        self._swapped: float | None = None
        self.repairs = 0

    def settle(self, picture: Frame, stamp: float | None, following: float | None) -> None:
        """Give a picture its time, and its duration up to the next."""
        stated = picture.duration if picture.duration <= _LONGEST_FRAME else 0.0
        picture.time = self.place(stamp, following, stated)
        until_next = 0.0 if following is None else following - picture.time
        picture.duration = until_next if 0 < until_next <= _LONGEST_FRAME else stated or self._interval

    def place(self, stamp: float | None, following: float | None, duration: float | None) -> float:
        """The time of a frame, from its own stamp and duration and the next frame's stamp, where known."""
        if self._swapped is not None:
            stamp, self._swapped = self._swapped, None
        time = (stamp or 0.0) if self._last is None else self._after(self._last, stamp, following)
        if self._last is not None and time - self._last > _LONGEST_FRAME:
            time = self._last + self._step
        self.repairs += self._last is not None and time != stamp
        self._last, self._step = time, duration or self._interval
        return time

    def _after(self, last: float, stamp: float | None, following: float | None) -> float:
        earliest = last + self._tick * 0.99
        expected = max(last + self._step, last + self._tick)
        if stamp is not None and stamp >= earliest:
            if following is None or not earliest <= following < stamp:
                return stamp
            if following > expected + self._step / 2:  # One stamp that is far ahead.
                return expected
            self._swapped = stamp  # Stamps in the order of decoding.
            return following
        if following is None or following >= expected + self._tick:
            return expected
        if following > last:
            return max((last + following) / 2, last + self._tick)
        if stamp is not None and stamp < following and last - stamp < 1:  # Let the stamps catch up.
            return last + max(self._step / 2, self._tick)
        return expected
