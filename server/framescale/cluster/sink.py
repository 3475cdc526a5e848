"""The sink that writes one piece of one output."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import av

from framescale.media.filters import pacer_for
from framescale.media.libav import PacketData
from framescale.media.model import JobContext
from framescale.media.output import EncoderSink
from framescale.media.plan import Rendition


@dataclass(frozen=True)
class EncodedPiece:
    """One piece of one output."""

    packets: Collection[PacketData]
    """A list, or `StoredPackets`."""
    extradata: bytes
    frames: int
    duration: float
    """From the whole video's first frame to the end of this piece."""
    size: int
    """Of the packets' data."""


class PieceSink(EncoderSink):
    """Keeps the encoded packets in place of muxing them."""

    def __init__(self, rendition: Rendition, first: float, lag: float, context: JobContext) -> None:
        """`first` is the time of the whole video's first frame, and `lag` is this rendition's entry
        in `Piece.lags`.
        """
        container = context.enter_context(av.open("-", "w", format="null"))
        super().__init__(container, rendition, pacer_for(rendition, context.warnings, first, lag), context)
        self.encoder.first = first
        self._packets: list[PacketData] = []
        self.size = 0

    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None:
        for packet in packets:
            self._packets.append(PacketData.of(packet))
            self.size += packet.size

    def result(self) -> EncodedPiece:
        encoder = self.encoder
        return EncodedPiece(self._packets, encoder.extradata, encoder.frames, encoder.duration, self.size)
