"""The time of each audio packet, where the container's is wrong. Times are in seconds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import av

from framescale.catalog.containers import InputFormat
from framescale.media.input.audio_format import AudioFormatTracker
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.audio import JITTER, AudioFormat, pcm_bits

_DRIFT_FOLLOWED = 0.02
_LONGEST_WAIT, _MOST_PENDING = 0.5, 1000
_TOO_SLOW = 0.02
"""How far the timestamps fall behind in that time if they are wrong, and do not merely drift."""


class AudioClock:
    """Checks timestamps against the count of samples.

    Where they disagree, packets wait for up to half a second, which tells a stray timestamp and a clock that
    runs slow, both of which are repaired, from a true gap or overlap.
    """

    def __init__(self, stream: Any, container: InputFormat) -> None:
        self._formats = AudioFormatTracker(stream, may_change_codec=container.capture)
        self._codec = compat.codec_name(stream)
        self._unit, self._capture = float(compat.time_base(stream)), container.capture
        context = stream.codec_context
        self._vorbis: Any = None
        if self._codec == "vorbis":  # Only decoding tells the length of its packets.
            self._vorbis = av.CodecContext.create("vorbis", "r")
            self._vorbis.extradata = context.extradata
        # AVI times audio by counting packets, which takes them to be equally long.
        self._untimed = container.counts_packets and self._codec == "vorbis"
        self._format: AudioFormat | None = None
        self._length = 0.0
        self._last_pts: int | None = None
        self._raw_end: float | None = None
        self._expected: float | None = None
        self._pending: list[tuple[TrackPacket, float, float]] = []  # With lengths and expected times.
        self._slow = False
        self.repaired = False

    def measure(self, packet: av.Packet[Any]) -> None:
        """Find a packet's format and length, and mend its timestamp. Call it before `place`.

        In a transport or program stream only some packets have a timestamp. FFmpeg makes up the others
        from the format that the track began with, if it knows even that.
        """
        self._format = self._formats.of(packet)
        self._length = self._length_of(packet)
        pts, stated = packet.pts, (packet.duration or 0) * self._unit
        if not self._length:
            return
        if not stated or stated > self._length + 2 * self._unit or self._capture:
            packet.duration = round(self._length / self._unit)
        made_up = pts is None or (self._capture and (pts == self._last_pts or packet.pos is None))
        time = self._raw_end if made_up or pts is None else pts * self._unit
        if time is not None and (pts is None or abs(time / self._unit - pts) > 100):
            packet.pts = packet.dts = round(time / self._unit)
        self._last_pts, self._raw_end = pts, None if time is None else time + self._length

    def place(self, packet: TrackPacket) -> Iterator[TrackPacket]:
        """Takes the packet that was last measured, and gives those whose time is settled."""
        packet.format, length = self._format, self._length
        if self._expected is None or not (length or self._vorbis):
            yield from self.drain()
            self._expected = packet.time + length if length or self._untimed else None
            yield packet
            return
        if self._untimed or (self._slow and packet.time < self._expected):
            packet.time, packet.duration = self._expected, length
        error = packet.time - self._expected
        if abs(error) <= JITTER:
            yield from self._release(counted=True)
            self._expected += length + error * _DRIFT_FOLLOWED
            yield packet
            return
        self._pending.append((packet, length, self._expected))
        self._expected += length
        if self._expected - self._pending[0][2] >= _LONGEST_WAIT or len(self._pending) >= _MOST_PENDING:
            yield from self.drain()

    def drain(self) -> Iterator[TrackPacket]:
        if not self._pending:
            return
        errors = [packet.time - expected for packet, _, expected in self._pending]
        third = len(errors) // 3
        falling = errors[0] > errors[third] > errors[-1 - third] > errors[-1] < errors[0] - _TOO_SLOW
        slow = falling and errors[-1] < 0
        self._slow |= slow
        if not slow:
            self.repaired |= errors[-1] < -2.5 * JITTER
            self._expected = self._pending[-1][0].time + self._pending[-1][1]
        yield from self._release(counted=slow)

    def _release(self, counted: bool) -> Iterator[TrackPacket]:
        pending, self._pending = self._pending, []
        for packet, length, expected in pending:
            if counted:
                self.repaired |= abs(packet.time - expected) > 2.5 * JITTER or self._slow
                packet.time, packet.duration = expected, length
            yield packet

    def _length_of(self, packet: av.Packet[Any]) -> float:
        """The packet's seconds of audio, or 0 if that is not known exactly."""
        format = self._format
        if format is None:
            return 0.0
        if self._vorbis is not None:
            try:
                frames = self._vorbis.decode(compat.packet_of(bytes(packet)))
            except av.FFmpegError:
                return 0.0
            return sum(int(frame.samples) for frame in frames) / format.rate
        if bits := pcm_bits(self._codec):
            return 8 * packet.size / (bits * len(format.channels) * format.rate)
        if self._codec == "opus":
            return _opus_seconds(bytes(memoryview(packet)[:2]))
        return format.samples / format.rate


def _opus_seconds(head: bytes) -> float:
    """By RFC 6716, section 3.1."""
    config, code = head[0] >> 3, head[0] & 3
    milliseconds = (10, 20, 40, 60) if config < 12 else (10, 20, 10, 20) if config < 16 else (2.5, 5, 10, 20)
    frames = (1, 2, 2, head[-1] & 0x3F)[code]
    return frames * milliseconds[config & 3] / 1000
