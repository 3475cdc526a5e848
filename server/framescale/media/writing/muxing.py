"""One output's container: its video, the tracks that are carried along, tags and chapters."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import av
from av.stream import Disposition, Stream

from framescale.media import compat, tags
from framescale.media.errors import MediaError, Reason, writing_to_disk
from framescale.media.events import TrackPlan, WarningCode
from framescale.media.notices import Notices
from framescale.media.planning import Rendition
from framescale.media.reading.packets import Parcel
from framescale.media.reading.reader import Reader
from framescale.media.spec import Limits
from framescale.media.writing.carrying import Carrier, Copier, SoundCopier
from framescale.media.writing.destinations import Destination
from framescale.media.writing.sound import SoundEncoder
from framescale.media.writing.subtitles import SubtitleConverter

_LONGEST_PRIMING = 0.13
_MAX_PACKETS_BEFORE_HEADER = 100


class Budget:
    """The bytes that all the outputs of a job may take together."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._spent, self._lock = limits, 0, threading.Lock()

    def spend(self, size: int) -> None:
        with self._lock:
            self._spent += size
            self._limits.check("max_output_bytes", self._spent, "The output is too large")


class Muxer:
    def __init__(
        self,
        destination: Destination,
        video: Stream,
        rendition: Rendition,
        reader: Reader,
        notices: Notices,
        budget: Budget,
    ) -> None:
        """`video` is the first stream of the destination's container, from an encoder or a template."""
        self._destination, self._container, self._video = destination, destination.container, video
        self._rendition, self._reader, self._notices, self._budget = rendition, reader, notices, budget
        self._spent = 0
        self._waiting: list[av.Packet[Any]] | None = []
        self._last: dict[int, int] = {}
        self._carriers: dict[int, Carrier] = {}
        self._container.metadata.update(self._tags(reader.container.metadata))
        self._label(video, reader.video)
        with self._writing():
            for track in rendition.tracks:
                source = reader.container.streams[track.index]
                if carrier := self._carrier(track, source):
                    self._carriers[track.index] = carrier
                    self._label(carrier.stream, source)
                elif track.codec == "tmcd":  # The muxer makes the track from this tag.
                    video.metadata["timecode"] = source.metadata["timecode"]

    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None:
        with self._writing():
            for packet in packets:
                packet.stream = self._video
                self._write(packet)

    def write_parcel(self, parcel: Parcel) -> None:
        if carrier := self._carriers.get(parcel.stream):
            with self._writing():
                self._write_carried(carrier, carrier.carry(parcel, self._reader.cutter.length))

    def finish(self) -> None:
        with self._writing():
            for carrier in self._carriers.values():
                self._write_carried(carrier, carrier.drain())
            self._start()
            self._container.close()
            self._destination.finish()
        self._budget.spend(self._destination.outlet.bytes - self._spent)

    def _carrier(self, track: TrackPlan, source: Stream) -> Carrier | None:
        rendition, container = self._rendition, self._container
        if track.action == "copy" and source.type == "audio":
            transport = rendition.format == "ts" or (rendition.format, rendition.target.codec) == (
                "hls",
                "h264",
            )
            return SoundCopier(container, source, self._lead_in(), keeps_adts=transport)
        if track.action == "copy":
            return Copier(container, source)
        if track.action == "convert" and source.type == "audio":
            return SoundEncoder(container, source, track.codec, self._notices)
        if track.action == "convert" and source.type == "subtitle":
            return SubtitleConverter(container, source, track.codec, self._notices)
        return None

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

    def _write_carried(self, carrier: Carrier, packets: Iterable[av.Packet[Any]]) -> None:
        for packet in packets:
            packet.stream = carrier.stream
            self._write(packet)

    def _write(self, packet: av.Packet[Any]) -> None:
        self._spent += packet.size
        self._budget.spend(packet.size)
        if self._waiting is None:
            self._mux(packet)
        else:
            self._waiting.append(packet)
            if len(self._waiting) > _MAX_PACKETS_BEFORE_HEADER or all(
                each.ready for each in self._carriers.values()
            ):
                self._start()
        self._destination.flush()

    def _start(self) -> None:
        if self._waiting is None:
            return
        waiting, self._waiting = self._waiting, None
        rendition, cutter = self._rendition, self._reader.cutter
        if rendition.holds_chapters and not rendition.job.strip_metadata:
            self._container.set_chapters(
                tags.chapters(self._reader.chapters, cutter.origin or 0.0, cutter.length)
            )
        self._container.start_encoding()
        for packet in waiting:
            self._mux(packet)

    def _mux(self, packet: av.Packet[Any]) -> None:
        if packet.stream is not self._video:
            self._keep_in_order(packet)
        self._container.mux_one(packet)

    def _keep_in_order(self, packet: av.Packet[Any]) -> None:
        """A muxer refuses a packet that is earlier than the one before it, and most one at the same time."""
        stream = packet.stream
        unit = compat.time_base(stream)
        scale = (compat.fraction(packet.time_base) or unit) / unit
        pts, duration = packet.pts or 0, packet.duration or 0
        if scale != 1:
            pts, duration = round(pts * scale), round(duration * scale)
        last = self._last.get(stream.index)
        if last is not None and pts <= last:
            if (last - pts) * unit > 0.1 and stream.type == "audio":
                message = "The sound's timestamps go back, and were repaired."
                self._notices.warn(WarningCode.TIMESTAMPS_REPAIRED, message, about="sound")
            # Matroska lets packets share a millisecond, as those of TrueHD must.
            pts = last + (self._rendition.format not in ("mkv", "webm"))
        self._last[stream.index] = pts
        packet.time_base, packet.pts, packet.dts, packet.duration = unit, pts, pts, duration

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with writing_to_disk("The output"):
                yield
        except (av.FFmpegError, OverflowError) as error:
            if isinstance(error, MemoryError):
                raise
            raise MediaError(
                Reason.UNSUPPORTED_INPUT,
                f"The input has a track or timestamps that {self._rendition.format} does not take; "
                "try mkv, or --audio none.",
            ) from error


def abandon(destination: Destination) -> None:
    """Let go of a container whose job failed. It is harmless after `Muxer.finish`."""
    with contextlib.suppress(av.FFmpegError, OSError):
        destination.container.close()
