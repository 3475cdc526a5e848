"""The two kernels that treat a sample as a box: `nearest` picks one, `area` weighs by overlap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from framescale.engine.axis import Axis
from framescale.engine.kernels.kernel import TIE, Floats, Kernel, Taps, window


def box(distance: Floats) -> Floats:
    return np.where(distance < 0.5, 1.0, 0.5)


@dataclass(frozen=True)
class Nearest(Kernel):
    """Never stretched, and never a blend: halfway between two samples it takes the later one."""

    def tap_count(self, axis: Axis, tolerance: float) -> int:
        return 1

    def stretch(self, axis: Axis) -> float:
        return 1.0

    def _weights_at(self, positions: Floats, stretch: float, tolerance: float) -> Taps:
        return np.floor(positions + 0.5 + TIE).astype(np.int64), np.ones((len(positions), 1))


@dataclass(frozen=True)
class Area(Kernel):
    """Each source pixel weighs as much as it overlaps the output pixel, enlarging as well as shrinking."""

    def tap_count(self, axis: Axis, tolerance: float) -> int:
        return int(axis.step + 2 * TIE) + 2

    def stretch(self, axis: Axis) -> float:
        return axis.step

    def _weights_at(self, positions: Floats, stretch: float, tolerance: float) -> Taps:
        first, offsets = window(positions, (stretch + 1) / 2)
        overlap = np.minimum(offsets + 0.5, stretch / 2) - np.maximum(offsets - 0.5, -stretch / 2)
        return first, np.where(overlap > TIE * min(stretch, 1), overlap, 0.0)
