"""Checking a track of audio as it is read, and decoding it once for all the outputs that encode it anew."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import av
import numpy as np

from framescale.errors import Reason
from framescale.media.input.damage import Damage
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.errors import MediaError

_MOST_PARTIAL_PACKETS = 4
"""This many unreadable packets in a row are not damage, because a recording may be cut or joined
inside a packet.
"""
_MOST_LEADING_PACKETS = 100
"""A capture may begin this many packets before the first that states the format."""


class AudioReader:
    def __init__(self, stream: Any, cuts: Sequence[float], damage: Damage, *, decodes: bool) -> None:
        """`cuts` are the times, on the input's clock, at which an edit list leaves something out."""
        self._own, self._index, self._decodes = stream.codec_context, stream.index, decodes
        self._own.thread_count = 1
        self._decoder, self._codec = self._own, ""
        self._unit, self._cuts, self._damage = float(compat.time_base(stream)), cuts, damage
        self._offset = self._next = 0.0
        self._begun = self._has_read = False
        self._failures = 0

    def read(self, packet: TrackPacket) -> None:
        """Check a packet for damage.

        If this reader decodes, also set the packet's `audio`, timed on the output's clock.
        """
        if packet.av_packet.has_sidedata("encryption_info"):
            raise self._refusal("is encrypted")
        if self._decodes:
            self._decode(packet)
        elif packet.format is None and not packet.av_packet.is_discard:
            self._fail()
        elif not self._has_read:
            self._succeed()

    def drain(self) -> TrackPacket:
        """Return what the decoder still holds."""
        audio = self._frames(None) if self._decodes else ()
        if self._failures > _MOST_PARTIAL_PACKETS and not (self._has_read or audio):
            raise self._refusal("cannot be decoded")
        return TrackPacket(av.Packet(), self._index, self._next, 0.0, audio)

    def _decode(self, packet: TrackPacket) -> None:
        if packet.av_packet.pts is not None:
            self._offset = packet.time - packet.av_packet.pts * self._unit
        if not self._begun:
            self._begun, self._next = True, packet.time
        if packet.format and packet.format.codec != self._codec:
            self._codec = packet.format.codec
            self._decoder = av.CodecContext.create(self._codec, "r") if self._codec else self._own
            self._own.flush_buffers()
        packet.audio = self._frames(packet.av_packet)
        if packet.audio:
            self._succeed()

    def _fail(self) -> None:
        self._failures += 1
        if self._has_read and self._failures > _MOST_PARTIAL_PACKETS:
            self._damage.report()

    def _succeed(self) -> None:
        """Note a good packet, and report the bad ones before it as damage unless they were the
        start of a recording.
        """
        if self._failures > (0 if self._has_read else _MOST_LEADING_PACKETS):
            self._damage.report()
        self._has_read, self._failures = True, 0

    def _frames(self, packet: av.Packet[Any] | None) -> tuple[av.AudioFrame, ...]:
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError:
            self._fail()
            return ()
        for frame in frames:
            time = self._next if frame.pts is None else frame.pts * self._unit + self._offset
            frame.time_base = Fraction(1, frame.sample_rate)
            frame.pts = round(time * frame.sample_rate)
            self._next = time + frame.samples / frame.sample_rate
            for cut in self._cuts:
                _silence(frame, round((cut + self._offset - time) * frame.sample_rate))
        return tuple(frames)

    def _refusal(self, cause: str) -> MediaError:
        message = f"The audio of stream {self._index} {cause}; use --audio none to go ahead without it."
        return MediaError(Reason.UNSUPPORTED_INPUT, message)


def _silence(frame: av.AudioFrame, cut: int) -> None:
    """Silence the samples of this frame that lie within one frame's length after the sample `cut`.

    FFmpeg applies an edit list only to whole packets, so those samples may be sound that was cut out.
    """
    if abs(cut) < frame.samples:
        frame.make_writable()
        width = frame.format.bytes * (1 if frame.format.is_planar else frame.layout.nb_channels)
        silent = 0x80 if frame.format.bytes == 1 else 0  # Samples of one byte are unsigned.
        for plane in frame.planes:
            samples = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
            samples[max(cut, 0) * width : (frame.samples + min(cut, 0)) * width] = silent
