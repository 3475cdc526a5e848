"""One job from its open input to its last event."""

import hashlib
import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from framescale.catalog.pictures import OutputKind
from framescale.errors import Reason
from framescale.media.filters import Excerpt, StillSelector, Wanted, chained, pacer_for, still_selector
from framescale.media.input import (
    KeyFrames,
    RawSource,
    Sampler,
    VideoSource,
    describe,
    kept_length,
    open_input,
    open_video,
    whole_length,
)
from framescale.media.inquiries import FileInquiries, NeedsFile, RawInquiries
from framescale.media.libav import Item
from framescale.media.model.byte_queue import POLL_SECONDS, ByteQueue
from framescale.media.model.context import JobContext, Source
from framescale.media.model.errors import MediaError, writing_to_disk
from framescale.media.model.events import (
    MAX_CHUNK_BYTES,
    Accepted,
    Chunk,
    Event,
    OutputResult,
    Result,
)
from framescale.media.model.frame_rate import FrameRates
from framescale.media.model.raw_video import RawVideo
from framescale.media.model.schedule import slack_of
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.spec import JobSpec
from framescale.media.output import FileSink, InputTracks, open_bytes
from framescale.media.pipeline import OutputSink, Pipeline
from framescale.media.plan import Pictures, Plan, PlannedOutput, Rendition, output_plan, plan_job, times
from framescale.media.progress import Meter

if TYPE_CHECKING:
    from framescale.media.output.presentation import Presentation

__all__ = ["Files", "Transcode", "of_file", "of_frames", "path_of"]

_PROGRESS_SECONDS, _BURST = 0.25, 16
_LONGEST_DECODED_LEAD = 10.0
"""If a job starts later than this many seconds, its upload is saved to disk first so that the job can seek.

An earlier start is quicker to reach by decoding.
"""
_NOTHING: dict[str, Any] = {"bytes": 0, "sha256": hashlib.sha256().hexdigest(), "parts": ()}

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

    def read(self, plan: Plan) -> Iterator[Item]: ...


_Source = TypeVar("_Source", bound=OpenInput)


