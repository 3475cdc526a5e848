"""A caller's raw frames as an open input: what they are, and then the frames on the output's clock."""

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np
from av.stream import Stream

from framescale.engine import FrameFormat
from framescale.errors import Reason, quoted
from framescale.media.filters import MAX_HELD_BYTES, Trimmer
from framescale.media.input.byte_stream import PREVIEW_SECONDS
from framescale.media.input.probe import video_info
from framescale.media.input.read_ahead import ReadAhead
from framescale.media.input.timestamps import LONGEST_FRAME, FrameClock
from framescale.media.libav import Frame, Item
from framescale.media.model import frame_rate
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.events import Description, StreamInfo
from framescale.media.model.frame_rate import ANY_RATE, FrameRates, fine_time_base
from framescale.media.model.raw_video import RawFrame, RawVideo
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.spec import JobSpec
from framescale.media.model.warnings import REPAIRED, WarningCode
from framescale.media.plan import PROFILE, Plan
from framescale.media.plan.color_profile import by_profile

_SAMPLE_FRAMES, _MOST_FORESEEN = 300, 1 << 16
_LATEST = 1e10
"""Seconds since 1970 fit, and still tell microseconds apart."""
_OVERSHOOT = 0.5
"""How far beyond 0 to 1 a sharp kernel may have taken a float."""


