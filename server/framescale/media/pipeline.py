"""The stages of a job, each on a thread: one decodes, and for each output one scales and one encodes."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from framescale.media.filters.convert import Renderer
from framescale.media.libav.frames import Frame, frame_bytes
from framescale.media.libav.packets import TrackPacket
from framescale.media.model.byte_queue import ByteQueue, Cancellation
from framescale.media.model.events import Chunk, OutputResult
from framescale.media.output.destinations import Destination
from framescale.media.output.muxer import Muxer
from framescale.media.output.video_encoder import Canvas, VideoEncoder
from framescale.media.plan.renditions import Rendition

_QUEUE_BYTES = 8 << 20


@dataclass
class Branch:
    """The stages of one output."""

    rendition: Rendition
    renderer: Renderer
    encoder: VideoEncoder
    muxer: Muxer
    destination: Destination
    pictures: ByteQueue[Frame | TrackPacket] = field(default_factory=lambda: ByteQueue(_QUEUE_BYTES))
    canvases: ByteQueue[Canvas | TrackPacket] = field(default_factory=lambda: ByteQueue(_QUEUE_BYTES))

    def result(self) -> OutputResult:
        return output_result(self.rendition, self.destination, self.encoder.frames, self.encoder.duration)


def output_result(
    rendition: Rendition, destination: Destination, frames: int, duration: float
) -> OutputResult:
    target, written = rendition.target, destination.written
    return OutputResult(
        width=target.size[0],
        height=target.size[1],
        format=rendition.format,
        codec=target.codec,
        pix_fmt=target.pixels.name,
        frames=frames,
        duration=duration,
        bytes=written.bytes,
        sha256=written.sha256,
        parts=tuple(written.parts),
    )


class Pipeline:
    """The first stage to fail stops the others. `chunks` is closed when all are done."""

    def __init__(
        self,
        items: Iterator[Frame | TrackPacket],
        branches: Sequence[Branch],
        chunks: ByteQueue[Chunk],
        cancellation: Cancellation,
        done: Callable[[], None],
    ) -> None:
        """`done` runs after the last stage, while chunks can still be sent."""
        self._branches, self._chunks, self._cancellation, self._done = branches, chunks, cancellation, done
        self._lock = threading.Lock()
        self.failure: BaseException | None = None
        self.seconds = dict.fromkeys(("decode", "scale", "encode", "mux"), 0.0)
        stages: list[tuple[str, Callable[[], None]]] = [("decode", lambda: self._decode(items))]
        for branch in branches:
            stages += [("scale", partial(self._scale, branch)), ("encode", partial(self._encode, branch))]
        self._running = len(stages)
        self._threads = [
            threading.Thread(target=self._run, args=(stage,), name=f"framescale-{name}", daemon=True)
            for name, stage in stages
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Returns once no stage is running."""
        self._abort()
        for thread in self._threads:
            if thread.ident is not None:
                thread.join()

    def _abort(self) -> None:
        self._cancellation.set()
        self._chunks.abort()
        for branch in self._branches:
            branch.pictures.abort()
            branch.canvases.abort()

    def _run(self, stage: Callable[[], None]) -> None:
        try:
            stage()
            with self._lock:
                self._running -= 1
                last = not self._running
            if last:
                self._done()
                self._chunks.close()
        except BaseException as error:
            with self._lock:
                self.failure = self.failure or error
            self._abort()

    def _decode(self, items: Iterator[Frame | TrackPacket]) -> None:
        while True:
            with self._timed("decode"):
                item = next(items, None)
            if item is None:
                break
            size = item.bytes
            for branch in self._branches:
                branch.pictures.put(item, size)
        for branch in self._branches:
            branch.pictures.close()

    def _scale(self, branch: Branch) -> None:
        size = frame_bytes(branch.rendition.target.pixels, branch.rendition.target.size)
        for item in branch.pictures:
            if isinstance(item, TrackPacket):
                branch.canvases.put(item, item.bytes)
                continue
            with self._timed("scale"):
                canvas = branch.encoder.canvas()
                canvas.time, canvas.duration, canvas.bottom_first = (
                    item.time,
                    item.duration,
                    item.bottom_first,
                )
                branch.renderer.render(item, canvas.planes)
            branch.canvases.put(canvas, size)
        branch.canvases.close()

    def _encode(self, branch: Branch) -> None:
        for item in branch.canvases:
            if isinstance(item, TrackPacket):
                with self._timed("mux"):
                    branch.muxer.write_parcel(item)
                continue
            with self._timed("encode"):
                packets = branch.encoder.encode(item)
            with self._timed("mux"):
                branch.muxer.write_video(packets)
        with self._timed("encode"):
            packets = branch.encoder.drain()
        with self._timed("mux"):
            branch.muxer.write_video(packets)
            branch.muxer.finish()

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        with self._lock:
            self.seconds[stage] += time.perf_counter() - began
