"""One output's container: its video, its other tracks, tags and chapters.

Audio and subtitles are held until their video is encoded. In HLS, TS and fragmented MP4 the video may wait
for its audio too. Where fragments cannot wait, as when they are live, audio that comes over 30 s late fails
the job.
"""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import av
from av.stream import Disposition, Stream

from framescale.catalog.containers import MEDIA_TYPES, Container
from framescale.errors.reasons import Reason
from framescale.media.bitstream import boxes
from framescale.media.filters import Trimmer
from framescale.media.libav import TrackPacket, compat
from framescale.media.model import tags
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError, writing_to_disk
from framescale.media.model.events import TrackPlan
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.warnings import REPAIRED
from framescale.media.output import labels
from framescale.media.output.destinations import Destination
from framescale.media.output.held_packets import HeldPackets
from framescale.media.output.movie_header import is_cover_type
from framescale.media.output.silence import GapFiller
from framescale.media.output.stream_copy import Packets, TrackWriter, with_times
from framescale.media.output.track_writers import open_writer
from framescale.media.plan import Rendition


class InputTracks(Protocol):
    """The input, as far as an output copies from it."""

    streams: list[Stream]
    tags: dict[str, str]
    chapters: list[Any]
    covers: dict[int, bytes]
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
        self._packet_bytes = self._video_bytes = self._counted = 0
        # One packet can become many bytes: in HLS, a cue is repeated in every segment that it spans.
        destination.written.on_growth = lambda total: self._count(max(total, self._counted))
        self._started = False
        self._held = HeldPackets(context, spools=rendition.awaits_audio)
        self._position = math.inf if rendition.job.low_latency else -math.inf
        self._video_end = 0.0
        self._last: dict[int, int] = {}
        self._writers: dict[int, TrackWriter] = {}
        self._early_text: list[av.Packet[Any]] | None = [] if rendition.packaging.sample_table else None
        self._container.metadata.update(labels.output_tags(source.tags, rendition))
        if source.video is not None:
            self._label(video, source.video)
        unwritten = (
            each
            for kind, each in rendition.header_boxes.items()
            if kind in rendition.packaging.unwritten_boxes
        )
        destination.header.entries[video.index] = b"".join(unwritten)
        with self._writing():
            # Attachments come last, as Matroska numbers its tracks by their places.
            sources = rendition.source_tracks
            for track in sorted(rendition.tracks, key=lambda each: sources[each.index].type == "cover"):
                if track.action != "drop" and rendition.carries(sources[track.index]):
                    self._add(track, source.streams[track.index])
        self._distinct = list(dict.fromkeys(self._writers.values()))
        audio = (each.stream.index for each in self._distinct if each.stream.type == "audio")
        self._awaited = dict.fromkeys(audio if rendition.awaits_audio else (), 0.0)
        """The time that each track of audio has reached, if the video is to wait for it."""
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
                for writer in self._distinct:
                    self._hold(writer, writer.advance(time))
                self._held.add(time, packet)
                self._release()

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
            for writer in self._distinct:
                self._hold(writer, writer.drain())
                if isinstance(writer, GapFiller):
                    self._hold(writer, writer.pad(self._video_end))
            self._position, self._awaited = math.inf, {}
            self._release()
            self._write_early_text()
            self._destination.finish()
            self._container.close()
        self._count(self._destination.written.count)

    def _add(self, track: TrackPlan, source: Stream) -> None:
        rendition = self._rendition
        info = rendition.source_tracks[track.index]
        if track.codec == rendition.container.timecode:  # MP4 makes a track from this tag.
            self._video.metadata.update(
                labels.output_tags({"timecode": source.metadata["timecode"]}, rendition)
            )
        elif info.type == "cover":
            self._add_cover(info, labels.cover(self._source.covers[track.index], rendition))
        elif track.index in info.joined[1:]:
            self._writers[track.index] = self._writers[info.joined[0]]
        else:
            writer = open_writer(self._container, source, track, rendition, self._context)
            self._writers[track.index] = writer
            if info.type != "video":
                self._label(writer.stream, source)
            if info.ambisonic_box and track.action == "copy" and rendition.packaging.sample_table:
                self._destination.header.entries[writer.stream.index] = boxes.box(b"SA3D", info.ambisonic_box)

    def _add_cover(self, info: TrackInfo, picture: bytes) -> None:
        if picture and self._rendition.container.attachments:
            extension = "jpg" if info.codec == "mjpeg" else info.codec
            stated = tags.readable(info.tags)
            name = stated.get("filename") or f"cover.{extension}"
            self._container.add_attachment(
                name, stated.get("mimetype") or MEDIA_TYPES.get(extension, f"image/{extension}"), picture
            )
        elif is_cover_type(picture):
            self._destination.header.covers.append(picture)

    def _label(self, stream: Stream, source: Stream) -> None:
        if source.type == "attachment":
            return
        stream.metadata.clear()
        stream.metadata.update(labels.output_tags(source.metadata, self._rendition))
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
            self._container.set_chapters(labels.chapters(self._source.chapters, *self._span()))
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
        self._video_end = max(self._video_end, ((packet.pts or 0) + duration) * unit)
        return dts * unit

    def _hold(self, writer: TrackWriter, packets: Packets) -> None:
        for packet in packets:
            packet.stream = writer.stream
            time = self._keep_in_order(packet)
            self._held.add(time, packet)
            if writer.stream.index in self._awaited:
                self._awaited[writer.stream.index] = time
            self._release()

    def _release(self) -> None:
        for packet in self._held.until(min((self._position, *self._awaited.values()))):
            self._write(packet)

    def _write(self, packet: av.Packet[Any]) -> None:
        self._packet_bytes += packet.size
        self._count(max(self._packet_bytes, self._destination.written.count))
        kind = compat.stream_of(packet).type
        if self._early_text is not None and kind == "subtitle":
            self._early_text.append(packet)
            return
        # With VP9, FFmpeg's interleaving queue moves only when a video packet arrives.
        moves_queue = self._rendition.target.codec != "vp9" or kind == "video"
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
        stream = compat.stream_of(packet)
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
