"""Everything that decides how a frame's samples are to be read. Sizes are `(width, height)`."""

import math
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cached_property

from framescale.engine.formats import PixelFormat, Size
from framescale.engine.orientation import UPRIGHT, Orientation

UNKNOWN = "unknown"
SRGB = "iec61966-2-1"
HDR_TRANSFERS = {"smpte2084": "hdr10", "arib-std-b67": "hlg"}


@dataclass(frozen=True)
class Color:
    """Colour tags by FFmpeg's names; `unknown` where there is none."""

    range: str = "unknown"
    matrix: str = "unknown"
    primaries: str = "unknown"
    transfer: str = "unknown"


Gamut = tuple[tuple[float, float], ...]
"""The CIE x and y of red, green, blue and white."""


@dataclass(frozen=True)
class Profile:
    """Primaries and a transfer function that have no name, as an ICC profile may give them."""

    gamut: Gamut
    light: tuple[float, ...]
    """The transfer function, as a table of linear light at evenly spaced signal values from 0 to 1."""


@dataclass(frozen=True)
class FrameFormat:
    size: Size
    pixels: PixelFormat
    _: KW_ONLY
    color: Color = Color()
    siting: str = "left"
    interlaced: bool = False
    """Its even and odd rows are two fields, which are scaled separately."""
    aspect: Fraction = Fraction(1)
    """The sample aspect ratio."""
    margins: tuple[int, ...] = (0, 0, 0, 0)
    """Pixels at the left, top, right and bottom that are not displayed."""
    orientation: Orientation = UPRIGHT
    peak_nits: float = 1000.0
    """The brightest light of PQ content."""
    profile: Profile | None = None
    """The source's ICC profile, which replaces its colour tags.

    A conversion applies it only if the target states a transfer function.
    """

    @property
    def visible(self) -> tuple[int, int, int, int]:
        """x, y, width and height of the stored picture within its margins."""
        left, top, right, bottom = self.margins
        width, height = self.size[0] - left - right, self.size[1] - top - bottom
        return (left, top, width, height) if min(width, height) > 0 else (0, 0, *self.size)

    @property
    def display_size(self) -> tuple[Fraction, Fraction]:
        """Upright, in square pixels."""
        _, _, width, height = self.visible
        return self.orientation.sides((width * self.aspect, Fraction(height)))

    @cached_property
    def plane_shapes(self) -> tuple[tuple[int, ...], ...]:
        return self.pixels.plane_shapes(self.size)

    @cached_property
    def nbytes(self) -> int:
        return sum(map(math.prod, self.plane_shapes)) * self.pixels.dtype.itemsize

    @property
    def is_hdr(self) -> bool:
        return self.color.transfer in HDR_TRANSFERS

    @property
    def full_range(self) -> bool:
        by_name = self.color.range == UNKNOWN and self.pixels.name.startswith("yuvj")
        return by_name or self.color.range == "pc" or self.pixels.family == "rgb"

    @property
    def matrix(self) -> str:
        """As tagged, or else as players would assume."""
        if self.pixels.family == "rgb":
            return "gbr"
        if self.color.matrix != UNKNOWN:
            return self.color.matrix
        return "bt2020nc" if self.is_hdr or self.color.primaries == "bt2020" else implied_matrix(self.size)


def implied_matrix(size: Size) -> str:
    """What players assume of untagged video."""
    short, long = sorted(size)
    if long >= 1280 or short > 576:
        return "bt709"
    return "bt470bg" if short in (288, 576) else "smpte170m"


def matrix_by_lines(size: Size) -> str:
    """What arrays and raw frames are taken to have."""
    return "smpte170m" if size[1] <= 576 else "bt709"
