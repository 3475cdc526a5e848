"""The static metadata of HDR."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

_BRIGHTEST = 100_000  # cd/m²


@dataclass(frozen=True)
class Mastering:
    """What is missing or invalid is 0, which to every codec means unknown."""

    chromaticities: tuple[float, ...]
    """x and y of red, green, blue and white."""
    darkest: float
    brightest: float
    """In cd/m², like `darkest`."""

    @property
    def has_primaries(self) -> bool:
        return any(self.chromaticities)

    @property
    def has_luminance(self) -> bool:
        return self.brightest > 0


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


def light_levels(data: Mapping[str, bytes]) -> LightLevels:
    """From FFmpeg's AVMasteringDisplayMetadata and AVContentLightMetadata."""
    mastering = content = None
    if display := data.get("MASTERING_DISPLAY_METADATA"):
        *terms, has_primaries, has_luminance = struct.unpack_from("=22i", display.ljust(88, b"\0"))
        values = [
            top / bottom if bottom else 0.0 for top, bottom in zip(terms[::2], terms[1::2], strict=True)
        ]
        primaries = has_primaries and min(values[:8]) >= 0 and 0 < max(values[:8]) <= 1
        luminance = has_luminance and 0 <= values[8] < values[9] <= _BRIGHTEST
        if primaries or luminance:
            mastering = Mastering(
                tuple(values[:8]) if primaries else (0.0,) * 8, *(values[8:] if luminance else (0, 0))
            )
    if levels := data.get("CONTENT_LIGHT_LEVEL"):
        brightest, average = struct.unpack_from("=2I", levels.ljust(8, b"\0"))
        content = (min(brightest, 0xFFFF), min(average, 0xFFFF))
    return LightLevels(mastering, content)


def ambient_light(data: Mapping[str, bytes]) -> tuple[int, int, int]:
    """Return an AVAmbientViewingEnvironment as codecs count it: in 0.0001 lux, and x and y in 0.00002."""
    terms = struct.unpack_from("=6I", data["AMBIENT_VIEWING_ENVIRONMENT"].ljust(24, b"\0"))
    lux, x, y = (top / bottom if bottom else 0.0 for top, bottom in zip(terms[::2], terms[1::2], strict=True))
    return round(10000 * min(lux, 400_000)), round(50000 * min(x, 1)), round(50000 * min(y, 1))
