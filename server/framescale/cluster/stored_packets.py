"""The encoded packets of one piece of one output, on disk. Each is its length, and then its encoding."""

from __future__ import annotations

import os
import struct
from collections.abc import Collection, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from framescale.cluster.encoding import decode, encode
from framescale.media.libav import PacketData
from framescale.media.model import JobContext, writing_to_disk

_LENGTH = struct.Struct("<I")
_FRAMING_BYTES = 64
"""About what a packet takes beyond its data."""


class Extent(NamedTuple):
    """Where in a file some packets lie."""

    offset: int
    packets: int
    delay: int
    """How many of them are decoded before the first frame is shown."""


@dataclass(frozen=True)
class StoredPackets(Collection[PacketData]):
    file: IO[bytes] | Path
    extent: Extent

    @classmethod
    def append(cls, packets: Collection[PacketData], file: IO[bytes], context: JobContext) -> StoredPackets:
        offset = file.seek(0, os.SEEK_END)
        context.use_disk(sum(len(packet.data) + _FRAMING_BYTES for packet in packets))
        with writing_to_disk("A piece of the output"):
            for data in map(encode, packets):
                file.writelines((_LENGTH.pack(len(data)), data))
            file.flush()
        first = min((packet.pts or 0 for packet in packets), default=0)
        delay = sum(each.dts is not None and each.dts < first for each in packets)
        return cls(file, Extent(offset, len(packets), delay))

    def __len__(self) -> int:
        return self.extent.packets

    def __contains__(self, packet: object) -> bool:
        return any(each == packet for each in self)

    def __iter__(self) -> Iterator[PacketData]:
        with self.file.open("rb") if isinstance(self.file, Path) else nullcontext(self.file) as file:
            file.seek(self.extent.offset)
            for _ in range(len(self)):
                (length,) = _LENGTH.unpack(file.read(_LENGTH.size))
                yield decode(file.read(length), PacketData)