class Transcode(Generic[_Source]):
    """One pass of a planned job over its input. `context` closes all that it opens."""

    _sought = False
    key_frames: KeyFrames | None = None
    """The key frames that stills may take in place of frames nearby."""

    def __init__(
        self,
        spec: JobSpec,
        source: _Source,
        info: SourceInfo,
        measure: Callable[..., float],
        context: JobContext,
        plan: Plan,
        burst: int = 1,
    ) -> None:
        """`measure` finds the exact seconds that the source will give, which may take a pass over it.

        `burst` is that of `Pipeline`.
        """
        self._context, self.measure, self._burst = context, cache(measure), burst
        self._spec, self._info = spec, info
        self.source, self.plan = source, plan
        context.warnings.extend(plan.warnings)
        planned = sorted((*plan.outputs, *(each for each, _ in plan.repeats)), key=lambda each: each.index)
        outputs = tuple(output_plan(each, info.description, plan.deinterlace) for each in planned)
        self.accepted = Accepted(info.description, outputs, context.warnings.all())
        self.meter = Meter(spec, plan, info, source.length, context)
        self._chunks: ByteQueue[Chunk] = context.queue(4 * MAX_CHUNK_BYTES)
        self._presentation: Presentation | None = None
        self._stills: list[StillSelector] = []
        self._parts: set[tuple[int, str]] = set()

    def another(self, plan: Plan, source: _Source, context: JobContext) -> "Transcode[_Source]":
        """One more pass over the input."""
        return Transcode(self._spec, source, self._info, self.measure, context, plan, self._burst)

    def read(self) -> Iterator[Item]:
        """The input's frames, and the packets that some output needs."""
        return self.source.read(self.plan)

    def open_videos(self, kind: type[_Sink], path: Callable[[Rendition], Path | None]) -> list[_Sink]:
        """Return a sink for each video that is encoded. Those that have no `path` send chunks."""
        renditions = [each for each in self.plan.renditions if not each.video_copied]
        if variants := [each for each in self.plan.renditions if each.container.segmented]:
            # Other jobs start sooner without it.
            from framescale.media.output.presentation import Presentation

            self._presentation = Presentation(variants)
        excerpts: dict[int, Excerpt | None] = {}
        for each in renditions:
            excerpts[each.index] = (
                excerpts[each.scaled_from.index] if each.scaled_from else self._excerpt(each)
            )
        shared = self._presentation, self._context
        return [
            kind(each, path(each), self._send, self.source, excerpts[each.index], *shared)
            for each in renditions
        ]

    def open_sinks(self, files: Files) -> list[OutputSink]:
        """For every output."""
        videos = self.open_videos(FileSink, partial(path_of, files=files))
        copies = [self._open_copy(e, path_of(e, files)) for e in self.plan.renditions if e.video_copied]
        pictures = [self._open_pictures(each, path_of(each, files)) for each in self.plan.pictures]
        return [*videos, *copies, *pictures]

    def run(self, items: Iterator[Item], sinks: Sequence[OutputSink]) -> Generator[Event, None, Result]:
        """Yields every event but the last. That is returned, to be given once all is closed."""

        def done() -> None:
            if self._presentation:
                self._presentation.finish()
            self._chunks.close()

        pipeline = Pipeline(
            items,
            sinks,
            self._context,
            done,
            burst=self._burst,
            on_last_frame=self.source.trimmer.skip_frames,
        )
        try:
            yield self.accepted
            yield from self._watch(sinks, pipeline)
        except MediaError:
            pipeline.check()  # A stage that failed has the cause.
            raise
        finally:
            pipeline.stop()  # It may have opened the input again, and the context would close that first.
        return self.result(self.results(sinks))

    def results(self, sinks: Sequence[OutputSink]) -> dict[int, OutputResult]:
        """By the outputs' numbers."""
        results = {sink.index: sink.result() for sink in sinks}
        for rendition, twin in self.plan.repeats:
            results[rendition.index] = replace(results[twin], **rendition.summary() | _NOTHING)
        return results

    def result(self, results: Mapping[int, OutputResult]) -> Result:
        return Result(
            outputs=tuple(results[index] for index in sorted(results)),
            warnings=self._context.warnings.all(),
            elapsed=time.monotonic() - self._context.began,
            stage_seconds=self._context.stage_seconds,
        )

    def _excerpt(self, output: PlannedOutput) -> Excerpt | None:
        if not output.target.spec.is_excerpt:
            return None
        kept = (self._info.tracks[each.index] for each in output.tracks if each.action != "drop")
        awaited = [each.index for each in kept if each.type == "audio" and not self._info.interleaved]
        return Excerpt(output, float(1 / self.source.rates.nominal), awaited)

    def _open_copy(self, rendition: Rendition, path: Path | None) -> OutputSink:
        from framescale.media.output.video_copy import CopySink  # Other jobs start sooner without it.

        return CopySink(rendition, path, self._send, self.source, self._presentation, self._context)

    def _open_pictures(self, plan: Pictures, path: Path | None) -> OutputSink:
        from framescale.media.output.animation import GifSink  # Other jobs start sooner without Pillow.
        from framescale.media.output.stills import SheetSink, StillSink

        context, source, kind = self._context, self.source, plan.format.kind
        with writing_to_disk("The output"):
            written = open_bytes(plan.index, path, self._send, context)
        if kind is OutputKind.ANIMATION:
            return GifSink(
                plan, chained(self._excerpt(plan), pacer_for(plan, context.warnings)), written, context
            )
        slack = slack_of(float(source.video.time_base or 0) if source.video else 0)
        keys = self.key_frames.around if self.key_frames else None
        selector = still_selector(plan, self.measure, slack, context, sought=self._sought, key_frames=keys)
        self._stills.append(selector)
        return (SheetSink if kind is OutputKind.SHEETS else StillSink)(plan, selector, written, context)

    def _send(self, chunk: Chunk) -> None:
        if chunk.part:
            (self._parts.discard if chunk.expired else self._parts.add)((chunk.output, chunk.part))
            self._context.limits.check("max_parts", len(self._parts), "The outputs have too many files")
        self._chunks.put(chunk, len(chunk.data) + 256)

    def _watch(self, sinks: Sequence[OutputSink], pipeline: Pipeline) -> Iterator[Event]:
        warned, reported_at, state = 0, 0.0, (0, 0)
        while True:
            self._context.check_cancelled()
            warnings = self._context.warnings.all()
            yield from warnings[warned:]
            warned = len(warnings)
            now = (self.source.count + self._context.steps, sum(sink.progress()[0] for sink in sinks))
            compiling = pipeline.is_compiling
            if (compiling or now != state) and time.monotonic() - reported_at >= _PROGRESS_SECONDS:
                reported_at, state = time.monotonic(), now
                yield self.meter.progress(*self.meter.reached(sinks), compiling=compiling)
            try:
                chunk = self._chunks.get(POLL_SECONDS)
            except TimeoutError:
                continue
            if chunk is None:
                break
            yield chunk
        yield from self._context.warnings.all()[warned:]
        yield self.meter.progress(*self.meter.reached(sinks), done=True)


