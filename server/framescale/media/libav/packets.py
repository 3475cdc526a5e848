"""Packets on their way past the frames, or to another machine."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import av

from framescale.media.libav import compat
from framescale.media.libav.frames import Frame
from framescale.media.model.audio import AudioFormat

COPIED_VIDEO = -1
"""The `stream` of a packet of video that is copied. The video's own index stands for its captions."""


@dataclass
class TrackPacket:
    """A packet of audio, subtitles, data or copied video. Outputs share `av_packet`, and never change it."""

    av_packet: av.Packet[Any]
    stream: int
    time: float
    duration: float
    """In seconds, like `time`."""
    audio: tuple[av.AudioFrame, ...] = ()
    """What it decodes to, if some output needs that."""
    format: AudioFormat | None = None
    """Of an audio packet, if known."""
    audio_origin: float = 0.0
    """Where the packet's own clock begins, on that of `audio`."""

    @property
    def bytes(self) -> int:
        decoded = sum(4 * each.samples * each.layout.nb_channels for each in self.audio)
        return self.av_packet.size + 1024 + decoded


class PacketData(NamedTuple):
    """A packet as plain values, which can be stored or sent to another machine."""

    data: bytes
    pts: int | None
    dts: int | None
    duration: int
    key: bool
    hidden: bool = False
    """Decoded only for the sake of other frames: an edit list leaves it out."""
    side_data: tuple[tuple[Any, bytes], ...] = ()

    @classmethod
    def of(cls, packet: av.Packet[Any]) -> PacketData:
        side_data = tuple((each.data_type, bytes(each)) for each in packet.iter_sidedata())
        times = packet.pts, packet.dts, packet.duration or 0
        return cls(bytes(packet), *times, packet.is_keyframe, packet.is_discard, side_data)

    def packet(self, time_base: Fraction) -> av.Packet[Any]:
        packet = compat.packet_of(self.data)
        packet.time_base, packet.is_keyframe = time_base, self.key
        packet.pts, packet.dts, packet.duration = self.pts, self.dts, self.duration
        for kind, data in self.side_data:
            compat.set_side_data(packet, kind, data)
        return packet


Item = Frame | TrackPacket
"""What flows from a source to its sinks."""
