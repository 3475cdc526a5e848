"""Affine maps from output pixels to source pixels, as 3x3 matrices on `(x, y, 1)` with y pointing down."""

from __future__ import annotations

import math

import numpy as np

from framescale.engine.formats import Size
from framescale.engine.kernels.kernel import Floats


def rigid_motion(source: Size, size: Size, degrees: float, shift: tuple[float, float] = (0, 0)) -> Floats:
    """Turns the picture clockwise about its centre, sets that on the output's centre, then shifts it."""
    cos, sin = _turn(degrees)
    matrix = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    matrix[:2, 2] = (np.array(source) - 1) / 2 - matrix[:2, :2] @ ((np.array(size) - 1) / 2 + shift)
    return matrix


def rotated_size(size: Size, degrees: float) -> Size:
    """The smallest `(width, height)` that holds a picture of `size` turned by `degrees`."""
    cos, sin = map(abs, _turn(degrees))
    return math.ceil(size[0] * cos + size[1] * sin - 1e-6), math.ceil(size[0] * sin + size[1] * cos - 1e-6)


def _turn(degrees: float) -> tuple[float, float]:
    """Cosine and sine, exact at right angles."""
    if not math.isfinite(degrees):
        raise ValueError(f"An angle must be a finite number of degrees, not {degrees}.")
    angle = math.radians(degrees % 360)
    return round(math.cos(angle), 15) + 0.0, round(math.sin(angle), 15) + 0.0
