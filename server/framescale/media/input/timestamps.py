"""Repairing timestamps. All times are in seconds."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from framescale.engine import FrameFormat
from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import Frame, Item
from framescale.media.model.warnings import REPAIRED, Warnings

LONGEST_FRAME = 7200.0
"""No frame is meant to show for longer, and MP4 could not say so."""

_MAX_GAP = 10.0
_MAX_STEP_BACK = 0.1
_MAX_SKEW = 2.0
"""How far apart the streams of one program may be when they cross a splice."""
_MAX_OVERLAP = 0.05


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
        """The shift to use for subtitles and data, whose own gaps are no sign of a jump."""
        return self._shifts[-1]

    def shift(self, stream: int, dts: float, pts: float, duration: float) -> float:
        """What to add to the times of this packet of audio or video."""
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
        others = (other for other in self._clocks.values() if other is not clock)
        return any(abs(time - other.last) < _MAX_SKEW for other in others)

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

    def place(self, pts: float | None, following: float | None, duration: float | None) -> float:
        """The time of a frame, from its own pts and duration and the next frame's pts, where known."""
        if self._swapped is not None:
            pts, self._swapped = self._swapped, None
        time = (pts or 0.0) if self._last is None else self._after(self._last, pts, following)
        if self._last is not None and time - self._last > LONGEST_FRAME:
            time = self._last + self._step
        self.repairs += self._last is not None and time != pts
        self._last, self._step = time, duration or self._interval
        return time

    def _after(self, last: float, pts: float | None, following: float | None) -> float:
        earliest = last + self._tick * 0.99
        expected = max(last + self._step, last + self._tick)
        if pts is not None and pts >= earliest:
            if following is None or not earliest <= following < pts:
                return pts
            if following > expected + self._step / 2:  # A single pts that is far ahead.
                return expected
            self._swapped = pts  # Timestamps in the order of decoding.
            return following
        if following is None or following >= expected + self._tick:
            return expected
        if following > last:
            return max((last + following) / 2, last + self._tick)
        if pts is not None and pts < following and last - pts < 1:  # Let the timestamps catch up.
            return last + max(self._step / 2, self._tick)
        return expected


def timed(
    items: Iterable[Item],
    track: VideoTrack,
    warnings: Warnings,
    *,
    eager: bool = False,
    sound_end: Callable[[], float] = lambda: -math.inf,
) -> Iterator[Item]:
    """Give each frame its time and duration. Unless `eager` is set, a frame is held until the next one
    shows how long it lasts.

    `sound_end` is called after the last item. It returns the end of the audio, until which the last frame
    stays on screen.
    """
    clock = FrameClock(track.interval, float(track.fine_time_base))
    before: FrameFormat | None = None

    def settled(frame: Frame, following: float | None, first: bool = False) -> Frame:
        pts = frame.pts
        if first and track.container.elementary and following and frame.duration:
            pts = following - frame.duration  # FFmpeg timed it before it knew of the decoder's delay.
        own = last_duration(frame, track)
        frame.time = clock.place(pts, following, own)
        until_next = 0.0 if following is None else following - frame.time
        frame.duration = until_next if 0 < until_next <= LONGEST_FRAME else own
        if clock.repairs and pts is not None:
            warnings.warn(*REPAIRED)
        return frame

    waiting = None
    for item in items:
        if not isinstance(item, Frame) or eager:
            yield settled(item, None) if isinstance(item, Frame) else item
            continue
        if waiting:
            first = before is None
            waiting.format = before = _steadied(before, waiting.format, item.format)
            yield settled(waiting, item.pts, first)
        waiting = item
    if waiting:
        yield lingering(settled(waiting, None), sound_end())


def lingering(last: Frame, until: float) -> Frame:
    last.linger = max(until - last.time - last.duration, 0)
    return last


def last_duration(frame: Frame, track: VideoTrack) -> float:
    """Return how long a decoded frame is shown if no other follows. H.264 may state only one field's time."""
    if frame.duration < 0.6 * track.interval and frame.av_frame.interlaced_frame:
        return track.interval
    return frame.duration if 0 < frame.duration <= LONGEST_FRAME else track.interval


def _steadied(before: FrameFormat | None, own: FrameFormat, after: FrameFormat) -> FrameFormat:
    """FFmpeg writes H.264's rotation message just after each key frame, which would flash up unrotated."""
    lapse = own is not after and before == after == replace(own, orientation=after.orientation)
    return after if lapse else own
