"""RateTarget a bitrate by the clock, with encoders that count frames. Nothing here encodes.

An encoder is told a pace, in frames a second, and gives each frame the bitrate divided by it. Where the
real pace strays from that, a new encoder takes over at a key frame.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from framescale.media.model.frame_rate import FrameRates

BUFFER_SECONDS = 2.0
"""A ceiling may be passed for as long as the excess fits in this much of it."""

_SLOWEST, _FASTEST = 0.01, 20000.0
_SHORTEST_RUN = 4.0
_TOLERANCE = 0.15
_GREATEST_BURST = 5
_FEW_FRAMES = 10
"""A second. With fewer, an encoder's look-ahead hides an overflow for longer than the buffer lasts."""


def _limited(pace: float) -> float:
    return min(max(pace, _SLOWEST), _FASTEST)


class Average:
    """Every frame gets the same share, so that quality is even and the whole comes to the bitrate."""

    def __init__(self, rates: FrameRates, bitrate: int, *, trusted: bool) -> None:
        """An encoder that is not `trusted` to keep to what it is told is judged by its bits."""
        self._rates, self._bitrate, self._trusted = rates, bitrate, trusted
        self.pace = _limited(float(rates.mean))
        self.room = self.restraint = 1.0
        # In seconds' worth of the bitrate: what has been spent and what was due, now and at the last change.
        self._spent = self._due = 0.0
        self._frames = 0
        self._then = (0.0, 0.0, 0)

    def count(self, duration: float, bits: int) -> None:
        """Of a frame that has been encoded."""
        self._frames += 1
        self._spent += 1 / self.pace if self._trusted else bits / self._bitrate
        foreseen = self._rates.complete or self._frames < len(self._rates.times)
        self._due += float(1 / self._rates.mean) if foreseen else duration

    def reconsider(self, time: float, until: float) -> float | None:
        """A new pace, if one is needed for the frames from `time` on."""
        spent, due = self._spent - self._then[0], self._due - self._then[1]
        debt = self._spent - self._due
        if max(spent, due) < _SHORTEST_RUN or abs(debt) < max(1.0, _TOLERANCE / 2 * self._due):
            return None
        wanted = min(max(1 - debt / max(self._due, 10.0), 0.5), 1.5)
        change = spent / max(due, 1e-3) / wanted
        if not self._trusted:  # A still picture takes few bits, whatever it is offered.
            real = (self._frames - self._then[2]) / max(due, 1e-3) / self.pace
            change = max(change, real / 2, min(real, 0.5))
        if not self._rates.complete:  # A burst that comes unforeseen must not get many times the rate.
            slowest = min(self._rates.peak / _GREATEST_BURST, self._rates.mean / 2)
            change = max(change, slowest / self.pace)
        if abs(change - 1) < _TOLERANCE:
            return None
        self._then = (self._spent, self._due, self._frames)
        return _limited(self.pace * change)

    def miss(self, frames: Iterable[tuple[float, int]]) -> float:
        """By what factor a whole video, as durations and bits, has too many bits."""
        durations, bits = zip(*frames, strict=True)
        return max(sum(bits) / (self._bitrate * sum(durations)), 1e-3)


class Ceiling:
    """Frames get the share that keeps the busiest second of their stretch under the bitrate."""

    def __init__(self, rates: FrameRates, bitrate: int, *, trusted: bool) -> None:
        self._rates, self._bitrate, self._trusted = rates, bitrate, trusted
        self.pace = _limited(rates.busiest(0.0, _SHORTEST_RUN) or float(rates.peak))
        if self.pace > rates.peak * 0.9:
            self.pace = float(rates.peak)
        self._excess = 0.0
        self.restraint = 1.0
        """By what factor an encoder that is not `trusted` has to be held back."""
        self._recent: deque[float] = deque(maxlen=16)
        self._changed_at = 0.0

    @property
    def room(self) -> float:
        """The part of the buffer that is free."""
        return 1 - self._excess / BUFFER_SECONDS

    def count(self, duration: float, bits: int) -> None:
        self._excess = max(self._excess + bits / self._bitrate - duration, 0)
        self._recent.append(duration)

    def reconsider(self, time: float, until: float) -> float | None:
        """The next chance to do so comes at `until`."""
        restraint, since = self.restraint, time - self._changed_at
        if not self._trusted and self.room < 0.4 and since >= _SHORTEST_RUN / 2:
            self.restraint, self._excess = min(restraint * 1.5, 64), 0.0
        elif self.room > 0.9 and since >= 3 * _SHORTEST_RUN:
            self.restraint = max(restraint / 1.5, 1.0)
        needed = self._rates.busiest(time, max(until, time + BUFFER_SECONDS))
        if needed is None:
            recent = len(self._recent) / max(sum(self._recent), 1e-3)
            needed = max(float(self._rates.peak), recent if len(self._recent) == self._recent.maxlen else 0)
        if restraint == self.restraint and self.pace / 2 <= needed <= self.pace * 1.1:
            return None
        self._changed_at = time
        return _limited(needed)

    def miss(self, frames: Iterable[tuple[float, int]]) -> float:
        """Above 1 by as much as the fullest moment overflows the buffer."""
        excess = worst = seconds = bits_since = 0.0
        for duration, bits in frames:
            bits_since += bits / self._bitrate
            excess += bits / self._bitrate
            if excess > BUFFER_SECONDS:
                worst = max(worst, 1.15 * bits_since / (seconds + BUFFER_SECONDS))
            excess, seconds = excess - duration, seconds + duration
            if excess <= 0:
                excess = seconds = bits_since = 0.0
        return max(worst, 1.0)


class SwitchedCeiling(Ceiling):
    """For libvpx, which keeps to a buffer only at a constant rate, and is otherwise better without one."""

    def __init__(self, rates: FrameRates, bitrate: int) -> None:
        super().__init__(rates, bitrate, trusted=False)
        self.constant = True
        self._spent = self._seconds = 0.0

    def count(self, duration: float, bits: int) -> None:
        super().count(duration, bits)
        self._spent, self._seconds = self._spent + bits / self._bitrate, self._seconds + duration

    def reconsider(self, time: float, until: float) -> float | None:
        was_constant, used = self.constant, self._spent / max(self._seconds, 1e-3)
        if not self.constant:
            self.constant = self.room < 0.7 or self.pace < _FEW_FRAMES
        elif self._seconds >= _SHORTEST_RUN:
            self.constant = used > 0.5 or self.pace < _FEW_FRAMES or self.restraint > 1
        if self._seconds >= _SHORTEST_RUN or self.constant != was_constant:
            self._spent = self._seconds = 0.0
        if self.constant == was_constant:
            return super().reconsider(time, until)
        self._changed_at = time
        return super().reconsider(time, until) or self.pace


def next_gain(tries: list[tuple[float, float]]) -> float | None:
    """For a short video, from each gain on the bitrate that was tried and its miss: the next to try."""
    gain, miss = tries[-1]
    if abs(miss - 1) <= _TOLERANCE or len(tries) >= 5:
        return None
    over = [each for each, missed in tries if missed > 1]
    under = [each for each, missed in tries if missed < 1]
    if over and under:
        return float((min(over) * max(under)) ** 0.5)
    if len(tries) > 1 and abs(miss / tries[-2][1] - 1) < 0.03:  # It is at its finest or coarsest.
        return None
    return gain / min(max(miss ** (1 + 0.5 * len(tries) - 0.5), 1 / 4), 8)
