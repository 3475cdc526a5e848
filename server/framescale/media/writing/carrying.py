"""Carrying a stream over as it is."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Protocol

import av
from av.container import OutputContainer
from av.stream import Stream

from framescale.media import compat
from framescale.media.reading.packets import Parcel


class Carrier(Protocol):
    """Takes one input stream to one output stream."""

    stream: Any
    ready: bool
    """Whether the stream has all that the container's header needs."""

    def carry(self, parcel: Parcel, end: float) -> Iterable[av.Packet[Any]]:
        """`end` is where the output stops, in seconds."""

    def drain(self) -> Iterable[av.Packet[Any]]: ...


def copy_of(parcel: Parcel, time_base: Fraction, pts: int, duration: int) -> av.Packet[Any]:
    """A packet of our own on the same bytes."""
    packet: av.Packet[Any] = av.Packet(parcel.packet)
    for side_data in parcel.packet.iter_sidedata():
        packet.set_sidedata(side_data)
    packet.is_keyframe = parcel.packet.is_keyframe
    packet.time_base = time_base
    packet.pts = packet.dts = pts
    packet.duration = duration
    return packet


def within(parcel: Parcel, end: float) -> Parcel | None:
    """The part of a subtitle or a datum that falls inside the output."""
    start, stop = max(parcel.time, 0), min(parcel.time + parcel.duration, end)
    if parcel.time < 0 and stop <= 0:
        return None
    return Parcel(parcel.packet, parcel.stream, start, max(stop - start, 0))


class Copier:
    """Subtitles, data and attachments."""

    ready = True

    def __init__(self, container: OutputContainer, source: Stream) -> None:
        self.stream = container.add_stream_from_template(source)
        self._time_base = compat.time_base(source)

    def carry(self, parcel: Parcel, end: float) -> Iterable[av.Packet[Any]]:
        if shown := within(parcel, end):
            pts, duration = (round(time / self._time_base) for time in (shown.time, shown.duration))
            yield copy_of(shown, self._time_base, pts, duration)

    def drain(self) -> Iterable[av.Packet[Any]]:
        return ()


class SoundCopier:
    def __init__(self, container: OutputContainer, source: Any, lead_in: float, keeps_adts: bool) -> None:
        """Packets from up to `lead_in` seconds before the output begins are kept."""
        self.stream = container.add_stream_from_template(source)
        self._lead_in = lead_in
        self._rate: int = source.codec_context.sample_rate
        self._frame_size: int = source.codec_context.frame_size
        self._rounding = min(float(compat.time_base(source)), 0.001) * self._rate + 1
        self._time_base = self.stream.time_base = Fraction(1, self._rate)
        self._next: int | None = None
        self._unwrapper = None
        # Muxers do this by themselves only when they can go back and mend the header.
        if compat.codec_name(source) == "aac" and not source.codec_context.extradata and not keeps_adts:
            self._unwrapper = av.BitStreamFilterContext("aac_adtstoasc", source)
        self.ready = self._unwrapper is None

    def carry(self, parcel: Parcel, end: float) -> Iterable[av.Packet[Any]]:
        if (self._next is None and parcel.time < -self._lead_in) or not parcel.packet.size:
            return ()
        pts, duration = round(parcel.time * self._rate), round(parcel.duration * self._rate)
        # Times that were rounded to a millisecond go back to counting samples.
        if self._next is not None and abs(pts - self._next) <= self._rounding:
            pts = self._next
        if abs(duration - self._frame_size) <= self._rounding:
            duration = self._frame_size
        self._next = pts + duration
        if self._lead_in == math.inf and parcel.time + parcel.duration > end:  # The edit list ends it.
            duration = max(round((end - parcel.time) * self._rate), 1)
        packet = copy_of(parcel, self._time_base, pts, duration)
        if self._unwrapper is None:
            return (packet,)
        try:
            packets = self._unwrapper.filter(packet)
        except av.FFmpegError:
            return ()  # The stump of a packet, where a capture starts or stops.
        if not self.ready and packets and packets[0].has_sidedata("new_extradata"):
            self.stream.codec_context.extradata = bytes(packets[0].get_sidedata("new_extradata"))
            self.ready = True
        return packets

    def drain(self) -> Iterable[av.Packet[Any]]:
        return ()
