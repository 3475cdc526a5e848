"""Which moments of a video are wanted. Times are in seconds from its first frame."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from framescale.errors.reasons import Reason
from framescale.media.model.errors import MediaError
from framescale.media.model.read_spec import ReadSpec

EPSILON = 1e-6
AUDIO_OVERHANG = 0.5
"""Audio that outlasts the picture by no more than this many seconds does not make the video longer."""
_ENDLESS = 1 << 40


class Schedule(ABC):
    """It is offered frames in their order."""

    taken = 0

    @property
    @abstractmethod
    def due(self) -> float:
        """The earliest moment that is still wanted; infinite once there is none."""

    @abstractmethod
    def first_from(self, time: float) -> float:
        """Like `due`, among the moments from `time` on."""

    @abstractmethod
    def take(self, time: float, duration: float) -> int:
        """How many times the frame that is shown then is wanted."""

    def rest(self, end: float) -> int:
        """Return how many more times the last frame is wanted, which stays on screen until `end`."""
        if not self.taken and self.due < end:
            return 1
        if not self.taken:
            message = f"The start and duration select no frame of the video, which lasts {end:.3f} seconds."
            raise MediaError(Reason.EMPTY_RANGE, message)
        return 0


class Span(Schedule):
    """Every frame that begins in it, and one that began before if it stays for more than `linger`."""

    due = 0.0

    def __init__(self, start: float, end: float, linger: float) -> None:
        self.due, self._end, self._linger = start, end, linger

    def first_from(self, time: float) -> float:
        return max(time, self.due) if time < self._end else math.inf

    def take(self, time: float, duration: float) -> int:
        end = time + duration
        if end < self.due + EPSILON:
            return 0
        wanted = time > self.due - EPSILON or (
            not self.taken and end > min(self.due + self._linger, self._end)
        )
        self.due = end if end < self._end else math.inf
        self.taken += wanted
        return wanted


class Moments(Schedule):
    """The frame on screen at each of `count` rising times."""

    due = 0.0

    def __init__(self, count: int, time_of: Callable[[int], float], slack: float) -> None:
        self._numbers, self._time_of, self._slack = range(count), time_of, slack
        self.due = self._moment(0)

    def first_from(self, time: float) -> float:
        return self.due if time <= self.due else self._moment(self._before(time))

    def take(self, time: float, duration: float) -> int:
        if time + duration <= self.due:
            return 0
        before, self.taken = self.taken, self._before(time + duration)
        self.due = self._moment(self.taken)
        return self.taken - before

    def _moment(self, number: int) -> float:
        return self._time_of(number) + self._slack if number in self._numbers else math.inf

    def _before(self, time: float) -> int:
        return bisect_left(self._numbers, time - self._slack, self.taken, key=self._time_of)


class Listed(Moments):
    def __init__(self, times: Iterable[float], slack: float) -> None:
        rising = sorted(times)
        super().__init__(len(rising), rising.__getitem__, slack)

    def rest(self, end: float) -> int:
        """The very end still shows the last frame."""
        if (last := self._time_of(self._numbers[-1])) > end + 2 * self._slack:
            raise past_the_end(last, end)
        return len(self._numbers) - self.taken


class Spread(Moments):
    """The middles of `count` equal parts."""

    def __init__(self, count: int, start: float, length: float) -> None:
        self.step = step = max(length, 0) / count
        super().__init__(count, lambda number: start + (number + 0.5) * step, EPSILON)

    def rest(self, end: float) -> int:
        """The video's length was an estimate."""
        super().rest(end)  # It refuses a start that is past the end.
        return len(self._numbers) - self.taken


class Periodic(Moments):
    def __init__(self, rate: float, start: float, duration: float | None, slack: float) -> None:
        total = max(math.ceil(duration * rate - EPSILON), 1) if duration else _ENDLESS
        super().__init__(total, lambda number: start + number / rate, slack)


KeyFrameFinder = Callable[[float, float, float], Sequence[float]]
"""It returns the times of the key frames nearest to a time, from an earlier one up to a later one."""


class NearKeyFrames(Moments):
    """One moment for each `step` of a span: the key frame that is nearest to the middle of that step.

    A step whose middle is more than a step from any key frame gets its own beginning.
    """

    def __init__(
        self, step: float, start: float, length: float, around: KeyFrameFinder, slack: float
    ) -> None:
        self.length = length

        @cache
        def time_of(number: int) -> float:
            middle = start + (number * step + min((number + 1) * step, length)) / 2
            near = around(middle, max(middle - step, start), min(middle + step, start + length))
            return min(near, key=lambda key: abs(key - middle + 2 * slack), default=start + number * step)

        super().__init__(max(math.ceil((length - 2 * slack) / step), 1), time_of, slack)


def past_the_end(time: float, end: float) -> MediaError:
    message = f"The time {time:g} is past the end of the video, which lasts {end:.3f} seconds."
    return MediaError(Reason.EMPTY_RANGE, message)


def slack_of(tick: float) -> float:
    """For timestamps in this unit. Matroska rounds the frame at 1/15 s to 0.067, which 1/15 still means."""
    return EPSILON + (tick / 2 if tick <= 0.001 else 0)


def schedule_of(spec: ReadSpec, length: Callable[[], float], tick: float, interval: float) -> Schedule:
    """`tick` is the unit of the video's timestamps, and `interval` its usual time between frames."""
    slack, start, duration = slack_of(tick), spec.start or 0.0, spec.duration
    if spec.at:
        return Listed(spec.at, slack)
    if spec.count:
        return Spread(spec.count, start, min(length() - start, duration or math.inf))
    if spec.fps:
        return Periodic(spec.fps, start, duration, slack)
    return Span(max(start - slack, 0), start + (duration or math.inf) - slack, max(0.25, 1.5 * interval))
