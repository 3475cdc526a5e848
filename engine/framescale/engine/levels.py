"""What code values mean."""

from framescale.engine.formats import PixelFormat

OPAQUE = 0.98
"""The least alpha that hides nothing. Lossy coding leaves an opaque picture's a little under 1."""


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
