"""One job from its open input to its last event."""

import os
import time
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from framescale.media.input import RawSource, VideoSource, describe
from framescale.media.libav import Item
from framescale.media.model.byte_queue import POLL_SECONDS, ByteQueue
from framescale.media.model.context import JobContext, Source
from framescale.media.model.errors import MediaError
from framescale.media.model.events import MAX_CHUNK_BYTES, Accepted, Chunk, Event, Progress, Result
from framescale.media.model.frame_rate import FrameRates
from framescale.media.model.raw_video import RawVideo
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.spec import JobSpec
from framescale.media.output import FileSink, InputTracks, can_mux
from framescale.media.pipeline import Pipeline
from framescale.media.plan import output_plan, plan_job

__all__ = ["Files", "Transcode", "of_file", "of_frames"]

_PROGRESS_SECONDS = 0.25

_Sink = TypeVar("_Sink", bound=FileSink)
Files = Mapping[int, str | os.PathLike[str]]


class OpenInput(InputTracks, Protocol):
    """A file, or a caller's frames."""

    rates: FrameRates
    length: float | None
    """Seconds of output to expect."""

    @property
    def count(self) -> int:
        """It grows as long as the input is being read."""

    def read(
        self, streams: Collection[int], decoded: Collection[int], progressive: bool
    ) -> Iterator[Item]: ...


_Source = TypeVar("_Source", bound=OpenInput)


class Transcode(Generic[_Source]):
    """Making it plans the job. `context` closes all that it opens."""

    def __init__(self, spec: JobSpec, source: _Source, info: SourceInfo, context: JobContext) -> None:
        self._spec, self._context = spec, context
        context.limits.check("max_outputs", len(spec.outputs), f"The job has {len(spec.outputs)} outputs")
        self.source, streams = source, source.streams
        self.plan = plan = plan_job(spec, info, context.limits, lambda n, into: can_mux(streams[n], into))
        context.warnings.extend(plan.warnings)
        outputs = tuple(output_plan(each, info.description, plan.deinterlace) for each in plan.renditions)
        self.accepted = Accepted(info.description, outputs, context.warnings.all())
        self._chunks: ByteQueue[Chunk] = context.queue(4 * MAX_CHUNK_BYTES)

    def read(self) -> Iterator[Item]:
        """The input's frames, and the packets that some output needs."""
        plan = self.plan
        return self.source.read(plan.streams("copy", "convert"), plan.streams("convert"), plan.deinterlace)

    def open_sinks(self, kind: type[_Sink], files: Files) -> list[_Sink]:
        """One for each output. Those that have none of the `files` send chunks."""
        paths = {index: Path(path) for index, path in files.items()}
        shared = self._send, self.source, self._context
        return [kind(each, paths.get(each.index), *shared) for each in self.plan.renditions]

    def run(self, items: Iterator[Item], sinks: Sequence[FileSink]) -> Generator[Event, None, Result]:
        """Yields every event but the last. That is returned, to be given once all is closed."""

        def done() -> None:
            if any(each.container.segmented for each in self.plan.renditions):
                from framescale.media.output.hls import write_playlists

                write_playlists([sink.destination for sink in sinks])
            self._chunks.close()

        pipeline = Pipeline(items, sinks, self._context, done)
        yield self.accepted
        try:
            yield from self._watch(sinks)
        except MediaError:
            pipeline.check()  # A stage that failed has the cause.
            raise
        return Result(
            outputs=tuple(sink.result() for sink in sinks),
            warnings=self._context.warnings.all(),
            elapsed=time.monotonic() - self._context.began,
            stage_seconds=self._context.stage_seconds,
        )

    def progress(self, frames: int, position: float, done: bool = False) -> Progress:
        length, elapsed = self.source.length, time.monotonic() - self._context.began
        total = fraction = remaining = None
        if done:
            total, fraction, remaining = frames, 1.0, 0.0
        elif length:
            stated = None if self._spec.start or self._spec.duration else self.accepted.source.video.frames
            total = max(stated or round(length * self.source.rates.mean), frames)
            fraction = min(position / length, 0.999)
            remaining = elapsed * (1 - fraction) / fraction if fraction else None
        return Progress(
            frames=frames,
            position=position,
            elapsed=elapsed,
            total_frames=total,
            fraction=fraction,
            remaining=remaining,
        )

    def _send(self, chunk: Chunk) -> None:
        self._chunks.put(chunk, len(chunk.data) + 256)

    def _watch(self, sinks: Sequence[FileSink]) -> Iterator[Event]:
        warned, reported_at, state = 0, 0.0, (0, 0)
        while True:
            self._context.check_cancelled()
            warnings = self._context.warnings.all()
            yield from warnings[warned:]
            warned = len(warnings)
            now = (self.source.count, sum(sink.progress()[0] for sink in sinks))
            if now != state and time.monotonic() - reported_at >= _PROGRESS_SECONDS:
                reported_at, state = time.monotonic(), now
                yield self.progress(*min(sink.progress() for sink in sinks))
            try:
                chunk = self._chunks.get(POLL_SECONDS)
            except TimeoutError:
                continue
            if chunk is None:
                break
            yield chunk
        yield from self._context.warnings.all()[warned:]
        yield self.progress(*min(sink.progress() for sink in sinks), done=True)


def of_file(
    spec: JobSpec, source: Source, context: JobContext, *, thorough: bool = True
) -> Transcode[VideoSource]:
    opened = VideoSource(source, spec, context, thorough=thorough)
    return Transcode(spec, opened, describe(opened), context)


def of_frames(spec: JobSpec, video: RawVideo, context: JobContext) -> Transcode[RawSource]:
    opened = RawSource(video, spec, context)
    return Transcode(spec, opened, opened.info, context)
