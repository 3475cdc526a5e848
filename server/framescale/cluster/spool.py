"""Finished pieces wait on disk, until all have proved right and can be read back as one stream."""

from collections import deque
from collections.abc import Iterator
from typing import IO

from framescale.cluster.sink import EncodedPiece
from framescale.cluster.stored_packets import StoredPackets
from framescale.media.libav import PacketData
from framescale.media.model import JobContext


class Spool:
    """The pieces of one output. Those that are not on disk yet go into a temporary file."""

    def __init__(self, file: IO[bytes], context: JobContext) -> None:
        self._file, self._context = file, context
        self._pieces: dict[int, StoredPackets] = {}
        self._delay = 0
        self.frames = 0
        self.duration = 0.0

    def add(self, number: int, piece: EncodedPiece) -> None:
        packets = piece.packets
        if not isinstance(packets, StoredPackets):
            packets = StoredPackets.append(packets, self._file, self._context)
        self._pieces[number] = packets
        self._delay = max(self._delay, packets.extent.delay)
        self.frames += piece.frames
        self.duration = max(self.duration, piece.duration)

    def packets(self, ends_in_order: bool) -> Iterator[PacketData]:
        """All of them, with the decoding times that one encoder would have given them.

        A piece's own begin before its first frame, by an amount that at a variable rate can reach back past
        its predecessor's. So each packet is decoded when the frame `delay` places earlier is shown.
        `ends_in_order` repeats what an encoder does to the last packet.
        """
        pieces = [self._pieces[number] for number in sorted(self._pieces)]
        opening: list[int] = []
        for piece in pieces:
            if len(opening) <= self._delay:
                opening += _times(piece)
        lead = opening[min(self._delay, len(opening) - 1)] - opening[0]
        times = deque(time - lead for time in opening[: self._delay])
        remaining = sum(len(piece) for piece in pieces)
        for piece in pieces:
            times += _times(piece)
            for packet in piece:
                dts, remaining = times.popleft(), remaining - 1
                if ends_in_order and not remaining:
                    dts = max(dts, (packet.pts or 0) - lead)
                yield packet._replace(dts=dts)


def _times(piece: StoredPackets) -> list[int]:
    return sorted(packet.pts or 0 for packet in piece)