class _SoughtStills(Transcode[VideoSource]):
    """A job of nothing but stills and sheets decodes only what they need."""

    _sought = True

    def read(self) -> Iterator[Item]:
        has_poster = any(each.is_poster for each in self.plan.pictures)
        sampler = Sampler(self.source, self._context, ahead=not has_poster)
        return sampler.read(Wanted(self._stills), skips=True)


def path_of(output: PlannedOutput, files: Files) -> Path | None:
    """An output of several files always comes as chunks."""
    given = files.get(output.spec_index)
    return None if given is None or output.rung or output.target.spec.has_parts else Path(given)


def of_file(
    spec: JobSpec, source: Source, context: JobContext, *, thorough: bool = True, finite: bool = False
) -> Transcode[VideoSource]:
    """Open and plan a job.

    A pipe is kept on disk if it is needed twice, or if it is `finite` and much of it can then be skipped.
    """
    twice = bool(spec.search_flag) or any(each.count for each in spec.outputs)
    twice = twice or any(each.video == "copy" for each in spec.outputs)
    skips = spec.only_stills or (spec.start or 0) > _LONGEST_DECODED_LEAD
    data = open_input(
        source, context, spool=spec.has_percentages or (thorough and (twice or (finite and skips)))
    )
    if spec.start_percent or spec.duration_percent:
        spec = times.in_seconds(spec, whole_length(data, spec, context))
    read = replace(spec, start=None, duration=None) if spec.only_stills else spec
    opened = open_video(data, read, context, thorough=thorough and not spec.only_stills)

    def kept(length: float | None) -> float | None:
        """Return how much of `length` the job keeps.

        For a job of stills, the source was opened without its start and duration.
        """
        if length is None or not spec.only_stills:
            return length
        return min(length - (spec.start or 0), spec.duration or length)

    measure = cache(lambda: kept(kept_length(opened, context, with_sound=True)) if data.seekable() else None)
    fitted = times.fitted(spec, kept(opened.duration and opened.length), measure, context.warnings)
    info, inquiries = describe(opened), FileInquiries(opened, context, thorough=thorough, finite=finite)
    try:
        plan = plan_job(fitted, info, context.limits, inquiries)
    except NeedsFile as needed:
        return of_file(spec, needed.pipe.saved(), context)
    if thorough and plan.copies_video:
        opened.copy_video(inquiries.survey)
    facts = fitted, opened, info, partial(kept_length, opened, context), context, plan
    if spec.only_stills:
        stills = _SoughtStills(*facts)
        stills.key_frames = inquiries.key_frames
        return stills
    return Transcode(*facts, burst=_BURST if opened.data.seekable() else 1)


def of_frames(spec: JobSpec, video: RawVideo, context: JobContext) -> Transcode[RawSource]:
    if spec.search_flag:
        message = f"{spec.search_flag} reads a video several times, and frames come only once; use --crf."
        raise MediaError(Reason.INVALID_OPTION, message)
    if spec.has_percentages and not (video.count and video.fps):
        message = (
            "A time in percent needs the video's length beforehand; give an fps, and the frames as a list."
        )
        raise MediaError(Reason.INVALID_OPTION, message)
    spec = times.in_seconds(spec, float((video.count or 0) / (video.fps or 1)))
    opened = RawSource(video, spec, context)
    spec = times.fitted(spec, opened.length, lambda: None, context.warnings)
    plan = plan_job(spec, opened.info, context.limits, RawInquiries(opened))
    return Transcode(spec, opened, opened.info, opened.exact_length, context, plan)
