"""Rate control by real time, for encoders that assume a constant frame rate. Nothing here encodes.

An encoder is told a frame rate, and gives each frame the bitrate divided by it. Where the
real rate strays from that, a new encoder takes over at a key frame.
"""

from collections import deque
from collections.abc import Iterable

from framescale.media.model.frame_rate import FrameRates

BUFFER_SECONDS = 2.0
"""The size of the VBV buffer, in seconds of the maximum bitrate."""

_SLOWEST, _FASTEST = 0.01, 20000.0
_SHORTEST_RUN = 4.0
_TOLERANCE = 0.15
_GREATEST_BURST = 5
_FEW_FRAMES = 10
"""Below this frame rate, an encoder's look-ahead hides an overflow for longer than the buffer lasts."""


def _limited(fps: float) -> float:
    return min(max(fps, _SLOWEST), _FASTEST)


class AverageRate:
    """Every frame gets the same share, so that quality is even and the whole comes to the bitrate."""

    def __init__(self, rates: FrameRates, bitrate: int, *, accurate: bool) -> None:
        """An `accurate` encoder is taken to meet its target. Any other's bits are counted."""
        self._rates, self._bitrate, self._accurate = rates, bitrate, accurate
        self.fps = _limited(float(rates.mean))
        self.headroom = self.backoff = 1.0
        # In seconds' worth of the bitrate: what has been spent and what was due, now and at the last change.
        self._spent = self._due = 0.0
        self._frames = 0
        self._then = (0.0, 0.0, 0)

    def count(self, duration: float, bits: int) -> None:
        """Account for one encoded frame."""
        self._frames += 1
        self._spent += 1 / self.fps if self._accurate else bits / self._bitrate
        foreseen = self._rates.complete or self._frames < len(self._rates.times)
        self._due += float(1 / self._rates.mean) if foreseen else duration

    def next_fps(self, time: float, until: float) -> float | None:
        """A new frame rate to tell the encoder, if one is needed for the frames from `time` on."""
        spent, due = self._spent - self._then[0], self._due - self._then[1]
        debt = self._spent - self._due
        if max(spent, due) < _SHORTEST_RUN or abs(debt) < max(1.0, _TOLERANCE / 2 * self._due):
            return None
        wanted = min(max(1 - debt / max(self._due, 10.0), 0.5), 1.5)
        change = spent / max(due, 1e-3) / wanted
        if not self._accurate:  # A still picture takes few bits, whatever it is offered.
            real = (self._frames - self._then[2]) / max(due, 1e-3) / self.fps
            change = max(change, real / 2, min(real, 0.5))
        if not self._rates.complete:  # A burst that comes unforeseen must not get many times the rate.
            slowest = min(self._rates.peak / _GREATEST_BURST, self._rates.mean / 2)
            change = max(change, slowest / self.fps)
        if abs(change - 1) < _TOLERANCE:
            return None
        self._then = (self._spent, self._due, self._frames)
        return _limited(self.fps * change)

    def overshoot(self, frames: Iterable[tuple[float, int]]) -> float:
        """By what factor a whole video, as durations and bits, has too many bits."""
        durations, bits = zip(*frames, strict=True)
        return max(sum(bits) / (self._bitrate * sum(durations)), 1e-3)


class CappedRate:
    """Frames get the share that keeps the busiest second of their stretch under the bitrate."""

    def __init__(self, rates: FrameRates, bitrate: int, *, accurate: bool) -> None:
        self._rates, self._bitrate, self._accurate = rates, bitrate, accurate
        self.fps = _limited(rates.busiest(0.0, _SHORTEST_RUN) or float(rates.peak))
        if self.fps > rates.peak * 0.9:
            self.fps = float(rates.peak)
        self._excess = 0.0
        self.backoff = 1.0
        """By what factor an encoder that is not `accurate` has to be held back."""
        self._recent: deque[float] = deque(maxlen=16)
        self._changed_at = 0.0

    @property
    def headroom(self) -> float:
        """The part of the buffer that is free."""
        return 1 - self._excess / BUFFER_SECONDS

    def count(self, duration: float, bits: int) -> None:
        self._excess = max(self._excess + bits / self._bitrate - duration, 0)
        self._recent.append(duration)

    def next_fps(self, time: float, until: float) -> float | None:
        """As for `AverageRate`. The next call comes at `until`."""
        backoff, since = self.backoff, time - self._changed_at
        if not self._accurate and self.headroom < 0.4 and since >= _SHORTEST_RUN / 2:
            self.backoff, self._excess = min(backoff * 1.5, 64), 0.0
        elif self.headroom > 0.9 and since >= 3 * _SHORTEST_RUN:
            self.backoff = max(backoff / 1.5, 1.0)
        needed = self._rates.busiest(time, max(until, time + BUFFER_SECONDS))
        if needed is None:
            recent = len(self._recent) / max(sum(self._recent), 1e-3)
            needed = max(float(self._rates.peak), recent if len(self._recent) == self._recent.maxlen else 0)
        if backoff == self.backoff and self.fps / 2 <= needed <= self.fps * 1.1:
            return None
        self._changed_at = time
        return _limited(needed)

    def overshoot(self, frames: Iterable[tuple[float, int]]) -> float:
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


class SwitchedCappedRate(CappedRate):
    """For libvpx, which keeps to a buffer only at a constant rate, and is otherwise better without one."""

    def __init__(self, rates: FrameRates, bitrate: int) -> None:
        super().__init__(rates, bitrate, accurate=False)
        self.constant = True
        self._spent = self._seconds = 0.0

    def count(self, duration: float, bits: int) -> None:
        super().count(duration, bits)
        self._spent, self._seconds = self._spent + bits / self._bitrate, self._seconds + duration

    def next_fps(self, time: float, until: float) -> float | None:
        was_constant, used = self.constant, self._spent / max(self._seconds, 1e-3)
        if not self.constant:
            self.constant = self.headroom < 0.7 or self.fps < _FEW_FRAMES
        elif self._seconds >= _SHORTEST_RUN:
            self.constant = used > 0.5 or self.fps < _FEW_FRAMES or self.backoff > 1
        if self._seconds >= _SHORTEST_RUN or self.constant != was_constant:
            self._spent = self._seconds = 0.0
        if self.constant == was_constant:
            return super().next_fps(time, until)
        self._changed_at = time
        return super().next_fps(time, until) or self.fps


def next_gain(tries: list[tuple[float, float]]) -> float | None:
    """For a short video, from each gain on the bitrate that was tried and its overshoot: the next to try."""
    gain, overshoot = tries[-1]
    if abs(overshoot - 1) <= _TOLERANCE or len(tries) >= 5:
        return None
    over = [each for each, ratio in tries if ratio > 1]
    under = [each for each, ratio in tries if ratio < 1]
    if over and under:
        return float((min(over) * max(under)) ** 0.5)
    if len(tries) > 1 and abs(overshoot / tries[-2][1] - 1) < 0.03:  # It is at its finest or coarsest.
        return None
    return gain / min(max(overshoot ** (1 + 0.5 * len(tries) - 0.5), 1 / 4), 8)
