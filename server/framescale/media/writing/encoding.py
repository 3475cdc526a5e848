"""The video encoder of one output, and the frames that it takes."""

from __future__ import annotations

import os
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.video.frame import PictureType

from framescale.media.catalog import CODECS
from framescale.media.errors import MediaError, Reason
from framescale.media.events import WarningCode
from framescale.media.notices import Notices
from framescale.media.picture import color
from framescale.media.picture.filtering import Chain
from framescale.media.picture.frames import Planes, planes_of
from framescale.media.planning import Rendition
from framescale.media.reading.reader import Reader
from framescale.media.writing import light_levels
from framescale.media.writing.settings import encoder_options, kept_levels

_COPY_THEIR_INPUT = ("h264", "hevc", "av1", "vp9")
_PROGRESSIVE, _TOP_FIRST, _BOTTOM_FIRST = 1, (2, 4), (3, 5)  # AVFieldOrder
_MAX_AV1_RATE = Fraction(240)


@dataclass
class Canvas:
    frame: av.VideoFrame
    planes: Planes
    time: float = 0.0
    duration: float = 0.0


class Encoder:
    def __init__(
        self, container: OutputContainer, rendition: Rendition, reader: Reader, notices: Notices, threads: int
    ) -> None:
        self._rendition, self._notices = rendition, notices
        self._target = target = rendition.target
        # Y4M has a rate and no timestamps.
        self._time_base = 1 / reader.rate if rendition.format == "y4m" else reader.time_base
        self._unit = float(self._time_base)
        self._spare: list[Canvas] = []
        self._held: deque[Canvas] = deque()
        self._ends_in_order = target.codec in ("h264", "hevc") and rendition.has_edit_list
        self._first_delay: int | None = None
        self._durations: dict[int, int] = {}
        self._bottom_first = reader.video.codec_context.field_order in _BOTTOM_FIRST
        self._field_marker: Chain | None = None
        self.first: float | None = None
        """The time from which key frames and the duration are counted."""
        self._last_pts = self._last_key = -1
        self.frames = 0
        self.duration = 0.0
        rate = min(max(reader.rate, Fraction(1)), _MAX_AV1_RATE) if target.codec == "av1" else reader.rate
        stream: Any = container.add_stream(CODECS[target.codec].encoder, rate, time_base=self._time_base)
        self.stream = stream
        light_levels.attach(stream, target.codec, kept_levels(rendition))
        self._open(stream.codec_context, rate, threads)

    def _open(self, context: Any, rate: Fraction, threads: int) -> None:
        target = self._target
        context.width, context.height = target.size
        context.pix_fmt = target.pixels.name
        context.framerate = rate
        context.sample_aspect_ratio = Fraction(1)
        context.field_order = (
            (_BOTTOM_FIRST if self._bottom_first else _TOP_FIRST)[0] if target.fields else _PROGRESSIVE
        )
        color.tag(context, target.color)
        if target.codec == "hevc" and self._rendition.format in ("mp4", "mov", "hls"):
            context.codec_tag = "hvc1"
        context.thread_count = threads
        context.thread_type = "SLICE" if self._rendition.job.low_latency else "AUTO"
        context.options = encoder_options(self._rendition, threads)
        os.environ.setdefault(
            "SVT_LOG", "0"
        )  # SVT-AV1 prints a page to stderr, and has no option against it.
        try:
            context.open()
        except av.FFmpegError as error:
            raise self._failure("cannot be set up for", error) from error

    def canvas(self) -> Canvas:
        """A frame to draw on and give to `encode`. Another thread may ask for it."""
        if self._spare:
            return self._spare.pop()
        frame = av.VideoFrame(*self._target.size, self._target.pixels.name)
        color.tag(frame, self._target.color)
        return Canvas(frame, planes_of(frame, self._target.pixels))

    def encode(self, canvas: Canvas) -> list[av.Packet[Any]]:
        self._held.append(canvas)
        if len(self._held) <= 2 * self._ends_in_order:
            return []
        return self._encode(self._held.popleft(), PictureType.NONE)

    def drain(self) -> list[av.Packet[Any]]:
        """MP4 states its length in decoding time, which falls short if late frames are sparse and reordered.

        So the last frame is also the last decoded, and is decoded as far ahead of its time as the first was.
        """
        packets = [packet for canvas in self._held for packet in self._encode(canvas, PictureType.P)]
        packets += self._packets(None)
        self._held.clear()
        self._spare.clear()
        if self._ends_in_order and packets:
            last = packets[-1]
            if last.pts is not None and last.dts is not None and self._first_delay is not None:
                last.dts = max(last.dts, last.pts - self._first_delay)
        return packets

    def _encode(self, canvas: Canvas, kind: PictureType) -> list[av.Packet[Any]]:
        if self.first is None:
            self.first = canvas.time
        elapsed = canvas.time - self.first
        frame = canvas.frame
        if self._target.fields:
            frame = self._marked_as_fields(frame)
        if self._rendition.format == "y4m":
            pts, duration = self.frames, 1
            if abs(elapsed / self._unit - pts) > 1:
                message = "Y4M has one frame rate, so the frames' own times were lost."
                self._notices.warn(WarningCode.TIMING_LOST, message, self._rendition.index)
        else:
            pts = max(round(self.first / self._unit) + round(elapsed / self._unit), self._last_pts + 1)
            duration = max(round(canvas.duration / self._unit), 1)
        frame.pts = self._last_pts = pts
        frame.duration = self._durations[pts] = duration
        frame.time_base = self._time_base
        frame.pict_type = PictureType.I if self._is_key(elapsed) or not self.frames else kind
        self.frames += 1
        self.duration = elapsed + canvas.duration
        packets = self._packets(frame)
        if self._target.codec in _COPY_THEIR_INPUT:
            self._spare.append(canvas)
        return packets

    def _is_key(self, elapsed: float) -> bool:
        """The same for every rung of a ladder, as it depends on time alone."""
        if not self._rendition.key_interval:
            return False
        number = int((elapsed + 1e-6) / self._rendition.key_interval)
        is_key, self._last_key = number > self._last_key, number
        return is_key

    def _marked_as_fields(self, frame: av.VideoFrame) -> av.VideoFrame:
        if self._field_marker is None:
            self._field_marker = Chain(frame, ("setfield", "bff" if self._bottom_first else "tff"))
        marked: list[av.VideoFrame] = list(self._field_marker.filter(frame))
        return marked[0]

    def _packets(self, frame: av.VideoFrame | None) -> list[av.Packet[Any]]:
        try:
            packets: list[av.Packet[Any]] = self.stream.encode(frame)
        except av.FFmpegError as error:
            raise self._failure("failed on", error) from error
        # x265 learns its delay from the third frame; without one, its decoding times are stray memory.
        untimed = self._target.codec == "hevc" and self.frames < 3
        for packet in packets:
            if untimed:
                packet.dts = packet.pts
            if packet.pts is not None:
                packet.duration = self._durations.pop(packet.pts, 0)
                if self._first_delay is None and packet.dts is not None:
                    self._first_delay = packet.pts - packet.dts
        return packets

    def _failure(self, verb: str, error: av.FFmpegError) -> Exception:
        if isinstance(error, MemoryError):
            return MemoryError()
        target = self._target
        return MediaError(
            Reason.ENCODER_FAILED,
            f"The {target.codec} encoder {verb} {target.size[0]}x{target.size[1]} {target.pixels.name} "
            "with these settings; try another size, codec or rate.",
        )
