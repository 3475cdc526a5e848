"""The video encoder of one output, and the frames that it takes."""

import math
from collections import deque
from typing import Any

import av
from av.container import OutputContainer
from av.video.frame import PictureType

from framescale.catalog.codecs import CODECS
from framescale.media.libav import FilterGraph, Frame, color_tags
from framescale.media.model.warnings import Warnings
from framescale.media.output import encoder_pass, encoder_settings, rate_control, stream_header
from framescale.media.output.encoder_pass import EncoderPass, Packets, TimedFrame, open_encoder
from framescale.media.output.frame_messages import FrameMessages
from framescale.media.plan import Rendition

_COPY_THEIR_INPUT = ("h264", "hevc", "av1", "vp9")


class KeySchedule:
    """The same for every rung of a ladder, as it depends on time alone."""

    def __init__(self, interval: float | None) -> None:
        self._interval, self._last = interval, -1

    def is_due(self, elapsed: float) -> bool:
        if not self._interval:
            return False
        number = int((elapsed + 1e-6) / self._interval)
        due, self._last = number > self._last, number
        return due


class VideoEncoder:
    def __init__(
        self, container: OutputContainer, rendition: Rendition, warnings: Warnings, threads: int
    ) -> None:
        self._rendition, self._threads = rendition, threads
        self._target = target = rendition.target
        rate = encoder_settings.frame_rate(rendition, None)
        self._time_base = rendition.time_base if rendition.container.timestamps else 1 / rate
        self._unit = float(self._time_base)
        self._spare: list[Frame] = []
        self._held: deque[Frame] = deque()
        self._kept: list[TimedFrame] | None = [] if encoder_pass.is_short(rendition) else None
        self._field_markers: dict[bool, FilterGraph] = {}
        self._keys = KeySchedule(rendition.key_interval)
        self._messages = FrameMessages(rendition, warnings)
        self.first: float | None = None
        """The time from which key frames and the duration are counted."""
        self._last_pts = -1
        self.frames = 0
        self.duration = 0.0
        stream: Any = container.add_stream(CODECS[target.codec].encoder, rate, time_base=self._time_base)
        self.stream = stream
        unwritten = rendition.packaging.unwritten_boxes
        stream_header.attach(
            stream,
            target.codec,
            [each for kind, each in rendition.header_boxes.items() if kind not in unwritten],
        )
        open_encoder(stream.codec_context, rendition, threads, None)
        self._pass = EncoderPass(rendition, threads, self._time_base, stream.codec_context)

    @property
    def extradata(self) -> bytes:
        return self.stream.codec_context.extradata or b""

    def new_frame(self) -> Frame:
        """One to convert into and give to `encode`. Another thread may ask for it."""
        if self._spare:
            return self._spare.pop()
        frame = av.VideoFrame(*self._target.size, self._target.pixels.name)
        color_tags.tag(frame, self._target.color)
        return Frame(frame, self._target)

    def encode(self, frame: Frame) -> Packets:
        self._held.append(frame)
        if len(self._held) <= 2 * self._rendition.ends_in_order:
            return []
        return list(map(self._messages.added_to, self._encode(self._held.popleft(), PictureType.NONE)))

    def drain(self) -> Packets:
        packets = [packet for frame in self._held for packet in self._encode(frame, PictureType.P)]
        packets += self._best_of_several() if self._kept else self._pass.drain()
        self._held.clear()
        self._spare.clear()
        return list(map(self._messages.added_to, packets))

    def _encode(self, frame: Frame, kind: PictureType) -> Packets:
        if self.first is None:
            self.first = frame.time
        elapsed = frame.time - self.first
        if not self._rendition.container.timestamps:
            pts, duration = self.frames, 1
        else:
            pts = max(round(self.first / self._unit) + round(elapsed / self._unit), self._last_pts + 1)
            duration = max(round(frame.duration / self._unit), 1)
        is_key = self._keys.is_due(round(elapsed / self._unit) * self._unit) or not self.frames
        self._last_pts = pts
        self.frames += 1
        if frame.side_data:
            self._messages.keep(pts, frame.side_data)
        self.duration = elapsed + frame.duration
        marked = self._marked_as_fields(frame) if self._target.interlaced else frame.av_frame
        timed = TimedFrame(marked, pts, duration, elapsed, PictureType.I if is_key else kind)
        if self._kept is not None:
            self._kept.append(timed)
            if len(self._kept) * frame.bytes <= 1.1 * encoder_pass.SHORT_BYTES:
                return []
            kept, self._kept = self._kept, None  # It is longer than its timestamps said.
            return [packet for each in kept for packet in self._pass.encode(each)]
        packets = self._pass.encode(timed)
        if self._target.codec in _COPY_THEIR_INPUT:
            self._spare.append(frame)
        return packets

    def _best_of_several(self) -> Packets:
        kept, self._kept = self._kept or [], None
        tries: list[tuple[float, float]] = []
        best: Packets = []
        attempt = self._pass
        while True:
            packets = [packet for each in kept for packet in attempt.encode(each)] + attempt.drain()
            overshoot = attempt.overshoot(
                (each.duration * self._unit, 8 * p.size) for each, p in zip(kept, packets, strict=False)
            )
            if all(abs(math.log(overshoot)) < abs(math.log(other)) for _, other in tries):
                best = packets
            tries.append((attempt.gain, overshoot))
            if (gain := rate_control.next_gain(tries)) is None:
                return best
            attempt = EncoderPass(self._rendition, self._threads, self._time_base, None, gain)

    def _marked_as_fields(self, frame: Frame) -> av.VideoFrame:
        order = frame.bottom_first
        if order not in self._field_markers:
            self._field_markers[order] = FilterGraph(frame.av_frame, ("setfield", "bff" if order else "tff"))
        marked: list[av.VideoFrame] = list(self._field_markers[order].filter(frame.av_frame))
        return marked[0]
