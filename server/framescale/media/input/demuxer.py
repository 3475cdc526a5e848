"""The packets of a container on one continuous clock, and whether they were all there."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import Any

import av
from av.stream import Discard
from av.video.stream import VideoStream

from framescale.media.bitstream.transport_stream import has_lost_packets
from framescale.media.input.alpha_decoder import with_alpha_attached
from framescale.media.input.audio_clock import AudioClock
from framescale.media.input.byte_stream import ByteStream
from framescale.media.input.container import input_format
from framescale.media.input.damage import Damage
from framescale.media.input.integrity import Defect
from framescale.media.input.timestamps import Splicer
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.context import JobContext

_JOIN_PACKETS = 4
_MAX_ERRORS_IN_A_ROW = 100
_LONGEST_PAUSE = 600.0
_SHORTEST_DELAY, _STRETCHED_DELAY = 0.0105, 0.1


class Demuxer:
    def __init__(
        self,
        data: ByteStream,
        video: VideoStream,
        others: Collection[int],
        damage: Damage,
        context: JobContext,
        alpha: int | None = None,
    ) -> None:
        """Read the video, the streams whose indices are in `others`, and the stream `alpha`, which
        holds the video's transparency.
        """
        container: Any = video.container
        self._data, self._container, self._damage, self._context = data, container, damage, context
        self._format = format = input_format(container)
        self._video, self.capture = video.index, format.capture
        self._indexed = len(video.index_entries) if format.counts_packets else 0
        self._stated_frames = video.frames if format.counts_packets or format.sample_table else 0
        self.splicer = Splicer()
        self._video_count = self._last_byte = self._last_pts = 0
        self._suspect_at: int | None = None
        self._next_dts: int | None = None
        self._gap_at = self._key_at = -1
        self._pid, self._position = video.id, 0
        self._suspect_from = 0, 0
        """The offset of the suspect packet, and how often the clock had jumped before it."""
        self._units = [float(compat.time_base(stream)) for stream in container.streams]
        self._wanted = {self._video, *others}
        audio = (stream for stream in container.streams.audio if stream.index in others)
        self._clocks = {stream.index: AudioClock(stream, format) for stream in audio}
        self._continuous = {self._video, *self._clocks}
        self._ends: dict[int, float] = {}
        self._alpha = alpha
        self._heard: dict[int, tuple[int, float]] = {}
        """The bytes and the seconds of each track of audio so far."""
        self._sound_end = -math.inf
        self.stretch = 0.0
        """The seconds that have been added to an animation so far, for delays that are too short."""

    def __iter__(self) -> Iterator[av.Packet[Any] | TrackPacket]:
        """The video's packets, and those of the other streams."""
        packets = self._demuxed()
        if self._alpha is not None:
            packets = with_alpha_attached(packets, self._video, self._alpha)
        for packet in packets:
            self._context.packets += 1
            self._context.limits.budget.note_progress()
            index = compat.stream_of(packet).index
            if index not in self._wanted:
                continue
            self._watch(packet, index == self._video)
            clock = self._clocks.get(index)
            if packet.is_discard and index != self._video and (not clock or index in self._heard):
                if clock:  # An edit list cuts it out, but a decoder needs it for the packet after the cut.
                    yield from (*map(self._counted, clock.drain()), self._parcel(packet, index))
                continue
            if clock:
                clock.measure(packet)
            if self.capture:
                self._splice(packet, index)
            if self._format.animation:
                self._stretch(packet, self._units[index])
            if index == self._video:
                self._last_pts = packet.pts or packet.dts or self._last_pts
                yield packet
            elif clock:
                yield from map(self._counted, clock.place(self._parcel(packet, index)))
            else:
                yield self._parcel(packet, index)
        for clock in self._clocks.values():
            yield from map(self._counted, clock.drain())

    def skip_other_tracks(self) -> None:
        """They are not even read, unless their times tell a pause in a capture from a jump of its clock."""
        for stream in () if self.capture else self._container.streams:
            if stream.index not in (self._video, self._alpha):
                stream.discard = Discard.all

    @property
    def sound_end(self) -> float:
        """The time at which the audio read so far ends.

        It is capped, so that one wrong timestamp cannot make the video very long.
        """
        picture_end = self._last_pts * self._units[self._video]
        longest = max((seconds for _, seconds in self._heard.values()), default=0.0)
        return min(self._sound_end, picture_end + longest + _LONGEST_PAUSE)

    @property
    def bitrates(self) -> dict[int, int]:
        """The bits a second so far of each track of audio that has had a packet."""
        return {
            index: round(8 * size / seconds) if seconds else 0
            for index, (size, seconds) in self._heard.items()
        }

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

    def _counted(self, audio: TrackPacket) -> TrackPacket:
        if not audio.av_packet.is_discard:
            size, seconds = self._heard.get(audio.stream, (0, 0.0))
            self._heard[audio.stream] = size + audio.av_packet.size, seconds + audio.duration
            self._sound_end = max(self._sound_end, audio.time + audio.duration)
        return audio

    def defect(self) -> Defect | None:
        """Once the packets have run out: what is wrong with the container, if anything."""
        defect = self._data.finish()
        if self._data.has_shrunk:
            return Defect(cut_short=True)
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
            self._position = packet.pos or self._position
            if packet.dts is not None and packet.duration:
                if self._next_dts is not None and packet.dts > self._next_dts + packet.duration // 2:
                    self._gap_at = self._video_count
                self._next_dts = packet.dts + packet.duration
            if packet.is_keyframe:
                self._key_at = self._video_count
            if self._suspect_at is not None:
                self._settle(self._suspect_at)
        telling = not self.capture or (is_video and self._damage.frames)
        if packet.is_corrupt and telling and self._suspect_at is None:
            self._suspect_at, self._suspect_from = self._video_count, (self._position, self.splicer.jumps)

    def _settle(self, suspect: int) -> None:
        """Decide whether a corrupt packet was damage.

        In a transport stream, corrupt means only that the continuity counter skipped. That also happens
        where two recordings are joined, and then a key frame is near, with no frame missing before it.
        """
        if self.capture and self._video_count < suspect + _JOIN_PACKETS:
            return
        self._suspect_at = None
        is_join = self.capture and self._key_at >= suspect
        position, jumps = self._suspect_from
        if is_join and jumps == self.splicer.jumps:
            recent = self._data.between(position, self._position)
            lacks_frames = suspect <= self._gap_at < self._key_at
            is_join = not (lacks_frames or has_lost_packets(recent, self._pid, self._format.packet_sizes))
        if not is_join:
            self._damage.report()
        elif self._gap_at == self._key_at and jumps == self.splicer.jumps:
            self._damage.warn("has gaps in its continuity counter, so parts of it may be missing")

    def _stretch(self, packet: av.Packet[Any], unit: float) -> None:
        """Time an animation's frame as browsers do, which show one of 10 ms or less for 100 ms."""
        packet.pts = packet.dts = (packet.pts or 0) + round(self.stretch / unit)
        if (delay := (packet.duration or 0) * unit) < _SHORTEST_DELAY:
            packet.duration = round(_STRETCHED_DELAY / unit)
            self.stretch += packet.duration * unit - delay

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
