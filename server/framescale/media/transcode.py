"""One job from its open input to its last event."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from framescale.engine import available_cpus
from framescale.media.filters.convert import Renderer
from framescale.media.input.byte_stream import Folder, Source, open_bytes
from framescale.media.input.probe import describe
from framescale.media.input.video_source import VideoSource
from framescale.media.model.byte_queue import POLL_SECONDS, ByteQueue, Cancellation, Flag
from framescale.media.model.context import Warnings
from framescale.media.model.errors import writing_to_disk
from framescale.media.model.events import MAX_CHUNK_BYTES, Accepted, Chunk, Event, Progress, Result
from framescale.media.model.spec import JobSpec, Limits
from framescale.media.output.destinations import Destination, open_destination
from framescale.media.output.hls import HlsVariant, write_playlists
from framescale.media.output.muxer import ByteBudget, Muxer, abandon
from framescale.media.output.video_encoder import VideoEncoder
from framescale.media.pipeline import Branch, Pipeline
from framescale.media.plan.renditions import Plan, Rendition, plan_job

_PROGRESS_SECONDS = 0.25


class Transcode:
    """Whatever it opens, `stack` closes."""

    def __init__(
        self,
        spec: JobSpec,
        source: Source,
        limits: Limits,
        cancel: Flag | None,
        threads: int,
        scratch: Folder,
        stack: ExitStack,
        *,
        thorough: bool = True,
    ) -> None:
        self._began = time.monotonic()
        self._spec, self._limits, self._scratch, self._stack = spec, limits, scratch, stack
        self._threads = threads or available_cpus()
        self._cancellation = Cancellation(cancel)
        self._chunks: ByteQueue[Chunk] = ByteQueue(4 * MAX_CHUNK_BYTES)
        self._budget = ByteBudget(limits)
        self.warnings = Warnings()
        limits.check("max_outputs", len(spec.outputs), f"The job has {len(spec.outputs)} outputs")
        data = open_bytes(source, limits, self._cancellation, scratch, stack)
        self.reader = VideoSource(
            data, spec, limits, self._cancellation, self.warnings, self._threads, thorough=thorough
        )
        stack.callback(self.reader.close)
        self.source = describe(self.reader, data.head)

    def plan(self) -> Plan:
        return plan_job(self._spec, self.reader, self.source, self._limits, self.warnings)

    def accepted(self, plan: Plan) -> Accepted:
        return Accepted(self.source, plan.outputs(self.source), self.warnings.all())

    def events(self, files: Mapping[int, str | os.PathLike[str]]) -> Iterator[Event]:
        """Every event but the last, which is left in `result`, to be given once all is closed."""
        plan = self.plan()
        branches = [self._branch(each, files.get(each.index)) for each in plan.renditions]
        items = self.reader.read(plan.streams("copy", "convert"), plan.streams("convert"), plan.deinterlace)
        destinations = [branch.destination for branch in branches]
        pipeline = Pipeline(
            items, branches, self._chunks, self._cancellation, lambda: write_playlists(destinations)
        )
        self._stack.callback(pipeline.stop)
        accepted = self.accepted(plan)
        pipeline.start()
        yield accepted
        try:
            yield from self._watch(branches)
        except Exception:
            if pipeline.failure is None:
                raise
        if pipeline.failure is not None:
            raise pipeline.failure
        self.result = Result(
            outputs=tuple(branch.result() for branch in branches),
            warnings=self.warnings.all(),
            elapsed=time.monotonic() - self._began,
            stage_seconds=pipeline.seconds,
        )

    def _branch(self, rendition: Rendition, path: str | os.PathLike[str] | None) -> Branch:
        renderer = Renderer(
            rendition.target, rendition.levels.peak, self._limits, self.warnings, rendition.index
        )
        destination: Destination
        # A failed file is removed before it is closed, or the muxer would copy it all to move its index.
        closing = self._stack.enter_context(ExitStack())
        with writing_to_disk("The output"):
            if rendition.format == "hls":
                destination = HlsVariant(rendition, self._send)
            else:
                place = None if path is None else Path(path)
                destination = open_destination(rendition, place, self._send, self._scratch, self._stack)
        closing.callback(abandon, destination)
        encoder = VideoEncoder(destination.container, rendition, self.warnings, self._threads)
        muxer = Muxer(destination, encoder.stream, rendition, self.reader, self.warnings, self._budget)
        return Branch(rendition, renderer, encoder, muxer, destination)

    def _send(self, chunk: Chunk) -> None:
        self._chunks.put(chunk, len(chunk.data) + 256)

    def _watch(self, branches: list[Branch]) -> Iterator[Event]:
        warned, reported_at, state = 0, 0.0, (0, 0)
        running = True
        while running:
            self._cancellation.check()
            warnings = self.warnings.all()
            yield from warnings[warned:]
            warned = len(warnings)
            now = (self.reader.packets.count, sum(branch.encoder.frames for branch in branches))
            if now != state and time.monotonic() - reported_at >= _PROGRESS_SECONDS:
                reported_at, state = time.monotonic(), now
                yield self._progress(branches, done=False)
            try:
                chunk = self._chunks.get(POLL_SECONDS)
            except TimeoutError:
                continue
            running = chunk is not None
            if chunk is not None:
                yield chunk
        yield from self.warnings.all()[warned:]
        yield self._progress(branches, done=True)

    def _progress(self, branches: list[Branch], done: bool) -> Progress:
        slowest = min((branch.encoder for branch in branches), key=lambda encoder: encoder.frames)
        frames, position, elapsed = slowest.frames, slowest.duration, time.monotonic() - self._began
        length, stated = self.reader.length, self.source.video.frames
        total = fraction = remaining = None
        if done:
            total, fraction, remaining = frames, 1.0, 0.0
        elif length:
            whole = stated and not (self._spec.start or self._spec.duration)
            total = max(stated if stated and whole else round(length * self.reader.rates.mean), frames)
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
