"""The static metadata of HDR10."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import av


@dataclass(frozen=True)
class Mastering:
    chromaticities: tuple[float, ...]
    """x and y of red, green, blue and white."""
    darkest: float
    brightest: float
    """In cd/m², like `darkest`."""


@dataclass(frozen=True)
class LightLevels:
    mastering: Mastering | None = None
    content: tuple[int, int] | None = None
    """MaxCLL and MaxFALL, in cd/m²."""

    def __bool__(self) -> bool:
        return bool(self.mastering or self.content)

    @property
    def peak(self) -> float:
        """The brightest that the content is likely to get."""
        stated = (self.content and self.content[0], self.mastering and self.mastering.brightest)
        return next((min(value, 10000.0) for value in stated if value and value >= 100), 1000.0)


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    return {entry.type.name: bytes(entry) for entry in frame.side_data[:]}


def light_levels(data: dict[str, bytes]) -> LightLevels:
    """From FFmpeg's AVMasteringDisplayMetadata and AVContentLightMetadata."""
    mastering = content = None
    if display := data.get("MASTERING_DISPLAY_METADATA"):
        *terms, has_primaries, has_luminance = struct.unpack_from("=22i", display)
        values = [
            top / bottom if bottom else 0.0 for top, bottom in zip(terms[::2], terms[1::2], strict=True)
        ]
        if has_primaries and has_luminance and min(values) >= 0 and max(values[:8]) <= 1:
            mastering = Mastering(tuple(values[:8]), values[8], values[9])
    if levels := data.get("CONTENT_LIGHT_LEVEL"):
        brightest, average = struct.unpack_from("=2I", levels)
        content = (min(brightest, 0xFFFF), min(average, 0xFFFF))
    return LightLevels(mastering, content)
