"""One pass over a video's frames, by one of FFmpeg's encoders or by several in turn."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.codec.context import Flags
from av.video.frame import PictureType

from framescale.catalog.codecs import CODECS
from framescale.errors.reasons import Reason
from framescale.media.libav import color_tags
from framescale.media.libav.scheduling import usual_priority
from framescale.media.model.errors import MediaError
from framescale.media.output.encoder_settings import (
    RateTarget,
    encoder_options,
    follows_timestamps,
    frame_rate,
)
from framescale.media.output.rate_control import AverageRate, CappedRate, SwitchedCappedRate
from framescale.media.plan import Rendition

_PROGRESSIVE, _TOP_FIRST, _BOTTOM_FIRST = 1, 2, 3  # AVFieldOrder

SHORT_BYTES, _SHORT_SECONDS = 128 << 20, 30.0

Packets = list["av.Packet[Any]"]


@dataclass(frozen=True)
class TimedFrame:
    frame: av.VideoFrame
    pts: int
    duration: int
    elapsed: float
    """Seconds since the video's first frame."""
    kind: PictureType


def is_short(rendition: Rendition) -> bool:
    """Whether rate control has no time to settle, so that the frames are kept for more passes."""
    rates, target = rendition.rates, rendition.target
    awaited = rendition.job.low_latency or rendition.is_live
    if awaited or not (target.spec.bitrate and rates.complete and len(rates.times)):
        return False
    size = len(rates.times) * target.nbytes
    return bool(size <= SHORT_BYTES and rates.times[-1] <= _SHORT_SECONDS)


def open_encoder(context: Any, rendition: Rendition, threads: int, rate_target: RateTarget | None) -> None:
    """Parameter sets stay out of the packets, so that the stream's header holds for every encoder."""
    target = rendition.target
    context.width, context.height = target.size
    context.pix_fmt = target.pixels.name
    context.framerate = frame_rate(rendition, rate_target)
    context.sample_aspect_ratio = Fraction(1)
    context.flags |= Flags.global_header
    order = _BOTTOM_FIRST if rendition.bottom_first else _TOP_FIRST
    context.field_order = order if target.interlaced else _PROGRESSIVE
    color_tags.tag(context, target.color)
    if tag := rendition.packaging.codec_tags.get(target.codec):
        context.codec_tag = tag
    context.thread_count = threads
    context.thread_type = "SLICE" if rendition.job.low_latency else "AUTO"
    context.options = encoder_options(rendition, threads, rate_target)
    os.environ.setdefault("SVT_LOG", "0")  # SVT-AV1 prints a page to stderr, and has no option against it.
    try:
        with usual_priority():
            context.open()
    except av.FFmpegError as error:
        raise _failure(rendition, "cannot be set up for", error) from error


