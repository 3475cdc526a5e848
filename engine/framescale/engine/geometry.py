"""From frame sizes, crop, grid and chroma siting to the two axes of each plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from framescale.engine.axis import Axis
from framescale.engine.formats import Size

Crop = tuple[float, float, float, float]

# Where a chroma sample sits, across and down, between the first (0) and last (1) luma sample it covers.
SITINGS = {
    "left": (0.0, 0.5),
    "center": (0.5, 0.5),
    "topleft": (0.0, 0.0),
    "top": (0.5, 0.0),
    "bottomleft": (0.0, 1.0),
    "bottom": (0.5, 1.0),
    # No standard uses these: they are the left ones in a mirror, for scaling into a flipped view.
    "right": (1.0, 0.5),
    "topright": (1.0, 0.0),
    "bottomright": (1.0, 1.0),
}


@dataclass(frozen=True)
class Placement:
    """Which part of the source lands where in the target. The rest is black, or transparent with alpha."""

    crop: Sequence[float] | None = None
    """`(x, y, width, height)` in the source's stored pixels; by default all that is visible."""
    size: Size | None = None
    """Of the scaled picture; by default the target's."""
    offset: tuple[int, int] = (0, 0)
    """Of its top left corner, which is moved back to a chroma sample."""
    tilt: float = 0.0
    """Degrees by which it is turned clockwise. It is then centred."""


@dataclass(frozen=True)
class Geometry:
    source_size: Size
    size: Size
    crop: Crop
    boundary: str
    grid: str
    source_siting: str
    siting: str

    def axes(self, source_subsampling: Size, subsampling: Size) -> tuple[Axis, Axis]:
        """The horizontal and vertical axis of a plane. Chroma keeps luma's ratio, odd sizes included."""
        across, down = (self._axis(n, source_subsampling[n], subsampling[n]) for n in (0, 1))
        return across, down

    def _axis(self, n: int, source_factor: int, factor: int) -> Axis:
        step = self.crop[n + 2] / self.size[n]
        origin = self.crop[n] + ((step - 1) / 2 if self.grid == "center" else 0)
        origin += SITINGS[self.siting][n] * (factor - 1) * step
        origin -= SITINGS[self.source_siting][n] * (source_factor - 1)
        return Axis(
            source_size=-(-self.source_size[n] // source_factor),
            size=-(-self.size[n] // factor),
            origin=origin / source_factor,
            step=step * factor / source_factor,
            boundary=self.boundary,
        )


def field_axis(frame: Axis, field: int) -> Axis:
    """The vertical axis of a frame's even (0) or odd (1) rows, each staying where the frame has it."""
    return replace(
        frame,
        source_size=(frame.source_size + 1 - field) // 2,
        size=(frame.size + 1 - field) // 2,
        origin=(frame.origin + field * frame.step - field) / 2,
    )
