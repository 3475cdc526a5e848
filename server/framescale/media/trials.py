"""Trial encodes: passes over a job's input whose outputs are only measured, or kept for later."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from framescale.media.input import VideoSource, read_sample
from framescale.media.model.context import JobContext
from framescale.media.model.events import Event, OutputResult, Progress, Result
from framescale.media.model.sample import Sample
from framescale.media.output import FileSink
from framescale.media.output.scoring import ScoringSink
from framescale.media.plan import FileSize, Rendition
from framescale.media.transcode import Transcode

# Once a trial has come so far, it tells well enough what the whole would be.
_TELLING_SECONDS, _TELLING_SHARE = 20.0, 0.15


class Encoded(NamedTuple):
    size: FileSize
    result: OutputResult | None
    """`None` if it was given up."""


class Trials:
    """Renditions are given in their order. All that is yielded is progress."""

    def __init__(self, job: Transcode[VideoSource], context: JobContext) -> None:
        self._job, self._context, self._count = job, context, 0

    def sample(self, rendition: Rendition) -> Sample:
        spec = rendition.target.spec
        rest = max(self._job.measure() - (spec.excerpt_start or 0), 0.002)
        return Sample.of(spec.excerpt_start or 0, min(rest, spec.excerpt_duration or rest))

    def scores(self, renditions: Sequence[Rendition]) -> Generator[Event, None, list[float]]:
        """The VMAF of each, on the sample that they share."""
        job, sample = self._job, self.sample(renditions[0])
        with self._context.child() as context:
            trial = job.another(job.plan.only(renditions), job.source, context)
            frames = read_sample(job.source, sample, job.plan, context)
            context.enter_context(closing(frames))
            sinks = [ScoringSink(each, sample.seconds, context) for each in trial.plan.renditions]
            yield from self._watched(trial.run(frames, sinks), sample.seconds)
            return [round(sink.score, 2) for sink in sinks]

    def encode(
        self, renditions: Sequence[Rendition], paths: Mapping[int, Path], *, to_the_end: bool
    ) -> Generator[Event, None, list[Encoded]]:
        """Whole, into `paths`. Unless it is to go `to_the_end`, it is given up once all are too large."""
        job, lengths = self._job, [self.sample(each).length for each in renditions]

        def is_hopeless(sink: FileSink, length: float) -> bool:
            written, _, seconds = sink.tally
            telling = seconds > max(_TELLING_SECONDS, _TELLING_SHARE * length)
            return telling and written > (sink.rendition.target.spec.max_file_size or 0)

        with self._context.child(warns=True) as context:
            trial = job.another(job.plan.only(renditions), job.source.again(context), context)
            sinks = trial.open_videos(FileSink, lambda each: paths[each.index])
            events = trial.run(trial.read(), sinks)
            ended = yield from self._watched(
                events, max(lengths), lambda: not to_the_end and all(map(is_hopeless, sinks, lengths))
            )
            outcomes = []
            for sink, length in zip(sinks, lengths, strict=True):
                total, video, seconds = sink.tally
                if ended:
                    result = sink.result()
                    outcomes.append(Encoded(FileSize(result.bytes, video), result))
                else:
                    factor = max(length / seconds, 1)
                    outcomes.append(Encoded(FileSize(round(total * factor), round(video * factor)), None))
            return outcomes

    def _watched(
        self, events: Generator[Event, None, Result], seconds: float, gives_up: Callable[[], bool] = bool
    ) -> Generator[Event, None, bool]:
        """Returns whether it came to its end."""
        self._count += 1
        with closing(events):
            for event in events:
                if isinstance(event, Progress):
                    if gives_up():
                        return False
                    elapsed, done = time.monotonic() - self._context.began, min(event.position / seconds, 1)
                    yield Progress(
                        frames=0,
                        position=0,
                        elapsed=elapsed,
                        trial=self._count,
                        trial_fraction=done,
                        compiling=event.compiling,
                    )
        return True
