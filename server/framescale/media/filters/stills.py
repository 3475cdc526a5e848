"""Choosing the frames of stills, posters and sprite sheets."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import repeat

import numpy as np

from framescale.media.filters.convert import new_converter
from framescale.media.filters.selector import Selector
from framescale.media.libav import Frame, Item
from framescale.media.model.context import JobContext
from framescale.media.model.schedule import (
    AUDIO_OVERHANG,
    KeyFrameFinder,
    Listed,
    Moments,
    NearKeyFrames,
    Periodic,
    Schedule,
    Spread,
)
from framescale.media.model.warnings import WarningCode
from framescale.media.plan import Pictures

# Where a poster is looked for, as parts of the length. The opening, where titles come, is a last resort.
_OPENING = 0.1
_CANDIDATES = (0.0, 0.05, *(step / 40 for step in range(4, 40)))
# In seconds, where the length is unknown.
_OPENING_SECONDS = 3.0
_CANDIDATE_SECONDS = (
    *(step / 4 for step in range(12)),
    *(_OPENING_SECONDS * 1.1**step for step in range(96)),
)
_KEY_REACH, _KEY_REACH_SECONDS = 0.4, 12.0
"""A candidate moves to the next key frame if that is within both this part of the length and this time."""
_LUMA = np.array([0.2126, 0.7152, 0.0722])
_BLACK, _BRIGHT_ENOUGH, _CONTRAST_ENOUGH = 12.0, 48.0, 16.0


class StillSelector(Selector):
    """The frames that it gives have their times from `start`."""

    def __init__(self, schedule: Moments, start: float, origin: float | None) -> None:
        """The schedule counts from `origin`, by default the time of the first frame."""
        self.schedule, self._start, self.origin = schedule, start, origin
        self._last: Frame | None = None

    @property
    def done(self) -> bool:
        return self.schedule.due == math.inf

    @property
    def seen_until(self) -> float:
        """The time until which the latest frame stays on screen.

        Audio that outlasts it only briefly is ignored.
        """
        last = self._last
        return last.time + last.duration + last.linger * (last.linger > AUDIO_OVERHANG) if last else 0.0

    def select(self, item: Item) -> Iterable[Item]:
        if not isinstance(item, Frame):
            return ()
        if self.origin is None:
            self.origin = item.time
        time = item.time - self.origin
        if item.is_second_field and self._last:  # A still is the same with or without a video beside it.
            self._last = replace(self._last, duration=2 * item.duration, linger=item.linger)
        else:
            self._last = replace(item, time=time - self._start)
        return self._taken(self._last, self.schedule.take(time, item.duration))

    def finish(self) -> Iterable[Item]:
        if not (last := self._last):
            return ()
        time = self._start + last.time
        times = self.schedule.take(time, self.seen_until - last.time)
        return self._taken(last, times + self.schedule.rest(time + last.duration + last.linger))

    def _taken(self, frame: Frame, times: int) -> Iterable[Item]:
        return repeat(frame, times)


class _PosterSelector(StillSelector):
    """The first candidate that is neither dark nor flat, or else the best of them all."""

    def __init__(
        self,
        plan: Pictures,
        start: float,
        origin: float | None,
        key_frames: KeyFrameFinder | None,
        context: JobContext,
    ) -> None:
        length = plan.length
        moments = [part * length for part in _CANDIDATES] if length else _CANDIDATE_SECONDS
        self._last_resorts = bisect_left(moments, _OPENING * length if length else _OPENING_SECONDS)

        @cache
        def time_of(number: int) -> float:
            time = start + moments[number]
            if not (key_frames and length):
                return time
            latest = min(
                time + min(_KEY_REACH * length, _KEY_REACH_SECONDS), start + _CANDIDATES[-1] * length
            )
            return min(key_frames(time, time, latest), default=time)

        super().__init__(Moments(len(moments), time_of, 1e-3), start, origin)
        self._gauge, self._context, self._output = plan.gauge, context, plan.index
        self._best: Frame | None = None
        self._score, self._satisfied, self._black = -1.0, False, True

    @property
    def done(self) -> bool:
        return self._satisfied or super().done

    def finish(self) -> Iterable[Item]:
        super().finish()
        if self._black:
            message = "The poster is black, as every frame that was looked at is; --at picks another."
            self._context.warnings.warn(WarningCode.POSTER_BLACK, message, self._output)
        return filter(None, [self._best])

    def _taken(self, frame: Frame, times: int) -> Iterable[Item]:
        if times and not self._satisfied:
            (picture,) = new_converter(self._gauge, frame.format, self._context.limits).convert(frame.planes)
            luma = picture @ _LUMA
            brightness, contrast = float(luma.mean()), float(luma.std())
            self._black &= float(luma.max()) < _BLACK
            good = brightness >= _BRIGHT_ENOUGH and contrast >= _CONTRAST_ENOUGH
            self._satisfied = good and self.schedule.taken > self._last_resorts
            score = contrast + min(brightness, 255 - brightness / 1.1, 2 * _BRIGHT_ENOUGH) / 2
            if self._satisfied or score > self._score:
                self._best, self._score = frame, score
        return ()


def still_selector(
    plan: Pictures,
    measure: Callable[..., float],
    slack: float,
    context: JobContext,
    *,
    sought: bool,
    key_frames: KeyFrameFinder | None = None,
) -> StillSelector:
    """Return what chooses an output's frames. With `key_frames`, it prefers those unless times are given.

    `measure` gives the seconds that the source has. If the source is `sought`, it has ignored the job's cut.
    """
    spec, duration = plan.target.spec, plan.most_seconds
    start, origin = (spec.excerpt_start or 0.0) + sought * (plan.job.start or 0.0), 0.0 if sought else None
    schedule: Moments
    if spec.at:
        schedule = Listed((start + time for time in spec.at), slack)
    elif spec.count:
        schedule = Spread(spec.count, start, min(measure() - start, duration or math.inf))
    elif plan.every and key_frames and not spec.every:
        length = min(measure(with_sound=True) - start, duration or math.inf)
        schedule = NearKeyFrames(plan.every, start, length, key_frames, slack)
    elif plan.every:
        schedule = Periodic(1 / plan.every, start, duration, slack)
    else:
        return _PosterSelector(plan, start, origin, key_frames, context)
    return StillSelector(schedule, start, origin)


class Wanted(Schedule):
    """What any of some selectors wants, for a source that skips the rest. It is they who take the frames."""

    taken = 1

    def __init__(self, selectors: Sequence[StillSelector]) -> None:
        self._selectors = selectors

    @property
    def due(self) -> float:
        return self.first_from(-math.inf)

    def first_from(self, time: float) -> float:
        waiting = (each.schedule.first_from(time) for each in self._selectors if not each.done)
        return min(waiting, default=math.inf)

    def take(self, time: float, duration: float) -> int:
        return time + duration > self.due

    def rest(self, end: float) -> int:
        """The last frame tells them where the video ends."""
        return 1
