"""What code values mean, and how they convert between depths."""

from __future__ import annotations

from dataclasses import dataclass

from framescale.engine.formats import PixelFormat

OPAQUE = 0.98
"""The least alpha that hides nothing. Lossy coding leaves an opaque picture's a little under 1."""


@dataclass(frozen=True)
class Levels:
    """An output code is `gain * source code + offset`; `black` and `extent` describe the source's codes."""

    gain: float
    offset: float
    black: float
    extent: float


def levels_of(pixels: PixelFormat, component: str, full_range: bool) -> tuple[float, float]:
    """A component's code for zero (black, or no colour) and the number of codes in its nominal range.

    RGB and alpha always span the whole range. Floats run from 0 to 1, chroma from -0.5 to 0.5.
    """
    if pixels.is_float:
        return 0, 1
    unit = 1 << (pixels.depth - 8)
    if component in "uv":
        return 128 * unit, pixels.peak if full_range else 224 * unit
    if component == "y" and not full_range:
        return 16 * unit, 219 * unit
    return 0, pixels.peak


def convert_levels(source: PixelFormat, target: PixelFormat, component: str, full_range: bool) -> Levels:
    black, extent = levels_of(source, component, full_range)
    target_black, target_extent = levels_of(target, component, full_range)
    gain = target_extent / extent
    return Levels(gain, target_black - black * gain, black, extent)
