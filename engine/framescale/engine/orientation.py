"""The eight ways to turn and mirror a picture."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

from numpy.typing import NDArray

from framescale.engine.geometry import Grid

T = TypeVar("T")
Window = tuple[Fraction, Fraction, Fraction, Fraction]
"""x, y, width and height of part of a picture, as fractions of its sides."""


@dataclass(frozen=True)
class Orientation:
    """What takes a stored picture to the shown one: first the transposition, then the flips."""

    transposed: bool = False
    flip_x: bool = False
    flip_y: bool = False

    @classmethod
    def of(cls, degrees: int, mirrored: bool = False) -> Orientation:
        return cls(flip_x=mirrored).turned(degrees // 90)

    def turned(self, quarters: int) -> Orientation:
        """This, and then quarter turns clockwise."""
        result = self
        for _ in range(quarters % 4):
            result = Orientation(not result.transposed, not result.flip_y, result.flip_x)
        return result

    @property
    def mirrored(self) -> bool:
        return self.transposed ^ self.flip_x ^ self.flip_y

    @property
    def degrees(self) -> int:
        """Clockwise, after flipping left to right if it is `mirrored`."""
        return next(each for each in range(0, 360, 90) if Orientation.of(each, self.mirrored) == self)

    def sides(self, pair: tuple[T, T]) -> tuple[T, T]:
        """Width and height, from stored to shown or back."""
        return (pair[1], pair[0]) if self.transposed else pair

    def stored(self, plane: NDArray[Any]) -> NDArray[Any]:
        """A view of a shown plane, into which a stored one can be written."""
        return self._flipped(plane).swapaxes(0, 1) if self.transposed else self._flipped(plane)

    def stored_window(self, window: Window) -> Window:
        x, y, width, height = window
        x, y = 1 - x - width if self.flip_x else x, 1 - y - height if self.flip_y else y
        return (y, x, height, width) if self.transposed else (x, y, width, height)

    def stored_grid(self, grid: Grid) -> Grid:
        """The grid that becomes `grid` once shown."""
        x, y = (
            grid.size[n] - 1 - grid.offset[n] - (grid.counts[n] - 1) * grid.factors[n]
            if flip
            else grid.offset[n]
            for n, flip in enumerate((self.flip_x, self.flip_y))
        )
        return Grid(self.sides(grid.size), self.sides(grid.factors), self.sides((x, y)))

    def _flipped(self, plane: NDArray[Any]) -> NDArray[Any]:
        return plane[:: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]


UPRIGHT = Orientation()
