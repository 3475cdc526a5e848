"""One output's container: its video, the tracks that are carried along, tags and chapters."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import av
from av.stream import Disposition, Stream

from framescale.media.input.timestamps import warn_of_repairs
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import compat
from framescale.media.libav.packets import TrackPacket
from framescale.media.model import tags
from framescale.media.model.context import Warnings
from framescale.media.model.errors import MediaError, Reason, writing_to_disk
from framescale.media.model.events import TrackPlan, WarningCode
from framescale.media.model.spec import Limits
from framescale.media.output.audio_copy import AudioCopier
from framescale.media.output.audio_encoder import AudioConverter
from framescale.media.output.destinations import Destination
from framescale.media.output.silence import GapFiller
from framescale.media.output.stream_copy import Copier, Packets, TrackWriter, timed
from framescale.media.output.subtitles import DvdSubtitleCopier, SubtitleConverter, TimedTextWriter
from framescale.media.plan.renditions import Rendition
from framescale.media.plan.tracks import audio_formats

_LONGEST_PRIMING = 0.13
_MAX_HELD_BYTES = 32 << 20
_LONGEST_LEAD = 0.5
"""How long before the start a transport stream's first frame may be decoded."""


class ByteBudget:
    """The bytes that all the outputs of a job may take together."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self._spent, self._lock = limits, 0, threading.Lock()

    def spend(self, size: int) -> None:
        with self._lock:
            self._spent += size
            self.limits.check("max_output_bytes", self._spent, "The output is too large")


class Muxer:
    """The other tracks wait for the video, which an encoder holds back by minutes where frames are few."""

    def __init__(
        self,
        destination: Destination,
        video: Stream,
        rendition: Rendition,
        reader: VideoSource,
        warnings: Warnings,
        budget: ByteBudget,
    ) -> None:
        """`video` is the first stream of the destination's container, from an encoder or a template."""
        self._destination, self._container, self._video = destination, destination.container, video
        self._rendition, self._reader, self._warnings, self._budget = rendition, reader, warnings, budget
        self._spent = self._held_bytes = 0
        self._started = False
        self._held: list[tuple[float, int, av.Packet[Any]]] = []
        self._order = itertools.count()
        self._position = math.inf if rendition.job.low_latency else -math.inf
        self._video_end = self._last_frame = 0.0
        self._last: dict[int, int] = {}
        self._writers: dict[int, TrackWriter] = {}
        self._early_text: list[av.Packet[Any]] | None = [] if rendition.muxer in ("mp4", "mov") else None
        self._container.metadata.update(self._tags(reader.container.metadata))
        self._label(video, reader.video)
        with self._writing():
            for track in rendition.tracks:
                source = reader.container.streams[track.index]
                if track.codec in ("tmcd", "tag"):  # MP4 makes a track from this tag.
                    video.metadata["timecode"] = source.metadata["timecode"]
                elif track.action != "drop" and (
                    source.type != "audio" or rendition.audio_from == rendition.index
                ):
                    writer = self._writers[track.index] = self._writer(track, source)
                    self._label(writer.stream, source)
        # The muxer itself corrects a duration, unless a packet of another track ends the fragment.
        self._waits = rendition.job.low_latency and rendition.muxer in ("mp4", "mov") and bool(self._writers)
        self._waiting: av.Packet[Any] | None = None

    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None:
        with self._writing():
            for packet in self._with_true_durations(packets):
                self._start()
                packet.stream = self._video
                time = self._note_frame(packet)
                self._position = max(self._position, time)
                for writer in self._writers.values():
                    self._hold(writer, writer.advance(time))
                self._release()
                self._write(packet)

    def write_parcel(self, parcel: TrackPacket) -> None:
        if writer := self._writers.get(parcel.stream):
            with self._writing():
                self._start()
                self._hold(writer, writer.carry(parcel, self._reader.trimmer.length))

    def finish(self) -> None:
        last, self._waiting, self._waits = self._waiting, None, False
        self.write_video([] if last is None else [last])
        with self._writing():
            self._start()
            for writer in self._writers.values():
                self._hold(writer, writer.drain())
                if (
                    isinstance(writer, GapFiller)
                    and (writer.end or 0) <= self._destination.audio_needed_until
                ):
                    self._hold(writer, writer.fill(self._video_end))
            self._position = math.inf
            self._release()
            self._write_early_text()
            self._destination.finish()
            self._container.close()
        self._budget.spend(self._destination.written.bytes - self._spent)
        self._warn_of_last_frame()

    def _writer(self, track: TrackPlan, source: Stream) -> TrackWriter:
        container, warnings = self._container, self._warnings
        if source.type == "audio":
            return self._audio_writer(track, source)
        if track.codec == "mov_text":
            return TimedTextWriter(container, source, warnings)
        if track.action == "convert":
            return SubtitleConverter(container, source, track.codec, warnings)
        if track.codec == "dvd_subtitle":
            return DvdSubtitleCopier(container, source, self._rendition.target.source.size)
        return Copier(container, source)

    def _audio_writer(self, track: TrackPlan, source: Stream) -> TrackWriter:
        rendition, container, warnings = self._rendition, self._container, self._warnings
        formats = audio_formats(source, self._reader)
        writer: TrackWriter
        if track.action == "copy":
            writer = AudioCopier(container, source, formats[0], rendition.format, self._lead_in(), warnings)
        else:
            adts = rendition.muxer == "mpegts"
            writer = AudioConverter(container, track.index, track.codec, formats, warnings, adts=adts)
        if rendition.format not in ("mp4", "mov", "hls"):
            return writer
        from_zero, keeps_up = rendition.format == "hls", not rendition.has_edit_list
        return GapFiller(
            writer, track.index, self._budget.limits, warnings, from_zero=from_zero, keeps_up=keeps_up
        )

    def _lead_in(self) -> float:
        """An edit list hides any sound from before the beginning. Without one, it would delay the picture."""
        if self._rendition.has_edit_list:
            return math.inf
        return 0.0 if self._rendition.job.start else _LONGEST_PRIMING

    def _tags(self, source: dict[str, str]) -> dict[str, str]:
        job = self._rendition.job
        return {} if job.strip_metadata else tags.carried(source, timecode=self._rendition.keeps_timecode)

    def _label(self, stream: Stream, source: Stream) -> None:
        if source.type == "attachment":
            return
        stream.metadata.clear()
        stream.metadata.update(self._tags(source.metadata))
        disposition = source.disposition & ~Disposition.multilayer
        stream.disposition = (
            disposition & ~Disposition.default if self._rendition.job.strip_metadata else disposition
        )

    def _start(self) -> None:
        if self._started:
            return
        self._started = True
        rendition, trimmer = self._rendition, self._reader.trimmer
        if rendition.holds_chapters and not rendition.job.strip_metadata:
            self._container.set_chapters(
                tags.chapters(self._reader.chapters, trimmer.origin or 0.0, trimmer.length)
            )
        self._destination.start()

    def _with_true_durations(self, packets: Iterable[av.Packet[Any]]) -> Packets:
        """With low latency they are guesses, and MP4 times a fragment by the durations in the one before."""
        for packet in packets:
            if not self._waits:
                yield packet
                continue
            before, self._waiting = self._waiting, packet
            if before is not None:
                before.duration = (packet.dts or 0) - (before.dts or 0)
                yield before

    def _note_frame(self, packet: av.Packet[Any]) -> float:
        """When it is decoded."""
        unit, duration = float(packet.time_base), packet.duration or 0
        dts = packet.dts or 0
        if self._rendition.format in ("ts", "m2ts", "hls"):
            earliest = self._last.get(self._video.index, round(-_LONGEST_LEAD / unit) - 1) + 1
            dts = packet.dts = self._last[self._video.index] = max(dts, earliest)
        if (end := ((packet.pts or 0) + duration) * unit) > self._video_end:
            self._video_end, self._last_frame = end, duration * unit
        return dts * unit

    def _warn_of_last_frame(self) -> None:
        rendition = self._rendition
        if rendition.muxer == "mpegts" and self._last_frame > 0.5 + 1 / rendition.rates.peak:
            message = (
                f"A transport stream cannot say that the last frame shows for {self._last_frame:.1f} seconds."
            )
            self._warnings.warn(WarningCode.TIMING_LOST, message, rendition.index)

    def _hold(self, writer: TrackWriter, packets: Packets) -> None:
        for packet in packets:
            packet.stream = writer.stream
            heapq.heappush(self._held, (self._keep_in_order(packet), next(self._order), packet))
            self._held_bytes += packet.size + 256
            self._release()

    def _release(self) -> None:
        while self._held and (self._held[0][0] <= self._position or self._held_bytes > _MAX_HELD_BYTES):
            packet = heapq.heappop(self._held)[2]
            self._held_bytes -= packet.size + 256
            self._write(packet)

    def _write(self, packet: av.Packet[Any]) -> None:
        self._spent += packet.size
        self._budget.spend(packet.size)
        if self._early_text is not None and packet.stream.type == "subtitle":
            self._early_text.append(packet)
            return
        # Beside VP9, no other track leaves FFmpeg's queue until a frame comes.
        moves_queue = self._rendition.target.codec != "vp9" or packet.stream.type == "video"
        past_zero = moves_queue and (packet.dts or 0) > 0
        self._destination.write(packet)
        if past_zero:
            self._write_early_text()

    def _write_early_text(self) -> None:
        """FFmpeg aborts if it ends a fragment while the first sample of text waits behind time zero."""
        early, self._early_text = self._early_text or [], None
        for packet in early:
            self._destination.write(packet)

    def _keep_in_order(self, packet: av.Packet[Any]) -> float:
        """A muxer refuses a packet that is earlier than the one before it, and most one at the same time."""
        stream = packet.stream
        unit = compat.time_base(stream)
        own_unit = compat.fraction(packet.time_base) or unit
        pts, duration = packet.pts or 0, packet.duration or 0
        if own_unit != unit:
            scale = own_unit / unit
            pts, duration = round(pts * scale), round(duration * scale)
        last = self._last.get(stream.index)
        if last is not None and pts <= last:
            if (last - pts) * unit > 0.1 and stream.type == "audio":
                warn_of_repairs(self._warnings)
            # Matroska lets packets share a millisecond, as those of TrueHD must.
            pts = last + (self._rendition.format not in ("mkv", "webm"))
        self._last[stream.index] = pts
        timed(packet, unit, pts, duration)
        return pts * unit.numerator / unit.denominator

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with writing_to_disk("The output"):
                yield
        except (av.FFmpegError, OverflowError) as error:
            if isinstance(error, MemoryError):
                raise
            other = "mp4" if self._rendition.format == "mkv" else "mkv"
            raise MediaError(
                Reason.UNSUPPORTED_INPUT,
                f"The input has a track or timestamps that {self._rendition.format} does not take; "
                f"try {other}, or --audio none.",
            ) from error


def abandon(destination: Destination) -> None:
    """Let go of a container whose job failed. It is harmless after `Muxer.finish`."""
    with contextlib.suppress(av.FFmpegError, OSError):
        destination.container.close()
