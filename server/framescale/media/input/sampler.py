"""The frames of a video that a schedule asks for, the same as a reading of everything would give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat, takewhile

from framescale.media.filters import deinterlace
from framescale.media.input.skipping import Method, Skipper, Step, Unskippable, methods
from framescale.media.input.timestamps import last_duration, timed
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame, Item
from framescale.media.model.context import JobContext
from framescale.media.model.schedule import EPSILON, Schedule, Span
from framescale.media.model.warnings import REPAIRED


class Sampler:
    """It skips what it can, and checks the outcome. When a check fails, it goes on by a slower method."""

    def __init__(self, source: VideoSource, context: JobContext, *, deinterlaces: bool) -> None:
        self.source, self._context, self._deinterlaces = source, context, deinterlaces
        self.origin = source.first.time
        """The time of the first frame, on the input's clock."""

    def read(self, schedule: Schedule, *, skips: bool) -> Iterator[Frame]:
        """Each as often as it is wanted, with its time counted from the first frame."""
        for method in methods(self.source, self._deinterlaces, isinstance(schedule, Span)) if skips else ():
            try:
                yield from _chosen(self._skipping(schedule, method), schedule)
                return
            except Unskippable:
                self.source = self.source.again()
        yield from _chosen(self._finished(self.source.frames(), lambda: True), schedule)

    def _finished(self, timed: Iterable[Item], at_end: Callable[[], bool]) -> Iterator[Frame]:
        """Deinterlaced, and each lasting until the next. The last is whole only at the video's end."""
        held: Frame | None = None
        for frame in deinterlace(timed, self._context) if self._deinterlaces else timed:
            assert isinstance(frame, Frame)
            frame.time -= self.origin
            if held:
                held.duration = frame.time - held.time
                yield held
            held = frame
        if held and at_end():
            yield held

    def _skipping(self, schedule: Schedule, method: Method) -> Iterator[Frame]:
        source = self.source
        skipper, last = Skipper(source, self.origin, schedule, method), None
        steps = iter(skipper)
        for first in steps:
            assert first is not None
            run = chain([first], takewhile(bool, steps))
            frames = self._stretch if method.neighbours else self._single_frames
            last = None
            for last in frames(run, skipper, first.packet is not skipper.first):  # type: ignore[arg-type]
                if source.demuxer.splicer.jumps:
                    self._context.warnings.warn(*REPAIRED)
                yield last
        if not (last and skipper.reached_end):
            raise Unskippable
        source.check_end(skipped=not method.neighbours)

    def _single_frames(self, run: Iterator[Step], skipper: Skipper, midway: bool) -> Iterator[Frame]:
        """The needed frames alone, timed by their packets."""
        source, ends = self.source, dict[int | None, float]()

        def noted() -> Iterator[Step]:
            for step in run:
                if step.until is not None:
                    ends[step.packet.pts] = step.until
                yield step

        before = -math.inf
        for frame in self._decoded(noted(), skipper, midway, sparse=True):
            changed = frame.format != source.first.format
            if changed or (self._deinterlaces and frame.av_frame.interlaced_frame):
                raise Unskippable
            if frame.pts is None or frame.pts <= before:
                raise Unskippable
            before = frame.pts
            if (until := ends.pop(frame.av_frame.pts, None)) is not None:
                frame.time = frame.pts - self.origin
                frame.duration = (
                    until - frame.time if until < math.inf else last_duration(frame, source.track)
                )
                yield frame
        if ends:
            raise Unskippable

    def _stretch(self, run: Iterator[Step], skipper: Skipper, midway: bool) -> Iterator[Frame]:
        """The frames of a run as in a whole reading, but for its first and last, which lack a neighbour."""

        def unrepaired() -> Iterator[Item]:
            decoded = self._decoded(run, skipper, midway, sparse=False)
            for number, frame in enumerate(timed(decoded, self.source.track, self._context.warnings)):
                assert isinstance(frame, Frame)
                if frame.time != frame.pts and (frame.pts is not None or not number):
                    raise Unskippable
                yield frame

        frames = self._finished(unrepaired(), lambda: skipper.reached_end)
        if midway:
            next(frames, None)
        return frames

    def _decoded(self, run: Iterator[Step], skipper: Skipper, midway: bool, sparse: bool) -> Iterator[Frame]:
        """From its key frame on. Damage counts as such only where skipping cannot be its cause."""
        decoder, key = self.source.decoder, next(run)
        decoder.restart(key.packet)
        # A container may call a frame a key frame that is none. Not every decoder can tell.
        begun = not midway or key.packet.is_discard or not self.source.first.av_frame.key_frame
        for step in chain([key], run, [None]):
            if step is None:
                frames = list(decoder.drain())
            else:
                frames = list(decoder.decode(step.packet, shown=not sparse or step.until is not None))
            if decoder.faulty and (sparse or not begun or (step is None and not skipper.reached_end)):
                raise Unskippable
            for frame in frames:
                if begun := begun or frame.av_frame.key_frame:
                    yield frame


def _chosen(frames: Iterator[Frame], schedule: Schedule) -> Iterator[Frame]:
    end = 0.0
    for frame in frames:
        if frame.time > schedule.due + 2 * EPSILON:
            raise Unskippable
        yield from repeat(frame, schedule.take(frame.time, frame.duration))
        end = frame.time + frame.duration
        if schedule.due == math.inf and schedule.taken:
            return
    yield from repeat(frame, schedule.rest(end))
