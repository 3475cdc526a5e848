"""One output's container: its video, its other tracks, tags and chapters.

Audio and subtitles are held until their video is encoded. In fragmented MP4 and HLS, audio that the input
stores over 30 s after its video comes too late, and is left out with a warning.
"""

from __future__ import annotations

import contextlib
import heapq
import io
import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import av
from av.stream import Disposition, Stream

from framescale.catalog.containers import Container
from framescale.errors.reasons import Reason
from framescale.media.filters import Trimmer
from framescale.media.libav import TrackPacket, compat
from framescale.media.model import tags
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError, writing_to_disk
from framescale.media.model.events import TrackPlan
from framescale.media.model.warnings import REPAIRED, WarningCode
from framescale.media.output.audio_copy import AudioCopier
from framescale.media.output.audio_encoder import AudioConverter
from framescale.media.output.destinations import Destination
from framescale.media.output.silence import GapFiller
from framescale.media.output.stream_copy import Copier, Packets, TrackWriter, with_times
from framescale.media.output.subtitles import DvdSubtitleCopier, SubtitleConverter, TimedTextWriter
from framescale.media.plan import Rendition, timecode_form

_MAX_HELD_BYTES = 32 << 20


class InputTracks(Protocol):
    """The input, as far as an output copies from it."""

    streams: list[Stream]
    tags: dict[str, str]
    chapters: list[Any]
    trimmer: Trimmer

    @property
    def video(self) -> Stream | None:
        """`None` for frames that come from no container."""


class Tally(NamedTuple):
    """What has been written so far."""

    bytes: int
    video_bytes: int
    seconds: float


