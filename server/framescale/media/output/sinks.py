"""The sinks that encode frames."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import av
from av.container import OutputContainer

from framescale.media.filters import Excerpt, Selector, chained, pacer_for
from framescale.media.libav import Frame, TrackPacket
from framescale.media.model.context import JobContext
from framescale.media.model.errors import writing_to_disk
from framescale.media.model.events import OutputResult
from framescale.media.output.destinations import Destination, Send, open_destination
from framescale.media.output.muxer import InputTracks, Muxer, Tally
from framescale.media.output.video_encoder import VideoEncoder
from framescale.media.plan import Rendition, Target

if TYPE_CHECKING:  # Other jobs start sooner without it.
    from framescale.media.output.presentation import Presentation


class EncoderSink(ABC):
    """A subclass says where the encoded video goes."""

    def __init__(
        self, container: OutputContainer, rendition: Rendition, selector: Selector | None, context: JobContext
    ) -> None:
        """The video becomes the first stream of `container`."""
        self.rendition, self.index, self.selector, self._context = (
            rendition,
            rendition.index,
            selector,
            context,
        )
        self.target: Target | None = (
            rendition.scaled_from.target if rendition.scaled_from else rendition.target
        )
        self.parent = rendition.scaled_from.index if rendition.scaled_from else None
        self.streams: Collection[int] = ()
        threads = min(math.ceil(1.5 * rendition.share * context.threads), context.threads)
        self.encoder = VideoEncoder(container, rendition, context.warnings, threads)

    def new_frame(self, source: Frame) -> Frame:
        frame = self.encoder.new_frame()
        frame.time, frame.duration, frame.bottom_first = source.time, source.duration, source.bottom_first
        frame.side_data = source.side_data
        return frame

    def write_frame(self, frame: Frame | None) -> None:
        with self._context.timed("encode"):
            packets = self.encoder.drain() if frame is None else self.encoder.encode(frame)
        with self._context.timed("mux"):
            self.write_video(packets)

    def finish(self) -> None:
        self.write_frame(None)

    def progress(self) -> tuple[int, float]:
        """The frames and seconds of video so far."""
        return self.encoder.frames, self.encoder.duration

    @abstractmethod
    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None: ...

    def write_packet(self, packet: TrackPacket) -> None:  # noqa: B027
        """By default the other tracks are left out."""


class FileSink(EncoderSink):
    """One output, as the file at `path` or else as chunks."""

    def __init__(
        self,
        rendition: Rendition,
        path: Path | None,
        send: Send,
        source: InputTracks,
        excerpt: Excerpt | None,
        presentation: Presentation | None,
        context: JobContext,
    ) -> None:
        """The rungs of a ladder share an `excerpt`, and the variants of HLS a `presentation`."""
        self.destination = opened_destination(rendition, path, send, presentation, context)
        selector = chained(excerpt, pacer_for(rendition, context.warnings))
        super().__init__(self.destination.container, rendition, selector, context)
        trimmer = excerpt.trimmer if excerpt else None
        self._muxer = Muxer(self.destination, self.encoder.stream, rendition, source, context, trimmer)
        self.streams = self._muxer.streams

    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None:
        self._muxer.write_video(packets)

    def write_packet(self, packet: TrackPacket) -> None:
        with self._context.timed("mux"):
            self._muxer.write_packet(packet)

    def finish(self) -> None:
        super().finish()
        with self._context.timed("mux"):
            self._muxer.finish()

    @property
    def tally(self) -> Tally:
        return self._muxer.tally

    def result(self) -> OutputResult:
        frames, duration = self.progress()
        rendition, written = self.rendition, self.destination.written.summary()
        found: dict[str, Any] = {"crf": rendition.found_crf, "vmaf": rendition.found_vmaf}
        return OutputResult(**rendition.summary(), **written, **found, frames=frames, duration=duration)


def opened_destination(
    rendition: Rendition,
    path: Path | None,
    send: Send,
    presentation: Presentation | None,
    context: JobContext,
) -> Destination:
    """Open where an output's bytes go. Leaving the context abandons it, unless it has been finished."""
    # A failed file is removed before it is closed, or the muxer would copy it all to move its index.
    closing = context.enter_context(ExitStack())
    with writing_to_disk("The output"):
        if presentation and rendition.container.segmented:
            destination: Destination = presentation.add(rendition, send)
        else:
            destination = open_destination(rendition, path, send, context)

    @closing.callback
    def abandon() -> None:
        with suppress(av.FFmpegError, OSError):
            destination.container.close()

    return destination
