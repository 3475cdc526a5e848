"""The format of an audio track."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

SELF_DESCRIBING = ("ac3", "eac3", "mp1", "mp2", "mp3", "dts", "truehd")
"""Each frame of these states its own rate and channels, whatever the container's header says."""
JITTER = 0.04
"""The seconds that a timestamp may be from the count of samples without meaning anything."""


@dataclass(frozen=True)
class AudioFormat:
    rate: int
    channels: tuple[str, ...]
    """FFmpeg's names, such as `FL`. Each is `NONE` where only their number is known."""
    config: bytes = b""
    """What a decoder has to be given before the first packet: FFmpeg's extradata."""
    samples: int = field(default=0, compare=False)
    """Per packet; 0 if that varies."""
    codec: str = ""
    """The name of the decoder to use if a broadcast has switched to another codec.

    It is empty for the track's own codec.
    """

    @classmethod
    def of(cls, described: Any, config: bytes | None, samples: int) -> AudioFormat:
        """`described` is a codec context or a frame."""
        names = tuple(channel.name for channel in described.layout.channels)
        return cls(described.sample_rate, names, config or b"", samples)


def pcm_bits(codec: str) -> int:
    """The bits in a sample of plain PCM; 0 for any other codec."""
    found = re.fullmatch(r"pcm_[suf](\d+)([lb]e)?", codec)
    return int(found[1]) if found else 8 * (codec in ("pcm_alaw", "pcm_mulaw"))
