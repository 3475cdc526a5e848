"""Where the output samples of one axis sit among the source's, and what lies beyond the source's ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

BOUNDARIES = ("symmetric", "reflect", "edge")
GRIDS = ("center", "top-left")


@dataclass(frozen=True)
class Axis:
    """Output sample `j` of `size` sits at `origin + j * step`, counted in source samples."""

    source_size: int
    size: int
    origin: float
    step: float
    boundary: str = "symmetric"

    @classmethod
    def between(cls, source_size: int, size: int, boundary: str = "symmetric", grid: str = "center") -> Axis:
        """The axis that maps a whole source onto a whole output."""
        step = source_size / size
        return cls(source_size, size, (step - 1) / 2 if grid == "center" else 0.0, step, boundary)

    @property
    def positions(self) -> NDArray[np.float64]:
        return self.origin + np.arange(self.size, dtype=np.float64) * self.step

    @property
    def is_copy(self) -> bool:
        """Whether every output sample falls on the next source sample, so that no kernel is needed."""
        drift = abs(self.step - 1) * (self.size - 1)
        return self.step < 1 + 1e-9 and drift + abs(self.origin - round(self.origin)) < 1e-9

    def fold(self, index: NDArray[np.int64]) -> NDArray[np.int64]:
        """The source sample that stands at each index, however far outside; names are `numpy.pad`'s."""
        last = self.source_size - 1
        if self.boundary == "edge" or last == 0:
            return np.clip(index, 0, last)
        mirror = 2 * last + (self.boundary == "symmetric")
        index = index % (mirror + (self.boundary == "symmetric"))
        return np.where(index > last, mirror - index, index)