class EncoderPass:
    def __init__(
        self, rendition: Rendition, threads: int, time_base: Fraction, unused: Any = None, gain: float = 1.0
    ) -> None:
        """`unused` is an encoder opened without `RateTarget`, and `gain` multiplies the bitrate."""
        self._rendition, self._threads, self._time_base, self.gain = rendition, threads, time_base, gain
        self._codec, spec = rendition.target.codec, rendition.target.spec
        self._unit = float(time_base)
        self._control: AverageRate | CappedRate | None = None
        if spec.bitrate and spec.crf is not None and self._codec == "vp9" and not is_short(rendition):
            self._control = SwitchedCappedRate(rendition.rates, spec.bitrate)
        elif spec.bitrate:
            kind = AverageRate if spec.crf is None else CappedRate
            self._control = kind(rendition.rates, spec.bitrate, accurate=self._codec in ("h264", "hevc"))
        self._unused = unused
        self._context: Any = None
        self._fed = 0
        self._next_check = 0.0
        self._pending: dict[int | None, tuple[int, int]] = {}  # By the encoder's pts: ours, and the duration.
        self._durations: deque[int] = deque()
        self._first_delay: int | None = None
        self._last_dts: int | None = None
        self._last_pts: int | None = None

    def encode(self, timed: TimedFrame) -> Packets:
        packets: Packets = []
        kind = timed.kind
        if self._context is None:
            self._begin()
        elif (fps := self._new_fps(timed)) and self._control:
            packets = self._packets(None)
            self._control.fps, kind = fps, PictureType.I
            self._begin()
        frame, context = timed.frame, self._context
        frame.pts, frame.duration = (self._fed, 1) if self._counts_frames else (timed.pts, timed.duration)
        frame.time_base, frame.pict_type = context.time_base, kind
        self._pending[frame.pts] = timed.pts, timed.duration
        # With low latency a frame has not waited for the next, so only the previous duration is known.
        late = self._rendition.job.low_latency and self._last_pts is not None
        self._durations.append(timed.pts - (self._last_pts or 0) if late else timed.duration)
        self._last_pts = timed.pts
        self._fed += 1
        return packets + self._packets(frame)

    def drain(self) -> Packets:
        packets: Packets = self._packets(None) if self._context else []
        self._context = None
        if self._rendition.ends_in_order and packets:
            last = packets[-1]
            last.dts = max(last.dts or 0, (last.pts or 0) - (self._first_delay or 0))
        return packets

    def overshoot(self, frames: Iterable[tuple[float, int]]) -> float:
        return self._control.overshoot(frames) if self._control else 1.0

    @property
    def _counts_frames(self) -> bool:
        """libvpx is given frame numbers: by timestamps, it saves no bits from idle seconds for busy ones."""
        return self._codec == "vp9" and self._control is not None

    def _new_fps(self, timed: TimedFrame) -> float | None:
        interval = self._rendition.key_interval
        if self._control is None or follows_timestamps(self._rendition):
            return None
        if timed.kind != PictureType.I if interval else timed.elapsed < self._next_check:
            return None
        self._next_check = timed.elapsed + (interval or 1.0)
        return self._control.next_fps(timed.elapsed, self._next_check)

    def _begin(self) -> None:
        rendition, control = self._rendition, self._control
        unused, self._unused, self._fed = self._unused, None, 0
        rate_target = None
        if control:
            constant = isinstance(control, SwitchedCappedRate) and control.constant
            rate_target = RateTarget(control.fps, control.headroom, control.backoff / self.gain, constant)
        wanted, usual = (
            (frame_rate(rendition, each), encoder_options(rendition, self._threads, each))
            for each in (rate_target, None)
        )
        if unused and wanted == usual and not self._counts_frames:
            self._context = unused
            return
        context: Any = av.CodecContext.create(CODECS[self._codec].encoder, "w")
        context.time_base = 1 / wanted[0] if self._counts_frames else self._time_base
        open_encoder(context, rendition, self._threads, rate_target)
        self._context = context

    def _packets(self, frame: av.VideoFrame | None) -> Packets:
        try:
            packets: Packets = self._context.encode(frame)
        except av.FFmpegError as error:
            raise _failure(self._rendition, "failed on", error) from error
        # x265 sets its delay at the third frame; until then its DTS are uninitialised.
        untimed = self._counts_frames or (self._codec == "hevc" and self._fed < 3)
        for packet in packets:
            pts, packet.duration = self._pending.pop(packet.pts, (packet.pts or 0, 0))
            dts = pts if untimed or packet.dts is None else packet.dts
            if self._last_dts is not None:  # A new encoder's first DTS overlap the old one's last.
                dts = max(dts, self._last_dts + 1)
            packet.time_base, packet.pts, packet.dts, self._last_dts = self._time_base, pts, dts, dts
            if self._first_delay is None:
                self._first_delay = pts - dts
            duration = self._durations.popleft() if self._durations else 0
            if self._control:
                self._control.count(duration * self._unit, 8 * packet.size)
        return packets


def _failure(rendition: Rendition, verb: str, error: av.FFmpegError) -> Exception:
    if isinstance(error, MemoryError):
        return MemoryError()
    target = rendition.target
    return MediaError(
        Reason.ENCODER_FAILED,
        f"The {target.codec} encoder {verb} {target.size[0]}x{target.size[1]} {target.pixels.name} "
        "with these settings; try another size, codec or rate.",
    )
