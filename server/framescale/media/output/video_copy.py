"""The sink of an output that takes the source's video as it is."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from framescale.media.filters import Selector
from framescale.media.libav import COPIED_VIDEO, TrackPacket
from framescale.media.model.context import JobContext
from framescale.media.model.events import OutputResult
from framescale.media.output.destinations import Send
from framescale.media.output.muxer import InputTracks, Muxer
from framescale.media.output.sinks import opened_destination
from framescale.media.output.stream_copy import copy_of
from framescale.media.plan import Rendition, Target

if TYPE_CHECKING:
    from framescale.media.output.presentation import Presentation


class CopySink:
    """This sink takes no frames. The video reaches it as packets, beside those of the other tracks."""

    target: Target | None = None
    selector: Selector | None = None
    parent: int | None = None

    def __init__(
        self,
        rendition: Rendition,
        path: Path | None,
        send: Send,
        source: InputTracks,
        presentation: Presentation | None,
        context: JobContext,
    ) -> None:
        assert source.video is not None
        self._rendition, self.index, self._context = rendition, rendition.index, context
        self._destination = opened_destination(rendition, path, send, presentation, context)
        stream: Any = self._destination.container.add_stream_from_template(source.video, opaque=True)
        if tag := rendition.packaging.codec_tags.get(rendition.target.codec):
            stream.codec_context.codec_tag = tag
        stream.time_base = rendition.time_base
        self._muxer = Muxer(self._destination, stream, rendition, source, context)
        self.streams: Collection[int] = {COPIED_VIDEO, *self._muxer.streams}
        self._frames, self._first, self._end = 0, 0.0, 0.0
        self._shift = 0
        """The ticks that take a packet from the input's clock to the output's."""

    def new_frame(self, source: Any) -> Any:
        raise TypeError("A copied video has no frames.")

    write_frame = new_frame

    def write_packet(self, packet: TrackPacket) -> None:
        with self._context.timed("mux"):
            if packet.stream == COPIED_VIDEO:
                self._write_video(packet)
            else:
                self._muxer.write_packet(packet)

    def finish(self) -> None:
        with self._context.timed("mux"):
            self._muxer.finish()

    def progress(self) -> tuple[int, float]:
        return self._frames, self._end - self._first

    def result(self) -> OutputResult:
        frames, duration = self.progress()
        written = self._destination.written.summary()
        return OutputResult(**self._rendition.summary(), **written, frames=frames, duration=duration)

    def _write_video(self, video: TrackPacket) -> None:
        given, unit = video.av_packet, self._rendition.time_base
        scale = given.time_base / unit
        pts, dts, duration = (round((ticks or 0) * scale) for ticks in (given.pts, given.dts, given.duration))
        if not self._frames:
            self._first, self._shift = video.time, round(video.time / unit) - pts
        packet = copy_of(given, unit, pts + self._shift, duration)
        packet.dts = dts + self._shift
        self._muxer.write_video([packet])
        self._frames, self._end = self._frames + 1, max(self._end, video.time + video.duration)
