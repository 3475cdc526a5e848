"""Carrying a stream over as it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.stream import Stream

from framescale.media.libav import TrackPacket, compat

Packets = Iterable["av.Packet[Any]"]


class TrackWriter(ABC):
    """Takes one input stream to one output stream. Times are in seconds on the output's clock."""

    stream: Any

    @abstractmethod
    def write(self, packet: TrackPacket, end: float) -> Packets:
        """`end` is where the output stops."""

    def advance(self, time: float) -> Packets:
        """The packets to write now that the video has reached `time`."""
        return ()

    def drain(self) -> Packets:
        return ()


def with_times(packet: av.Packet[Any], time_base: Fraction, pts: int, duration: int) -> av.Packet[Any]:
    packet.time_base, packet.pts, packet.dts, packet.duration = time_base, pts, pts, duration
    return packet


def copy_of(source: av.Packet[Any], time_base: Fraction, pts: int, duration: int) -> av.Packet[Any]:
    """A packet of our own on the same bytes. A muxer would rewrite its header for new extradata."""
    packet: av.Packet[Any] = av.Packet(source)
    for side_data in source.iter_sidedata():
        if side_data.data_type != "new_extradata":
            packet.set_sidedata(side_data)
    packet.is_keyframe = source.is_keyframe
    return with_times(packet, time_base, pts, duration)


def within(packet: TrackPacket, end: float) -> TrackPacket | None:
    """The part of a subtitle or data packet that falls inside the output."""
    start, stop = max(packet.time, 0), min(packet.time + packet.duration, end)
    if packet.time < 0 and stop <= 0:
        return None
    return TrackPacket(packet.av_packet, packet.stream, start, max(stop - start, 0))


class Copier(TrackWriter):
    """Subtitles, data and attachments."""

    def __init__(self, container: OutputContainer, source: Stream) -> None:
        self.stream = container.add_stream_from_template(source)
        self._time_base = compat.time_base(source)

    def write(self, packet: TrackPacket, end: float) -> Packets:
        if shown := within(packet, end):
            pts, duration = (round(time / self._time_base) for time in (shown.time, shown.duration))
            yield copy_of(shown.av_packet, self._time_base, pts, duration)
