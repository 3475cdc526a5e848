"""Packets as plain values, which can be sent to another machine."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from framescale.media.libav import compat


class PacketData(NamedTuple):
    data: bytes
    pts: int | None
    dts: int | None
    duration: int
    key: bool
    hidden: bool = False
    """Decoded only for the sake of other frames: an edit list leaves it out."""
    side_data: tuple[tuple[Any, bytes], ...] = ()


def pack(packet: av.Packet[Any]) -> PacketData:
    side_data = tuple((each.data_type, bytes(each)) for each in packet.iter_sidedata())
    duration = packet.duration or 0
    return PacketData(
        bytes(packet), packet.pts, packet.dts, duration, packet.is_keyframe, packet.is_discard, side_data
    )


def unpack(packed: PacketData, time_base: Fraction) -> av.Packet[Any]:
    packet = compat.packet_of(packed.data)
    packet.time_base, packet.is_keyframe = time_base, packed.key
    packet.pts, packet.dts, packet.duration = packed.pts, packed.dts, packed.duration
    for kind, data in packed.side_data:
        entry = PacketSideData(packet_sidedata_type_from_literal(kind), len(data))  # type: ignore[call-arg]
        entry.update(data)
        packet.set_sidedata(entry, move=True)
    return packet