class RawSource:
    """Opening it takes the first frame, and more where the job needs to know their rate or their end."""

    video = None

    def __init__(self, video: RawVideo, spec: JobSpec, context: JobContext) -> None:
        if spec.video_stream:
            raise MediaError(Reason.INVALID_OPTION, "Frames are one video stream, whose number is 0.")
        if spec.interlace in ("force", "telecine"):
            message = f"Only files are deinterlaced; leave out the interlace mode {spec.interlace}."
            raise MediaError(Reason.INVALID_OPTION, message)
        if video.interlaced and spec.interlace != "ignore":
            message = "Interlaced frames were encoded as progressive; only files are deinterlaced."
            context.warnings.warn(WarningCode.FIELD_ORDER_LOST, message)
        self._fps, self._spec, self._context = video.fps, spec, context
        self.streams: list[Stream] = []
        self.tags: dict[str, str] = {}
        self.chapters: list[Any] = []
        self.covers: dict[int, bytes] = {}
        self.count, self._clipped = 0, False
        self._profiled = lru_cache(maxsize=4)(partial(_profiled, video.side_data.get(PROFILE, b"")))
        self._frames = ReadAhead(map(self._frame, video.frames), context)
        if (first := self._frames.get()) is None:
            raise MediaError(Reason.INPUT_EMPTY, "There are no frames to write.")
        self.first, self._ahead = first, deque([first])
        self._start = first.time + (spec.start or 0)
        self._end = self._start + (spec.duration or math.inf)
        self._time_base = fine_time_base(1 / video.fps) if video.fps else ANY_RATE
        if not spec.low_latency and (not video.fps or any(each.bitrate for each in spec.outputs)):
            self._look_ahead()
        count = len(self._ahead) if self._frames.exhausted else video.count
        self.rates = self._frame_rates(count)
        self._interval = float(1 / self.rates.nominal)
        self.trimmer = Trimmer(self._start if spec.start else None, self._end, self._interval)
        duration = float(count / self.rates.mean) if count else None
        self.length = spec.duration
        if duration:
            self.length = min(max(duration - (spec.start or 0), 0), spec.duration or math.inf)
            if video.fps:  # Otherwise it is an estimate.
                subject = f"The video lasts {self.length:,.1f} seconds"
                context.limits.check("max_duration_seconds", self.length, subject)
        self.info = self._described(video, count, duration if video.fps else None)

    def read(self, plan: Plan) -> Iterator[Item]:
        """Call it once. Raw frames are progressive, and have no other tracks."""
        yield from self.trimmer.trim(self._timed(), {})
        if self.trimmer.origin is None:
            raise MediaError(
                Reason.EMPTY_RANGE, f"The start and duration select none of the {self.count:,} frames."
            )

    def exact_length(self) -> float:
        """Seconds of output."""
        if not self._spec.duration and self.length is None:
            message = "A count of stills needs the number of frames beforehand; give the frames as a list."
            raise MediaError(Reason.INVALID_OPTION, message)
        return self.length or 0.0

    def _frame(self, raw: RawFrame) -> Frame:
        number, self.count = self.count, self.count + 1
        raw = raw._replace(format=self._profiled(raw.format))
        if raw.format.pixels.is_float and not self._clipped:
            self._check_values(raw)
        if self._fps:
            return Frame(raw.planes, raw.format, float(number / self._fps), float(1 / self._fps))
        if raw.time is None:
            raise MediaError(
                Reason.INVALID_OPTION,
                f"Frame {number} has no time of its own; give an fps, or give every frame its time_seconds.",
            )
        if not (abs(raw.time) <= _LATEST and 0 <= (raw.duration or 0) <= LONGEST_FRAME):
            raise MediaError(
                Reason.INVALID_OPTION,
                f"Frame {number} has the time {quoted(raw.time)} and the duration {quoted(raw.duration)}; "
                f"both are seconds, within {_LATEST:g} of 0 and from 0 to {LONGEST_FRAME:g}.",
            )
        return Frame(raw.planes, raw.format, raw.time, raw.duration or 0.0)

    def _check_values(self, raw: RawFrame) -> None:
        values = raw.planes[0]
        if not (values.min() >= -_OVERSHOOT and values.max() <= 1 + _OVERSHOOT):
            self._clipped = True
            message = "Floats run from 0 for black to 1 for white; values far outside that were clipped."
            self._context.warnings.warn(WarningCode.VALUES_CLIPPED, message)

    def _look_ahead(self) -> None:
        ahead, deadline = self._ahead, time.monotonic() + PREVIEW_SECONDS
        held = ahead[0].bytes
        while len(ahead) < 2 or (
            len(ahead) < _SAMPLE_FRAMES and held < MAX_HELD_BYTES and ahead[-1].time < self._end
        ):
            if (frame := self._frames.get(deadline if len(ahead) > 1 else math.inf)) is None:
                return
            ahead.append(frame)
            held += frame.bytes

    def _frame_rates(self, count: int | None) -> FrameRates:
        times = np.array([each.time for each in self._ahead])
        complete = self._frames.exhausted or bool(times[-1] >= self._end)
        if self._fps and count and count <= _MOST_FORESEEN:
            times, complete = np.arange(count) / float(self._fps), True
        if complete:
            times = times[(times >= self._start) & (times < self._end)]
        shown = self._ahead[0].duration
        usual = (1 / Fraction(shown)).limit_denominator(10_000) if shown >= 0.001 else Fraction(25)
        return frame_rate.measure(times, self._fps, usual, complete)

    def _timed(self) -> Iterator[Frame]:
        """A frame with its own time waits for the next, which settles its duration."""
        context, clock = self._context, FrameClock(self._interval, float(self._time_base))
        frames = chain((self._ahead.popleft() for _ in range(len(self._ahead))), iter(self._frames.get, None))
        eager = self._fps or self._spec.low_latency
        pairs = zip(frames, repeat(None)) if eager else pairwise(chain(frames, [None]))
        for frame, following in pairs:
            assert frame
            frame.time = clock.place(frame.time, following.time if following else None, frame.duration)
            if following and 0 < following.time - frame.time <= LONGEST_FRAME:
                frame.duration = following.time - frame.time
            frame.duration = frame.duration or self._interval
            if clock.repairs:
                context.warnings.warn(*REPAIRED)
            if frame.time < self._end:
                elapsed = frame.time - self._start
                subject = f"The video lasts at least {elapsed:,.1f} seconds"
                context.limits.check("max_duration_seconds", elapsed, subject)
            yield frame
            if self.trimmer.video_done:
                return

    def _described(self, video: RawVideo, count: int | None, duration: float | None) -> SourceInfo:
        first = self._ahead[0]
        width, height = first.format.size
        stream = StreamInfo(index=0, type="video", codec="rawvideo", default=True, width=width, height=height)
        facts = video_info(first, self.rates, count or 0, pix_fmt=first.format.pixels.name)
        return SourceInfo(
            description=Description(
                format="rawvideo", duration=duration, streams=(stream,), video_index=0, video=facts
            ),
            tracks=(),
            rates=self.rates,
            time_base=self._time_base,
            dolby_vision=None,
            raw=True,
            format=first.format,
            bottom_first=False,
            transparent=first.is_transparent(),
            side_data=video.side_data,
        )


def _profiled(icc_profile: bytes, format: FrameFormat) -> FrameFormat:
    found = by_profile(format.color, icc_profile)
    return replace(format, color=found[0], profile=found[1]) if found else format
