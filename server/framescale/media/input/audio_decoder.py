"""Decoding a track of audio, once for all the outputs that have to encode it anew."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import av

from framescale.media.input.damage import Damage
from framescale.media.libav import TrackPacket, compat
from framescale.media.model.warnings import WarningCode, Warnings


class AudioDecoder:
    def __init__(self, stream: Any, damage: Damage, warnings: Warnings) -> None:
        self._context, self._index = stream.codec_context, stream.index
        self._context.thread_count = 1
        self._unit = float(compat.time_base(stream))
        self._damage, self._warnings = damage, warnings
        self._offset = self._next = 0.0
        self._begun = self._has_decoded = self._failed = False

    def decode(self, packet: TrackPacket) -> None:
        """Give the packet its `audio`, timed in samples on the output's clock."""
        if packet.av_packet.pts is not None:
            self._offset = packet.time - packet.av_packet.pts * self._unit
        if not self._begun:
            self._begun, self._next = True, packet.time
        failed_before = self._failed
        packet.audio = self._frames(packet.av_packet)
        if packet.audio:
            if failed_before and self._has_decoded:  # It was not the truncated start or end of a capture.
                self._damage.report()
            self._has_decoded, self._failed = True, False

    def drain(self) -> TrackPacket:
        audio = self._frames(None)
        if self._failed and not (self._has_decoded or audio):
            message = f"The audio of stream {self._index} cannot be decoded and was left out."
            self._warnings.warn(WarningCode.AUDIO_DROPPED, message)
        return TrackPacket(av.Packet(), self._index, self._next, 0.0, audio)

    def _frames(self, packet: av.Packet[Any] | None) -> tuple[av.AudioFrame, ...]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self._failed = True
            return ()
        for frame in frames:
            time = self._next if frame.pts is None else frame.pts * self._unit + self._offset
            frame.time_base = Fraction(1, frame.sample_rate)
            frame.pts = round(time * frame.sample_rate)
            self._next = time + frame.samples / frame.sample_rate
        return tuple(frames)
