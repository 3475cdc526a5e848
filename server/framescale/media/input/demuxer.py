"""The packets of a container on one continuous clock, and whether they were all there."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import av
from av.stream import Discard
from av.video.stream import VideoStream

from framescale.media.input.audio_clock import AudioClock
from framescale.media.input.byte_stream import ByteStream
from framescale.media.input.container import input_format
from framescale.media.input.damage import Damage
from framescale.media.input.integrity import Defect
from framescale.media.input.timestamps import Splicer
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.context import JobContext

_JOIN_PACKETS = 3
_MAX_ERRORS_IN_A_ROW = 100


class Demuxer:
    def __init__(
        self,
        data: ByteStream,
        video: VideoStream,
        others: Collection[int],
        damage: Damage,
        context: JobContext,
    ) -> None:
        """Of the streams beside the video, only `others` are read."""
        container: Any = video.container
        self._data, self._container, self._damage, self._context = data, container, damage, context
        self._format = format = input_format(container)
        self._video, self.capture = video.index, format.capture
        self._indexed = len(video.index_entries) if format.counts_packets else 0
        self._stated_frames = video.frames if format.counts_packets or format.sample_table else 0
        self.splicer = Splicer()
        self._video_count = self._last_byte = 0
        self._suspect_at: int | None = None
        self._next_dts: int | None = None
        self._gap_at = -1
        self._units = [float(compat.time_base(stream)) for stream in container.streams]
        self._wanted = {self._video, *others}
        audio = (stream for stream in container.streams.audio if stream.index in others)
        self._clocks = {stream.index: AudioClock(stream, format) for stream in audio}
        self._continuous = {self._video, *self._clocks}
        self._ends: dict[int, float] = {}

    def __iter__(self) -> Iterator[av.Packet[Any] | TrackPacket]:
        """The video's packets, and those of the other streams."""
        for packet in self._demuxed():
            self._context.packets += 1
            self._context.limits.budget.note_progress()
            index = packet.stream.index
            if index not in self._wanted:
                continue
            self._watch(packet, index == self._video)
            if clock := self._clocks.get(index):
                clock.measure(packet)
            if self.capture:
                self._splice(packet, index)
            if index == self._video:
                yield packet
            elif clock:
                yield from clock.place(self._parcel(packet, index))
            else:
                yield self._parcel(packet, index)
        for clock in self._clocks.values():
            yield from clock.drain()

    def skip_other_tracks(self) -> None:
        """They are not even read, unless their times tell a pause in a capture from a jump of its clock."""
        for stream in () if self.capture else self._container.streams:
            if stream.index != self._video:
                stream.discard = Discard.all

    @property
    def repaired(self) -> bool:
        """Whether any timestamps so far were found wrong."""
        return bool(self.splicer.jumps) or any(clock.repaired for clock in self._clocks.values())

    def _parcel(self, packet: av.Packet[Any], index: int) -> TrackPacket:
        unit = self._units[index]
        pts = packet.dts if packet.pts is None else packet.pts
        time = self._ends.get(index, 0.0) if pts is None else pts * unit
        duration = max(packet.duration or 0, 0) * unit
        self._ends[index] = time + duration
        return TrackPacket(packet, index, time, duration)

    def defect(self) -> Defect | None:
        """Once the packets have run out: what is wrong with the container, if anything."""
        defect = self._data.finish()
        if self._suspect_at is not None or self._index_overshoots():
            open_ended = self.capture or bool(defect and defect.open_ended)
            return Defect(defect is None or defect.cut_short, open_ended)
        # AVI counts the empty frames that it skips.
        reached = self._next_dts if self._format.counts_packets else self._video_count
        if defect and defect.cut_short and 0 < self._stated_frames == reached:
            return Defect(cut_short=True, after_the_frames=True)
        if defect:
            return defect
        if self._format.ends_with_frame and self._last_byte < self._data.size:
            return Defect(cut_short=True)
        if self._video_count < self._indexed:
            return Defect(cut_short=False)
        if self._format.packet_sizes and all(self._data.size % size for size in self._format.packet_sizes):
            return Defect(cut_short=True, open_ended=True)
        return None

    def _index_overshoots(self) -> bool:
        if not self._format.sample_table:
            return False
        indexes = (self._container.streams[index].index_entries for index in self._continuous)
        return any(len(each) and each[-1].pos + each[-1].size > self._data.size for each in indexes)

    def _demuxed(self) -> Iterator[av.Packet[Any]]:
        errors = 0
        while errors < _MAX_ERRORS_IN_A_ROW:
            try:
                for packet in self._container.demux():
                    self._data.check()
                    self._context.check_cancelled()
                    if packet.size:
                        errors = 0
                        yield packet
            except IndexError:
                pass  # PyAV raises this at the end if a stream was added after opening.
            except av.FFmpegError:
                self._data.check()
                errors += 1
                if self._suspect_at is None:
                    self._suspect_at = self._video_count
                continue
            break
        self._data.check()

    def _watch(self, packet: av.Packet[Any], is_video: bool) -> None:
        """Note a packet flagged as corrupt: truncation if it is the last, and damage if more follow."""
        if is_video:
            self._video_count += 1
            self._last_byte = (packet.pos or 0) + packet.size
            if packet.dts is not None and packet.duration:
                if self._next_dts is not None and packet.dts > self._next_dts + packet.duration // 2:
                    self._gap_at = self._video_count
                self._next_dts = packet.dts + packet.duration
            if self._suspect_at is not None:
                self._settle(self._suspect_at, packet.is_keyframe)
        telling = not self.capture or (is_video and self._damage.frames and not packet.is_keyframe)
        if packet.is_corrupt and telling and self._suspect_at is None:
            self._suspect_at = self._video_count

    def _settle(self, suspect: int, at_key_frame: bool) -> None:
        """In a transport stream, corrupt means only that the continuity counter skipped, as at a splice."""
        if self.capture and not at_key_frame and self._video_count <= suspect + _JOIN_PACKETS:
            return
        self._suspect_at = None
        lost = self._gap_at >= suspect
        if not self.capture or (lost and not at_key_frame):
            self._damage.report()
        elif lost or not at_key_frame:
            self._damage.warn("has gaps in its continuity counter, so parts of it may be missing")

    def _splice(self, packet: av.Packet[Any], index: int) -> None:
        unit = self._units[index]
        dts = packet.pts if packet.dts is None else packet.dts
        if dts is None:
            return
        shift = self.splicer.latest
        if index in self._continuous:
            pts = dts if packet.pts is None else packet.pts
            shift = self.splicer.shift(index, dts * unit, pts * unit, (packet.duration or 0) * unit)
        if ticks := round(shift / unit):
            packet.dts = dts + ticks
            if packet.pts is not None:
                packet.pts += ticks