class Muxer:
    """Interleaves the tracks itself: at a low frame rate, an encoder can delay the video by minutes."""

    def __init__(
        self,
        destination: Destination,
        video: Stream,
        rendition: Rendition,
        source: InputTracks,
        context: JobContext,
        excerpt: Trimmer | None = None,
    ) -> None:
        """`video` is the first stream of the destination's container. An `excerpt` trims the source again."""
        self._excerpt = excerpt
        self._destination, self._container, self._video = destination, destination.container, video
        self._rendition, self._source = rendition, source
        self._context, self._warnings = context, context.warnings
        self._packet_bytes = self._video_bytes = self._counted = self._held_bytes = 0
        # One packet can become many bytes: in HLS, a cue is repeated in every segment that it spans.
        destination.written.on_growth = lambda total: self._count(max(total, self._counted))
        self._started = False
        self._held: list[tuple[float, int, av.Packet[Any]]] = []
        self._order = itertools.count()
        self._position = math.inf if rendition.job.low_latency else -math.inf
        self._video_end = self._last_frame = 0.0
        self._last: dict[int, int] = {}
        self._writers: dict[int, TrackWriter] = {}
        self._early_text: list[av.Packet[Any]] | None = [] if rendition.packaging.sample_table else None
        self._container.metadata.update(self._tags(source.tags))
        if source.video is not None:
            self._label(video, source.video)
        with self._writing():
            for track in rendition.tracks:
                stream = source.streams[track.index]
                if track.codec == rendition.container.timecode:  # MP4 makes a track from this tag.
                    video.metadata["timecode"] = stream.metadata["timecode"]
                elif track.action != "drop" and rendition.carries(rendition.source_tracks[track.index]):
                    writer = self._writers[track.index] = self._writer(track, stream)
                    self._label(writer.stream, stream)
        # The muxer itself corrects a duration, unless a packet of another track ends the fragment.
        self._waits = rendition.job.low_latency and rendition.packaging.sample_table and bool(self._writers)
        self._waiting: av.Packet[Any] | None = None

    @property
    def streams(self) -> set[int]:
        """Those of the input that it writes."""
        return set(self._writers)

    @property
    def tally(self) -> Tally:
        return Tally(self._counted, self._video_bytes, self._video_end)

    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None:
        with self._writing():
            for packet in self._with_true_durations(packets):
                self._start()
                packet.stream = self._video
                self._video_bytes += packet.size
                time = self._note_frame(packet)
                self._position = max(self._position, time)
                for writer in self._writers.values():
                    self._hold(writer, writer.advance(time))
                self._release()
                self._write(packet)

    def write_packet(self, packet: TrackPacket) -> None:
        if writer := self._writers.get(packet.stream):
            with self._writing():
                self._start()
                self._hold(writer, writer.write(packet, self._span()[1]))

    def finish(self) -> None:
        last, self._waiting, self._waits = self._waiting, None, False
        self.write_video([] if last is None else [last])
        with self._writing():
            self._start()
            for writer in self._writers.values():
                self._hold(writer, writer.drain())
                needed_until = self._destination.audio_needed_until
                if isinstance(writer, GapFiller) and (writer.end or 0) <= needed_until:
                    self._hold(writer, writer.fill(self._video_end))
            self._position = math.inf
            self._release()
            self._write_early_text()
            self._destination.finish()
            self._container.close()
        self._count(self._destination.written.count)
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
        info = rendition.source_tracks[track.index]
        writer: TrackWriter
        if track.action == "copy":
            writer = AudioCopier(container, source, info, rendition, warnings)
        else:
            writer = AudioConverter(container, info, track.codec, rendition, warnings)
        if rendition.container.audio_gaps:
            return writer
        return GapFiller(writer, track.index, rendition, self._context)

    def _tags(self, source: dict[str, str]) -> dict[str, str]:
        job = self._rendition.job
        timecode = timecode_form(job, self._rendition.target.spec) is not None
        return {} if job.strip_metadata else tags.carried(source, timecode=timecode)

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
        rendition = self._rendition
        if rendition.holds_chapters and not rendition.job.strip_metadata:
            self._container.set_chapters(_chapters(self._source.chapters, *self._span()))
        self._destination.start()

    def _span(self) -> tuple[float, float]:
        """Where the output begins on the input's clock, and how long it lasts at most."""
        job, own = self._source.trimmer, self._excerpt
        later = (own and own.origin) or 0.0
        return (job.origin or 0.0) + later, min(job.length - later, own.length if own else math.inf)

    def _count(self, total: int) -> None:
        self._context.count_output(total - self._counted)
        self._counted = total

    def _with_true_durations(self, packets: Iterable[av.Packet[Any]]) -> Packets:
        """Delay each packet until the next gives its duration, by which MP4 times the following fragment."""
        for packet in packets:
            if not self._waits:
                yield packet
                continue
            before, self._waiting = self._waiting, packet
            if before is not None:
                before.duration = (packet.dts or 0) - (before.dts or 0)
                yield before

    def _note_frame(self, packet: av.Packet[Any]) -> float:
        """Returns the packet's DTS in seconds."""
        unit, duration = float(packet.time_base), packet.duration or 0
        dts = packet.dts or 0
        if lead := self._rendition.container.longest_lead:
            earliest = self._last.get(self._video.index, round(-lead / unit) - 1) + 1
            dts = packet.dts = self._last[self._video.index] = max(dts, earliest)
        if (end := ((packet.pts or 0) + duration) * unit) > self._video_end:
            self._video_end, self._last_frame = end, duration * unit
        return dts * unit

    def _warn_of_last_frame(self) -> None:
        rendition = self._rendition
        if rendition.packaging.packet_bytes and self._last_frame > 0.5 + 1 / rendition.rates.peak:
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
        self._packet_bytes += packet.size
        self._count(max(self._packet_bytes, self._destination.written.count))
        if self._early_text is not None and packet.stream.type == "subtitle":
            self._early_text.append(packet)
            return
        # With VP9, FFmpeg's interleaving queue moves only when a video packet arrives.
        moves_queue = self._rendition.target.codec != "vp9" or packet.stream.type == "video"
        past_zero = moves_queue and (packet.dts or 0) > 0
        self._destination.write(packet)
        if past_zero:
            self._write_early_text()

    def _write_early_text(self) -> None:
        """Subtitles wait until a packet past time zero is muxed, or FFmpeg aborts at a fragment's end."""
        early, self._early_text = self._early_text or [], None
        for packet in early:
            self._destination.write(packet)

    def _keep_in_order(self, packet: av.Packet[Any]) -> float:
        """Make a track's timestamps rise, as muxers require. Returns the packet's time in seconds."""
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
                self._warnings.warn(*REPAIRED)
            # Matroska lets packets share a millisecond, as those of TrueHD must.
            pts = last + (not self._rendition.container.equal_timestamps)
        self._last[stream.index] = pts
        with_times(packet, unit, pts, duration)
        return pts * unit.numerator / unit.denominator

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with writing_to_disk("The output"):
                yield
        except (av.FFmpegError, OverflowError) as error:
            if isinstance(error, MemoryError):
                raise
            container = self._rendition.container
            raise MediaError(
                Reason.UNSUPPORTED_INPUT,
                f"The input has a track or timestamps that {container.name} does not take; "
                f"try {container.fallback}, or --audio none.",
            ) from error


def can_mux(stream: Stream, container: Container) -> bool:
    """Whether the muxer takes this very stream, with its rate and channels."""
    trial = av.open(io.BytesIO(), "w", format=container.muxer)
    try:
        trial.add_stream_from_template(stream).time_base = compat.time_base(stream)
        trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    with contextlib.suppress(av.FFmpegError):  # Some headers cannot be completed without a packet.
        trial.close()
    return True


def _chapters(source: Iterable[Any], origin: float, length: float) -> list[Any]:
    """Those that show in `length` seconds from `origin`, on the output's clock."""
    kept: list[Any] = []
    for chapter in source:
        unit = compat.fraction(chapter["time_base"]) or 0
        start = max(chapter["start"] * unit - origin, 0)
        end = min(chapter["end"] * unit - origin, length, 1e9)
        if end > start or (end == start and 0 < start < length):
            times = {"start": round(start * 1000), "end": round(end * 1000), "time_base": Fraction(1, 1000)}
            kept.append({"id": len(kept) + 1, **times, "metadata": tags.readable(chapter["metadata"])})
    return kept
