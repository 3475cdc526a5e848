"""From frame sizes, crop, grid and chroma siting to the two axes of each plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from framescale.engine.axis import Axis
from framescale.engine.formats import Size

Crop = tuple[float, float, float, float]
Rgba = tuple[float, float, float, float]

# Where a chroma sample sits, across and down, between the first (0) and last (1) luma sample it covers.
SITINGS = {
    "left": (0.0, 0.5),
    "center": (0.5, 0.5),
    "topleft": (0.0, 0.0),
    "top": (0.5, 0.0),
    "bottomleft": (0.0, 1.0),
    "bottom": (0.5, 1.0),
    # No standard uses these: they are the left ones in a mirror.
    "right": (1.0, 0.5),
    "topright": (1.0, 0.0),
    "bottomright": (1.0, 1.0),
}


@dataclass(frozen=True)
class Placement:
    """Which part of the source lands where in the target."""

    crop: Sequence[float] | None = None
    """`(x, y, width, height)` in the source's stored pixels; by default all that is visible."""
    size: Size | None = None
    """Of the scaled picture; by default the target's."""
    offset: tuple[int, int] = (0, 0)
    """Of its top left corner, which is moved back to a chroma sample."""
    tilt: float = 0.0
    """Degrees by which it is turned clockwise. It is then centred."""
    color: Rgba | None = None
    """Of the rest: red, green, blue and alpha from 0 to 1. By default black, or transparent with alpha."""


@dataclass(frozen=True)
class Grid:
    """Where a plane's samples sit in a picture of `size`: at every `factors` pixels, from `offset` on."""

    size: Size
    factors: Size = (1, 1)
    offset: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def sited(cls, size: Size, factors: Size, siting: str) -> Grid:
        x, y = SITINGS[siting]
        return cls(size, factors, (x * (factors[0] - 1), y * (factors[1] - 1)))

    @property
    def counts(self) -> Size:
        return -(-self.size[0] // self.factors[0]), -(-self.size[1] // self.factors[1])

    @property
    def area(self) -> int:
        return self.counts[0] * self.counts[1]

    def axes(self, target: Grid, crop: Crop, boundary: str, alignment: str = "center") -> tuple[Axis, Axis]:
        """Across and down, from `crop` of this to `target`. Chroma keeps luma's ratio, odd sizes included."""

        def axis(n: int) -> Axis:
            step = crop[n + 2] / target.size[n]
            origin = crop[n] + ((step - 1) / 2 if alignment == "center" else 0)
            origin += target.offset[n] * step - self.offset[n]
            factor = self.factors[n]
            return Axis(
                self.counts[n], target.counts[n], origin / factor, step * target.factors[n] / factor, boundary
            )

        return axis(0), axis(1)


def field_axis(frame: Axis, field: int) -> Axis:
    """The vertical axis of a frame's even (0) or odd (1) rows, each staying where the frame has it."""
    return replace(
        frame,
        source_size=(frame.source_size + 1 - field) // 2 or 1,
        size=(frame.size + 1 - field) // 2,
        origin=(frame.origin + field * frame.step - field) / 2,
    )
