"""The frames of a video that a schedule asks for, the same as a reading of everything would give.

The quickest method leaves out frames that nothing refers to, and decodes distant runs side by side. The next
decodes the neighbours too, as deinterlacing needs. The last decodes everything, as broken timestamps, intra
refresh and bare streams need. MP4, MOV and Matroska seek; other containers are read without decoding.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, repeat

from framescale.media.filters import make_progressive
from framescale.media.input.entry import Entry
from framescale.media.input.runs import MOST_DECODERS, RunDecoder
from framescale.media.input.skipping import Method, Run, Skipper, Unskippable, methods
from framescale.media.input.timestamps import lingering
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame
from framescale.media.model.context import JobContext
from framescale.media.model.schedule import EPSILON, Listed, Schedule, Span
from framescale.media.model.warnings import REPAIRED


class Sampler:
    """It skips what it can, and checks the outcome. When a check fails, it goes on by a slower method."""

    def __init__(self, source: VideoSource, context: JobContext, *, ahead: bool = True) -> None:
        """Unless it may decode `ahead`, the schedule can give up its later moments at no cost."""
        self.source, self._context, self._ahead = source, context, ahead
        self._deinterlaces = source.spec.interlace != "ignore"
        self.origin = source.first.time
        """The time of the first frame, on the input's clock."""
        self._pool = ThreadPoolExecutor(min(context.threads, MOST_DECODERS), "framescale-decode")
        context.callback(self._pool.shutdown, cancel_futures=True)

    def read(self, schedule: Schedule, *, skips: bool) -> Iterator[Frame]:
        """Each as often as it is wanted, with its time counted from the first frame."""
        for method in self._methods(contiguous=isinstance(schedule, Span)) if skips else ():
            with suppress(Unskippable):
                yield from self._chosen(self._skipping(schedule, method), schedule)
                return
        yield from self._chosen(self._abutting(self.source.frames()), schedule)

    def entry(self, time: float) -> Entry | None:
        """Return the key frame from which to decode everything from `time` on, on the input's clock.

        Returns `None` if only decoding from the beginning is certain to give the right frames.
        """
        schedule = Listed([max(time - self.origin, 0)], 0)
        for method in self._methods(contiguous=True):
            with suppress(Unskippable):
                for run in Skipper(self.source, self.origin, schedule, method):
                    if not run.is_first:
                        RunDecoder(self.source, self._pool, self._context, ahead=False).check_start(run, time)
                    return Entry(run.key.pos, run.key.pts, method.seeks and not run.is_first)
        return None

    def _methods(self, *, contiguous: bool) -> Iterator[Method]:
        """Yield the methods to try, and open the input anew after each."""
        for method in methods(self.source, self._deinterlaces, contiguous):
            yield method
            self.source = self.source.again()

    def _chosen(self, frames: Iterator[Frame], schedule: Schedule) -> Iterator[Frame]:
        for frame in frames:
            frame.time -= self.origin
            if frame.time > schedule.due + 2 * EPSILON:
                raise Unskippable
            yield from repeat(frame, schedule.take(frame.time, frame.duration))
            if schedule.due == math.inf and schedule.taken:
                return
        frame = lingering(replace(frame), self.source.stated_sound_end - self.origin)
        yield from repeat(frame, schedule.rest(frame.time + frame.duration + frame.linger))

    def _abutting(self, frames: Iterable[Frame], run: Run | None = None) -> Iterator[Frame]:
        """Deinterlaced, and each lasting until the next. The last of a run lacks a neighbour, and goes."""
        held: Frame | None = None
        interlace = self.source.spec.interlace
        for frame in make_progressive(frames, interlace, self._context) if self._deinterlaces else frames:
            assert isinstance(frame, Frame)
            if held:
                held.duration = frame.time - held.time
                yield held
            held = frame
        if held and (run is None or run.is_last):
            yield held

    def _skipping(self, schedule: Schedule, method: Method) -> Iterator[Frame]:
        source, last = self.source, None
        decoder = RunDecoder(source, self._pool, self._context, self._ahead)
        runs = Skipper(source, self.origin, schedule, method)
        # The first frame of a run lacks a neighbour too.
        whole = (islice(self._abutting(decoder.whole(run), run), not run.is_first, None) for run in runs)
        for frame in chain.from_iterable(whole) if method.neighbours else decoder.needed(runs):
            if self._deinterlaces and not method.neighbours and frame.av_frame.interlaced_frame:
                raise Unskippable
            if source.demuxer.splicer.jumps:
                self._context.warnings.warn(*REPAIRED)
            last = frame.time
            yield frame
        if last is None or not runs.ends_near(last):
            raise Unskippable
        source.check_end(decoded=method.neighbours)
