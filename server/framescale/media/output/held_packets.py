"""Packets that wait for their turn in an output."""

from __future__ import annotations

import heapq
import itertools
import os
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any, NamedTuple

import av

from framescale.media.libav import PacketData, compat
from framescale.media.model.context import JobContext

_MAX_BYTES, _PACKET_BYTES = 32 << 20, 256


class _OnDisk(NamedTuple):
    offset: int
    size: int
    stream: Any
    time_base: Fraction
    fields: PacketData
    """The packet without its data."""


class HeldPackets:
    """Gives packets back in the order of their times. It keeps 32 MiB of them in memory."""

    def __init__(self, context: JobContext, *, spools: bool) -> None:
        """With `spools`, packets beyond the memory limit wait on disk.

        Without it, the earliest are given back before their turn.
        """
        self._context, self._spools = context, spools
        self._heap: list[tuple[float, int, av.Packet[Any] | _OnDisk]] = []
        self._order, self._bytes = itertools.count(), 0
        self._file: IO[bytes] | None = None

    def add(self, time: float, packet: av.Packet[Any]) -> None:
        if self._spools and self._bytes > _MAX_BYTES:
            heapq.heappush(self._heap, (time, next(self._order), self._stored(packet)))
        else:
            heapq.heappush(self._heap, (time, next(self._order), packet))
            self._bytes += packet.size + _PACKET_BYTES

    def until(self, time: float) -> Iterator[av.Packet[Any]]:
        while self._heap and (self._heap[0][0] <= time or (self._bytes > _MAX_BYTES and not self._spools)):
            held = heapq.heappop(self._heap)[2]
            if isinstance(held, _OnDisk):
                yield self._loaded(held)
            else:
                self._bytes -= held.size + _PACKET_BYTES
                yield held

    def _stored(self, packet: av.Packet[Any]) -> _OnDisk:
        context, fields = self._context, PacketData.of(packet)
        context.spool(
            packet.size + _PACKET_BYTES, "The video has to wait on disk for its audio and is too large"
        )
        self._file = self._file or context.enter_context(tempfile.TemporaryFile(dir=context.scratch))  # noqa: SIM115
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(fields.data)
        return _OnDisk(
            offset, packet.size, packet.stream, compat.time_base(packet), fields._replace(data=b"")
        )

    def _loaded(self, held: _OnDisk) -> av.Packet[Any]:
        assert self._file
        self._file.seek(held.offset)
        packet = held.fields._replace(data=self._file.read(held.size)).packet(held.time_base)
        packet.stream = held.stream
        return packet
