"""One reading of a video into arrays, from its input to its last frame."""

import itertools
import time
from collections.abc import Iterator
from functools import partial

from framescale.media.input import Sampler, VideoSource, describe, kept_length, open_input, video_length
from framescale.media.libav import Frame
from framescale.media.model.byte_queue import POLL_SECONDS
from framescale.media.model.context import JobContext, Source
from framescale.media.model.errors import MediaError
from framescale.media.model.events import Progress
from framescale.media.model.read_spec import ReadAccepted, ReadEvent, ReadSpec
from framescale.media.model.schedule import schedule_of
from framescale.media.output import ArraySink
from framescale.media.pipeline import Pipeline
from framescale.media.plan import expected_frames, plan_reading, times

__all__ = ["Reading"]

_BURST, _BURST_BYTES = 16, 4 << 20


class Reading:
    """Making it opens the input and plans the frames. `context` closes all that it opens."""

    def __init__(self, spec: ReadSpec, source: Source, context: JobContext, *, finite: bool) -> None:
        """A pipe is kept on disk where that lets frames be skipped, unless it may never end."""
        spool = bool(spec.count) or spec.has_percentages or (finite and spec.skips)
        threads = 2 * context.threads if context.threads > 1 else 1  # No encoder fills the decoder's pauses.
        data = open_input(source, context, spool=spool)
        video = VideoSource(data, spec.job, context, thorough=False, threads=threads)
        if spec.has_percentages:
            spec = times.in_seconds(spec, kept_length(video, context, with_sound=True))
        self._spec, self._context = spec, context
        steady = (finite or video.data.seekable()) and not (spec.at or spec.count or spec.fps)
        info = describe(video)
        self._target = plan_reading(spec, info, context.limits, context.warnings)
        self._burst = max(min(_BURST, _BURST_BYTES // self._target.nbytes), 1) if steady else 1
        self._accepted = ReadAccepted(info.description, self._target, expected_frames(spec, info))
        self._sampler = Sampler(video, context)
        self._failures: list[MediaError] = []
        context.callback(self._failures.clear)

    def run(self) -> Iterator[ReadEvent]:
        yield self._accepted
        at = self._spec.at
        sink = ArraySink(
            self._target, sorted(range(len(at)), key=at.__getitem__) or itertools.count(), self._context
        )
        pipeline = Pipeline(self._frames(), [sink], self._context, burst=self._burst)
        try:
            yield from self._watch(sink)
        except MediaError:
            pipeline.check()  # A stage that failed has the cause.
            raise
        finally:
            pipeline.stop()  # It may have opened the input again, and the context would close that first.
        if self._failures:
            raise self._failures.pop()

    def _frames(self) -> Iterator[Frame]:
        """Those before a failure are still given."""
        sampler, track = self._sampler, self._sampler.source.track
        length = partial(video_length, sampler.source, sampler.origin, self._context)
        try:
            schedule = schedule_of(self._spec, length, float(track.time_base), track.interval)
            yield from sampler.read(schedule, skips=self._spec.skips)
        except MediaError as error:
            self._failures.append(error)

    def _watch(self, sink: ArraySink) -> Iterator[ReadEvent]:
        """Progress is reported only while no frames come."""
        warned = frames = packets = 0
        position = 0.0
        while True:
            self._context.check_cancelled()
            try:
                frame = sink.frames.get(POLL_SECONDS)
            except TimeoutError:
                if packets != (packets := self._context.packets):
                    yield Progress(
                        frames=frames, position=position, elapsed=time.monotonic() - self._context.began
                    )
                continue
            warnings = self._context.warnings.all()
            yield from warnings[warned:]
            warned = len(warnings)
            if frame is None:
                return
            frames, position = frames + 1, frame.time
            yield frame
