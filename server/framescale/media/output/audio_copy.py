"""Copying audio, and encoding the stretches of it that turn out not to fit."""

import contextlib
import math
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from framescale.errors import Reason
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.audio import AudioFormat, pcm_bits
from framescale.media.model.errors import MediaError
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.warnings import WarningCode, Warnings
from framescale.media.output.audio_encoder import AudioEncoder, matching_encoder
from framescale.media.output.stream_copy import Packets, TrackWriter, copy_of
from framescale.media.plan import Rendition, holds_change

_PRIMING_PACKETS, _LONGEST_PRIMING = 3, 0.13


class AudioCopier(TrackWriter):
    """Copies a track whose format may change after the output's header has been written.

    What the track cannot hold then is encoded in the format that was declared, and copying resumes when
    that returns.
    """

    def __init__(
        self,
        container: OutputContainer,
        source: Any,
        track: TrackInfo,
        rendition: Rendition,
        warnings: Warnings,
    ) -> None:
        self.stream = container.add_stream_from_template(source)
        self._source, self._format, self._warnings = source, rendition.container, warnings
        self._track, self._name = track, f"The audio of stream {track.index} ({track.codec})"
        # The seconds of audio that are kept from before the output begins, to prime a decoder. An edit list
        # hides them. Without one, they delay the picture, and are heard.
        self._has_edit_list = rendition.has_edit_list
        self._lead_in = 0.0 if rendition.job.start and not self._has_edit_list else _LONGEST_PRIMING
        first, declared = track.formats[0], self.stream.codec_context
        if (first.rate, len(first.channels)) != (declared.sample_rate, declared.channels):
            declared.sample_rate = first.rate
            declared.layout = (
                f"{len(first.channels)}c" if "NONE" in first.channels else "+".join(first.channels)
            )
        self._declared, self._rate = first, first.rate
        self._rounding = min(float(compat.time_base(source)), 0.001) * self._rate + 1
        self._time_base = self.stream.time_base = Fraction(1, self._rate)
        self._next: int | None = None
        self._transcoder: _Transcoder | None = None
        self._unwrapper = None
        if track.adts and not rendition.container.packet_bytes:
            self._unwrapper = av.BitStreamFilterContext("aac_adtstoasc", source)
            declared.extradata = first.config
        compat.limit_priming(declared, self._most_priming())

    def write(self, packet: TrackPacket, end: float) -> Packets:
        if packet.format is None or not packet.av_packet.size or self._is_cut_out(packet):
            return
        if holds_change(self._format, self._track, packet.format):
            if self._transcoder:
                yield from self._end_transcoding(packet.time)
            yield from self._copied(packet, end)
        else:
            self._transcoder = self._transcoder or _Transcoder(
                self._source, self._track.adts, self.stream, self._name, self._warnings
            )
            yield from self._between(self._transcoder.encode(packet, end), math.inf)

    def drain(self) -> Packets:
        return self._end_transcoding(math.inf)

    def _most_priming(self) -> int:
        """How many samples a player may be told to skip."""
        if self._track.codec == "opus":
            return int.from_bytes(self._declared.config[10:12], "little")  # Its header's pre-skip.
        return _PRIMING_PACKETS * self._frame_size if self._lead_in else 0

    @property
    def _frame_size(self) -> int:
        return int(self._declared.samples or self._source.codec_context.frame_size)

    def _is_cut_out(self, packet: TrackPacket) -> bool:
        """Return whether to drop a packet that the edit list or the job's start cuts out.

        The few packets that prime the decoder are kept.
        """
        if packet.time >= 0:
            return packet.av_packet.is_discard
        if self._track.codec == "opus":  # It needs 80 ms, and its header says how much of that to skip.
            return packet.time < -self._lead_in
        if pcm_bits(self._track.codec):
            return packet.time + packet.duration <= 0 or not self._lead_in
        longest = math.inf if self._has_edit_list else self._lead_in
        return packet.time < -min(longest, _PRIMING_PACKETS * packet.duration or self._lead_in)

    def _copied(self, packet: TrackPacket, end: float) -> Packets:
        pts, duration = round(packet.time * self._rate), round(packet.duration * self._rate)
        # Snap timestamps that were rounded to a millisecond back to the sample count.
        if self._next is not None and abs(pts - self._next) <= self._rounding:
            pts = self._next
        if abs(duration - self._frame_size) <= self._rounding:
            duration = self._frame_size
        self._next = pts + duration
        if self._has_edit_list and packet.time + packet.duration > end:  # The edit list ends it.
            duration = max(round((end - packet.time) * self._rate), 1)
        packets = [packet.av_packet]
        if self._unwrapper:
            try:
                packets = self._unwrapper.filter(copy_of(packet.av_packet, self._time_base, pts, duration))
            except av.FFmpegError:
                return ()  # Part of a packet, where a capture starts or stops.
        return [copy_of(packet, self._time_base, pts, duration) for packet in packets]

    def _end_transcoding(self, until: float) -> Packets:
        transcoder, self._transcoder = self._transcoder, None
        return self._between(transcoder.drain(), until) if transcoder else ()

    def _between(self, packets: Packets, until: float) -> Packets:
        """Drop the encoder's first and last packets where they overlap what is copied."""
        for packet in packets:
            scale = packet.time_base * self._rate
            pts, duration = round((packet.pts or 0) * scale), round((packet.duration or 0) * scale)
            middle = pts + duration / 2
            if (self._next or 0) <= middle < until * self._rate:
                self._next = pts + duration
                yield copy_of(packet, self._time_base, pts, duration)


class _Transcoder:
    """Turns packets of any format into that of an output stream."""

    def __init__(self, source: Any, adts: bool, stream: Any, name: str, warnings: Warnings) -> None:
        self._source, self._adts = source, adts
        self._decoder: Any = None
        self._format: AudioFormat | None = None
        context = matching_encoder(stream)
        if not context:
            message = f"{name} changes its format midway, so it cannot be copied; use --audio aac."
            raise MediaError(Reason.INCOMPATIBLE_CODEC, message)
        self._encoder = AudioEncoder(context, source.index, warnings)
        message = f"{name} changes its format midway, and that part was encoded to match the rest."
        warnings.warn(WarningCode.AUDIO_ENCODED, message)

    def encode(self, packet: TrackPacket, end: float) -> Packets:
        if (format := packet.format) and format != self._format:
            self._format = format
            self._decoder = av.CodecContext.create(format.codec or self._source.codec_context.name, "r")
            self._decoder.extradata = None if self._adts or format.codec else format.config or None
            self._decoder.thread_count = 1
        frames, time = [], packet.time
        with contextlib.suppress(av.FFmpegError):  # Damage inside audio that is copied passes too.
            frames = self._decoder.decode(compat.packet_of(bytes(packet.av_packet)))
        for frame in frames:
            frame.time_base, frame.pts = Fraction(1, frame.sample_rate), round(time * frame.sample_rate)
            time += frame.samples / frame.sample_rate
        return self._encoder.encode(frames, end)

    def drain(self) -> Packets:
        return self._encoder.drain()
