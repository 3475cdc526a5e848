"""Changing the frame rate."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace

from framescale.media.filters.selector import Selector
from framescale.media.libav import Frame, Item
from framescale.media.model.warnings import Warnings, too_fast
from framescale.media.plan import Pacing, PlannedOutput

_BURST_FRAMES = 4


def pacer_for(output: PlannedOutput, warnings: Warnings, origin: float | None = None) -> Selector | None:
    """`origin` is the time of the video's first frame, for a piece that begins later."""
    if output.pacing is None:
        return None
    if output.pacing.mode == "guarded":
        return _RateGuard(output.pacing, warnings, output.index)
    return _Pacer(output.pacing, origin, output.most_seconds)


class _Pacer(Selector):
    """The frame at each tick depends on times alone, so pieces of a video can be paced apart."""

    def __init__(self, pacing: Pacing, origin: float | None, duration: float | None) -> None:
        self._rate, self._slack, self._repeats = float(pacing.rate), pacing.slack, pacing.mode == "constant"
        self._origin, self._is_piece = origin or 0.0, origin is not None
        self._last: Frame | None = None
        self._next, self._end = 0, math.ceil(duration * self._rate - 1e-6) if duration else sys.maxsize

    def select(self, item: Item) -> Iterator[Item]:
        if not isinstance(item, Frame):
            yield item
            return
        if self._last is None and not self._is_piece:
            self._origin = item.time
        if self._last and self._repeats:  # With low latency, its duration was only a guess.
            yield from self._shown(self._last, self._tick(item.time))
        self._last, self._next = item, max(self._next, self._tick(item.time))
        yield from self._shown(item, self._tick(item.time + item.duration))

    def finish(self) -> Iterator[Item]:
        if self._last:  # The shortest video has a frame.
            yield from self._shown(self._last, 1)

    def _tick(self, time: float) -> int:
        """The first one that shows what begins at `time`."""
        return min(math.ceil((time - self._origin - self._slack) * self._rate), self._end)

    def _shown(self, frame: Frame, until: int) -> Iterator[Frame]:
        while self._next < until:
            tick, self._next = self._next, self._next + 1 if self._repeats else until
            yield replace(
                frame, time=self._origin + tick / self._rate, duration=(self._next - tick) / self._rate
            )


class _RateGuard(Selector):
    """A leaky bucket: jitter passes, and a sustained rate above the limit does not."""

    def __init__(self, pacing: Pacing, warnings: Warnings, output: int) -> None:
        self._pacing, self._warnings, self._output = pacing, warnings, output
        self._interval, self._due = float(1 / pacing.rate), -math.inf

    def select(self, item: Item) -> Iterator[Item]:
        if isinstance(item, Frame):
            self._due = max(self._due, item.time - _BURST_FRAMES * self._interval)
            if item.time + item.duration < self._due + self._interval:
                if self._pacing.implied:
                    self._warnings.warn(*too_fast(int(self._pacing.rate)), self._output)
                return
            self._due += self._interval
        yield item
