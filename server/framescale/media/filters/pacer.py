"""Changing the frame rate."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace

from framescale.media.filters.captions import KeepingCaptions
from framescale.media.filters.selector import Selector, chained
from framescale.media.filters.tail import Tail
from framescale.media.libav import Frame, Item
from framescale.media.model.warnings import WarningCode, Warnings, too_fast
from framescale.media.plan import Pacing, PlannedOutput, Rendition

_BURST_FRAMES = 4
_PLAY = 0.3
"""The most by which removing jitter may move a frame, as a fraction of the interval between frames."""


def pacer_for(
    output: PlannedOutput, warnings: Warnings, origin: float | None = None, lag: float = 0.0
) -> Selector | None:
    """Return the filter that sets an output's frame rate and repeats its last frame, or `None` if it needs
    neither.

    For a piece of a split job, `origin` is the time of the whole video's first frame, and `lag` is the
    value of `Cadence.lag` at the piece's first frame.
    """
    video = output if isinstance(output, Rendition) else None
    tail = Tail(video) if video and (video.container.segmented or video.container.packet_bytes) else None
    if (pacing := output.pacing) is None:
        return tail
    pacer: Selector = _Pacer(pacing, output, warnings, origin, lag)
    if pacing.mode == "guarded":
        pacer = _RateGuard(pacing, warnings, output.index)
    return chained(tail, KeepingCaptions(pacer, eager=output.job.low_latency) if video else pacer)


class Cadence:
    """Removes jitter from frame times, which would otherwise make a change of frame rate drop frames
    unevenly.

    Frames get evenly spaced times for as long as those stay close to their real times. Beyond that, the
    corrected times follow the source's drift.
    """

    def __init__(self, interval: float, lag: float = 0.0) -> None:
        """`interval` is the even spacing to aim for, in seconds. With 0, no time is corrected."""
        self._interval = interval
        self.lag = lag
        """The seconds to add to the next frame's time."""

    def advance(self, duration: float) -> None:
        if interval := self._interval:
            lag = self.lag + round(duration / interval) * interval - duration
            self.lag = min(max(lag, -_PLAY * interval), _PLAY * interval)


class _Pacer(Selector):
    """The frame at each tick depends on times alone, so pieces of a video can be paced apart."""

    def __init__(
        self, pacing: Pacing, output: PlannedOutput, warnings: Warnings, origin: float | None, lag: float
    ) -> None:
        self._cadence, duration = Cadence(pacing.cadence, lag), output.most_seconds
        self._warnings, self._output = warnings, output.index
        self._is_to_keep_all = pacing.implied and pacing.mode == "constant"
        self._rate, self._slack, self._repeats = float(pacing.rate), pacing.slack, pacing.mode == "constant"
        self._origin, self._is_piece = origin or 0.0, origin is not None
        self._last: Frame | None = None
        self._first_tick = 0
        """The tick at which the last frame began."""
        self._next, self._end = 0, math.ceil(duration * self._rate - 1e-6) if duration else sys.maxsize

    def select(self, item: Item) -> Iterator[Item]:
        if not isinstance(item, Frame):
            yield item
            return
        if self._last is None and not self._is_piece:
            self._origin = item.time
        first = self._tick(item.time + self._cadence.lag)
        if self._last and self._repeats:  # With low latency, its duration was only a guess.
            yield from self._shown(self._last, first)
        if self._is_to_keep_all and self._last and first == self._first_tick:
            message = (
                f"Frames that came faster than {self._rate:.4g} a second were dropped; --fps keeps more."
            )
            self._warnings.warn(WarningCode.TIMING_LOST, message, self._output)
        self._first_tick = first
        self._last, self._next = item, max(self._next, first)
        self._cadence.advance(item.duration)
        yield from self._shown(item, self._tick(item.time + item.duration + self._cadence.lag))

    def finish(self) -> Iterator[Item]:
        """Make sure that the output has at least one frame.

        If it must keep every frame, add the last one too, however short it is.
        """
        if self._last:
            until = min(self._first_tick + 1, self._end) if self._is_to_keep_all else 1
            yield from self._shown(self._last, until)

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
