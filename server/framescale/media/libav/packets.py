"""A packet of a stream that is carried along."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import av

from framescale.media.input.audio_format import AudioFormat


@dataclass
class TrackPacket:
    """Outputs share it, so none may change `packet`."""

    packet: av.Packet[Any]
    stream: int
    time: float
    duration: float
    """In seconds, like `time`."""
    sound: tuple[av.AudioFrame, ...] = ()
    """What it decodes to, if some output needs that."""
    format: AudioFormat | None = None
    """Of audio, where it can be told."""

    @property
    def bytes(self) -> int:
        return (
            self.packet.size + 1024 + sum(4 * each.samples * each.layout.nb_channels for each in self.sound)
        )
