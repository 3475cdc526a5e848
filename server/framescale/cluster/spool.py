"""Finished pieces wait on disk, until all have proved right and can be read back as one stream."""

import pickle
from collections import deque
from collections.abc import Iterator, Sequence
from typing import IO

from framescale.cluster.sink import EncodedPiece
from framescale.media.libav import PacketData
from framescale.media.model import writing_to_disk


class Spool:
    """The pieces of one output, in a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[int, tuple[int, int]] = {}  # Each piece's offset and count of packets.
        self._delay = 0
        self.frames = 0
        self.duration = 0.0

    def add(self, number: int, piece: EncodedPiece) -> None:
        self._places[number] = self._file.tell(), len(piece.packets)
        with writing_to_disk("The temporary copy of the output"):
            for packet in piece.packets:
                pickle.dump(packet, self._file)
            self._file.flush()
        self._delay = max(self._delay, _delay(piece.packets))
        self.frames += piece.frames
        self.duration = max(self.duration, piece.duration)

    def packets(self, ends_in_order: bool) -> Iterator[PacketData]:
        """All of them, with the decoding times that one encoder would have given them.

        A piece's own begin before its first frame, by an amount that at a variable rate can reach back past
        its predecessor's. So each packet is decoded when the frame `delay` places earlier is shown.
        `ends_in_order` repeats what an encoder does to the last packet.
        """
        pieces = [self._places[number] for number in sorted(self._places)]
        opening: list[int] = []
        for piece in pieces:
            if len(opening) <= self._delay:
                opening += self._times(*piece)
        lead = opening[min(self._delay, len(opening) - 1)] - opening[0]
        times = deque(time - lead for time in opening[: self._delay])
        remaining = sum(count for _, count in pieces)
        for piece in pieces:
            times += self._times(*piece)
            for packet in self._read(*piece):
                dts, remaining = times.popleft(), remaining - 1
                if ends_in_order and not remaining:
                    dts = max(dts, (packet.pts or 0) - lead)
                yield packet._replace(dts=dts)

    def _times(self, offset: int, count: int) -> list[int]:
        return sorted(packet.pts or 0 for packet in self._read(offset, count))

    def _read(self, offset: int, count: int) -> Iterator[PacketData]:
        self._file.seek(offset)
        for _ in range(count):
            yield pickle.load(self._file)


def _delay(packets: Sequence[PacketData]) -> int:
    """How many packets are decoded before the first frame is shown."""
    first = min((packet.pts or 0 for packet in packets), default=0)
    return sum(packet.dts is not None and packet.dts < first for packet in packets)
