"""An open input: its first frame, then its pictures and other packets in the output's time."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Collection, Generator, Iterator
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.stream import Stream

from framescale.media.filters.deinterlace import Deinterlacer
from framescale.media.filters.trim import MAX_HELD_BYTES, Trimmer, skip_to
from framescale.media.input import opener, text_tracks
from framescale.media.input.audio_decoder import AudioDecoder
from framescale.media.input.byte_stream import ByteStream
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Packets
from framescale.media.input.field_order import FieldOrder
from framescale.media.input.frame_format import FormatTracker, between
from framescale.media.input.prescan import survey
from framescale.media.input.timestamps import FrameClock, warn_of_repairs
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.input.video_track import read_header
from framescale.media.libav import compat
from framescale.media.libav.frames import Frame, Unpacker
from framescale.media.libav.packets import TrackPacket
from framescale.media.model import frame_rate
from framescale.media.model.byte_queue import Cancellation
from framescale.media.model.context import Warnings
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.events import WarningCode
from framescale.media.model.hdr import side_data
from framescale.media.model.spec import JobSpec, Limits

_DEFAULT_RATE = Fraction(25)
_LATE_TRACKS = {
    "audio": (WarningCode.AUDIO_DROPPED, "An audio track"),
    "subtitle": (WarningCode.SUBTITLE_DROPPED, "A track of subtitles"),
    "unknown": (WarningCode.DATA_DROPPED, "A track"),
}
_SEEK_MARGIN = 10.0
"""Seconds read before a cut, for the sake of a subtitle that is already showing."""


class VideoSource:
    """Opening it decodes as far as the first frame, for a container's word on its video is not enough."""

    def __init__(
        self,
        data: ByteStream,
        spec: JobSpec,
        limits: Limits,
        cancellation: Cancellation,
        warnings: Warnings,
        threads: int,
        *,
        thorough: bool = True,
    ) -> None:
        """Unless it is `thorough`, only the beginning of the input is surveyed."""
        self._data, self._thorough = data, thorough
        self._spec, self._limits, self._warnings, self._threads = spec, limits, warnings, threads
        self.container = opener.open_container(data, limits, spec)
        self._items: Generator[Frame | TrackPacket, None, None] | None = None
        try:
            self._prepare(data, cancellation)
            self._items = self._timed(self._decoded())
            self._ahead: deque[Frame | TrackPacket] = deque()
            self.first = self._first_picture(self._items)
            self.rates = self._rates()
            self.rate = self.rates.nominal
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._items is not None:
            self._items.close()
        self.container.close()

    def read(
        self, streams: Collection[int], decoded: Collection[int], deinterlace: bool
    ) -> Iterator[Frame | TrackPacket]:
        """The pictures, and the parcels of `streams`, in the order of the file. Call it once.

        The parcels of those that are also in `decoded` come with their sound.
        """
        audio = [each for each in self.container.streams.audio if each.index in streams]
        decoders = {
            each.index: AudioDecoder(each, self.damage, self._warnings)
            for each in audio
            if each.index in decoded
        }
        self.trimmer = Trimmer(
            self.start, self.end, {each.index: _start_of(each) for each in audio}, self._interval
        )
        pictures = 0
        for item in self._cut(streams, deinterlace):
            if isinstance(item, Frame):
                pictures += 1
            elif item.stream in decoders:
                decoders[item.stream].decode(item)
            elif item.stream in self.text_tracks and self.format == "mov":
                item.packet = compat.packet_of(text_tracks.text_of(bytes(item.packet)))
                if not item.packet.size:
                    continue
            yield item
        if not pictures:
            raise self._nothing_there()
        if self.packets.repaired:
            warn_of_repairs(self._warnings)
        late = opener.unlisted_track(self.container, self._data)
        if late and (late != "audio" or self._wants_audio):
            code, track = _LATE_TRACKS[late]
            message = f"{track} that begins late, and is not announced at the start, was left out."
            self._warnings.warn(code, message)
        yield from (decoder.drain() for decoder in decoders.values())

    @property
    def _wants_audio(self) -> bool:
        return any(output.audio != "none" and output.format != "y4m" for output in self._spec.outputs)

    def _cut(self, streams: Collection[int], deinterlace: bool) -> Iterator[Frame | TrackPacket]:
        deinterlacer = Deinterlacer(self._warnings, self._threads)
        for item in self._remaining():
            if isinstance(item, Frame):
                for picture in deinterlacer.push(item) if deinterlace else (item,):
                    yield from self.trimmer.picture(picture)
            elif item.stream in streams:
                yield from self.trimmer.parcel(item)
        for picture in deinterlacer.drain():
            yield from self.trimmer.picture(picture)

    def _prepare(self, data: ByteStream, cancellation: Cancellation) -> None:
        container, spec, limits = self.container, self._spec, self._limits
        data.check()
        limits.check("max_streams", len(container.streams), f"The input has {len(container.streams)} streams")
        self.video = video = opener.choose_video(container, spec.video_stream)
        self.format = opener.format_name(container)
        self.header = read_header(video)
        self.chapters = container.chapters()
        self.stated_rate = opener.frame_rate(video)
        self.rate = self.stated_rate or _DEFAULT_RATE
        self._interval = float(1 / self.rate)
        self._unit = float(compat.time_base(video))
        self.time_base = _fine_time_base(compat.time_base(video))
        self.program, self.of_other_videos = opener.program_of(video, container, data)
        """The streams that go with the video, and those that go with another."""
        audio = [each for each in container.streams.audio if each.index in self.program]
        starts = [time for time in map(_start_of, (video, *audio)) if time is not None]
        self._beginning = min(starts, default=0.0)
        self.duration = self._stated_duration(data)
        self.start = self._beginning + spec.start if spec.start else None
        self.end = self._beginning + (spec.start or 0) + (spec.duration or math.inf)
        self.length = spec.duration
        """Seconds of output to expect."""
        if self.duration is not None:
            self.length = min(max(self.duration - (spec.start or 0), 0), spec.duration or math.inf)
            limits.check("max_duration_seconds", self.length, f"The video lasts {self.length:,.1f} seconds")
        self.damage = Damage(self._warnings, spec.salvage, self.duration)
        span = (self.start or -math.inf, self.end)
        whole = self._thorough and self._needs_whole_survey(bool(audio))
        patient = self._thorough and not (spec.low_latency or any(each.flows for each in spec.outputs))
        indexes = [each.index for each in audio]
        self.survey = survey(data, video, indexes, span, limits, cancellation, whole=whole, patient=patient)
        self.text_tracks = text_tracks.find(container, data)
        data.close_preview()
        self.packets = Packets(data, container, video, self.program, self.damage, cancellation)
        self._scan = FieldOrder(video, self.format)
        self._looks = FormatTracker(video, self.header, spec.source_siting)
        self._decoder = VideoDecoder(
            video, limits, self.damage, self._threads, container=self.format, eager=spec.low_latency
        )
        self.trimmer = Trimmer(self.start, self.end, {}, self._interval)
        if (
            self.start
            and (spec.start or 0) > _SEEK_MARGIN
            and data.seekable()
            and self.format in opener.SEEKS_EXACTLY
        ):
            with contextlib.suppress(av.FFmpegError):
                container.seek(int((self.start - _SEEK_MARGIN) / self._unit), stream=video)

    def _needs_whole_survey(self, has_audio: bool) -> bool:
        """It reads a file twice, and keeps a pipe waiting, so it is made only where the outcome matters."""
        spec = self._spec
        if spec.low_latency and not self._data.seekable():
            return False
        return (
            (has_audio and self._wants_audio and self.format in opener.UNANNOUNCED)
            or self.stated_rate is None
            or any(output.bitrate or output.format == "y4m" for output in spec.outputs)
        )

    def _rates(self) -> frame_rate.FrameRates:
        times = np.sort(self.survey.times)
        # Each field may be a packet of its own. The median comes last, for it imports `numpy.ma`.
        fields = self.first.frame.interlaced_frame and compat.codec_name(self.video) == "h264"
        if fields and len(times) > 2 and np.median(np.diff(times)) < 0.6 * self.first.duration:
            times = times[::2]
        return frame_rate.measure(times, self.stated_rate, self.rate, self.survey.complete)

    def _stated_duration(self, data: ByteStream) -> float | None:
        open_ended = self.format in opener.CAPTURES or (self.format == "mov" and not self.video.frames)
        guessed = self.format in opener.BARE_STREAMS or (open_ended and not data.seekable())
        duration = self.container.duration
        return duration / av.time_base if duration and duration > 0 and not guessed else None

    def _first_picture(self, items: Iterator[Frame | TrackPacket]) -> Frame:
        held = 0
        for item in items:
            self._ahead.append(item)
            if isinstance(item, Frame):
                if self.stated_rate is None and item.duration > 0.002:
                    self.rate = (1 / Fraction(item.duration)).limit_denominator(1001) or self.rate
                return item
            held += item.bytes
            if held > 4 * MAX_HELD_BYTES:
                break
        raise self.damage.failure("damaged")

    def _remaining(self) -> Iterator[Frame | TrackPacket]:
        while self._ahead:
            yield self._ahead.popleft()
        yield from self._items or ()

    def _decoded(self) -> Iterator[av.VideoFrame | TrackPacket]:
        items: Iterator[av.Packet[Any] | TrackPacket] = iter(self.packets)
        if self.start is not None:
            items = skip_to(self.start, self._unit, items)
        position = -math.inf
        for item in items:
            if isinstance(item, TrackPacket):
                yield item
            elif not self.trimmer.video_done:
                yield from self._decoder.decode(item)
            else:
                position = math.inf if item.pts is None else item.pts * self._unit
            if self.trimmer.done(position):
                return
        if not self.trimmer.video_done:
            yield from self._decoder.drain()
        if not self.trimmer.video_done:
            decoder = self._decoder
            self.damage.judge_the_end(
                self.packets.defect(), decoder.ends_badly, self.packets.capture, decoder.missing
            )

    def _timed(
        self, items: Iterator[av.VideoFrame | TrackPacket]
    ) -> Generator[Frame | TrackPacket, None, None]:
        """Unless latency matters, a frame waits for the next, which settles its time and duration."""
        clock = FrameClock(self._interval, float(self.time_base))
        unpacker = Unpacker()
        waiting: tuple[Frame, float | None] | None = None
        before = None
        for item in items:
            if isinstance(item, TrackPacket):
                yield item
                continue
            if not self.damage.frames:
                self.side_data = side_data(item)
                self.stored_pix_fmt = item.format.name
            look = self._looks.of(item)
            ticks = self._decoder.stamp(item)
            stamp = None if ticks is None else ticks * self._unit
            duration = max(item.duration, 0) * self._unit
            if self.stated_rate is None and item.duration == 1 and duration < 0.002:
                duration = 0.0  # FFmpeg took the container's clock for the frame rate.
            frame = self._scan.flagged(unpacker.unpack(item, look.pixels))
            picture = Frame(frame, look, 0.0, duration)
            picture.bottom_first = self._spec.interlace == "fields" and self._scan.is_bottom_first(frame)
            self._count(stamp)
            if waiting:
                waiting[0].look = before = between(before, waiting[0].look, look)
                yield self._placed(clock, *waiting, stamp)
            waiting = (picture, stamp)
            if self._spec.low_latency:
                yield self._placed(clock, picture, stamp, None)
                waiting = None
        if waiting:
            yield self._placed(clock, *waiting, None)

    def _placed(
        self, clock: FrameClock, picture: Frame, stamp: float | None, following: float | None
    ) -> Frame:
        if self.format in opener.BARE_STREAMS and self.damage.frames == 2 and following and picture.duration:
            stamp = following - picture.duration  # FFmpeg timed it before it knew of the decoder's delay.
        clock.settle(picture, stamp, following)
        if self.packets.splicer.jumps or (clock.repairs and stamp is not None):
            warn_of_repairs(self._warnings)
        elapsed = picture.time - (self.start or self._beginning)
        if picture.time < self.end:
            self._limits.check(
                "max_duration_seconds", elapsed, f"The video lasts at least {elapsed:,.1f} seconds"
            )
        return picture

    def _count(self, stamp: float | None) -> None:
        self.damage.frames += 1
        before = self.damage.seconds if stamp is None else stamp - self._beginning
        self.damage.seconds = max(before + self._interval, 0)

    def _nothing_there(self) -> MediaError:
        length = f", which lasts {self.duration:.2f} seconds" if self.duration else ""
        return MediaError(Reason.EMPTY_RANGE, f"The start and duration select no frame of the video{length}.")


def _start_of(stream: Stream) -> float | None:
    return None if stream.start_time is None else float(stream.start_time * compat.time_base(stream))


def _fine_time_base(source: Fraction) -> Fraction:
    """One that holds the source's times exactly, with room between them, unless that is absurdly fine."""
    per_second = source.denominator
    while per_second < 10000:
        per_second *= 2
    return Fraction(1, per_second if per_second <= 240000 else 120000)
