"""Two-dimensional kernels made from a function of distance, as tables.

A table holds one quadrant: `table[j, i]` is the weight at `(i, j) / STEPS` samples.

Getreuer's Bessel function is left out: its spectrum is a ring, so on a grid it cannot interpolate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from framescale.engine.kernels.kernel import Floats
from framescale.engine.kernels.windows import bessel_ratio

STEPS = 16

_JINC_ZEROS = 1.2196698912665045, 3.2383154841662362  # the first and the third
_LATTICE = 24  # samples from the centre to the edge of the grid on which a cardinal function is solved
_BASES: dict[str, Callable[[Floats], Floats]] = {  # of the squared distance
    "thin-plate": lambda s: s * np.log(np.maximum(s, 1e-300)) / 2,
    "multiquadric": lambda s: np.sqrt(1 + s),
    "inverse-multiquadric": lambda s: 1 / np.sqrt(1 + s),
    "inverse-quadratic": lambda s: 1 / (1 + s),
}


@dataclass(frozen=True)
class WindowedJinc:
    """The sinc's circular counterpart, to its third zero, under its own main lobe."""

    radius = 4

    def table(self) -> Floats:
        offsets = np.arange(self.radius * STEPS + 1) / STEPS
        lobe, edge = _JINC_ZEROS
        distance = np.minimum(np.hypot(offsets[:, None], offsets), edge)
        jinc, window = (bessel_ratio(-((np.pi * r) ** 2)) for r in (distance, distance * lobe / edge))
        return np.where(distance < edge, jinc * window, 0.0)


@dataclass(frozen=True)
class Cardinal:
    """What interpolation by a radial basis function makes of one white sample among black ones.

    On a grid that is the same wherever the sample lies, so interpolating is filtering with it.
    """

    basis: str
    epsilon: float = 1.0
    radius = 16

    def table(self) -> Floats:
        coefficients, constant = self._solve()
        far, size = self.radius + _LATTICE, self.radius + 1
        period = 2 * far + 1
        spectrum = np.fft.rfft2(coefficients, (period, period))
        offsets = np.arange(-_LATTICE, far + 1) + np.arange(STEPS)[:, None] / STEPS
        table = np.empty((size, STEPS, size, STEPS))
        for phase, y in enumerate(offsets):
            values = self._function(y[:, None] ** 2 + offsets[:, None, :] ** 2)
            sums = np.fft.irfft2(np.fft.rfft2(values, (period, period)) * spectrum, (period, period))
            table[:, phase] = sums[:, 2 * _LATTICE :, 2 * _LATTICE :][:, :size, :size].transpose(1, 2, 0)
        end = self.radius * STEPS + 1
        return table.reshape(size * STEPS, -1)[:end, :end] + constant

    def _function(self, squared_distance: Floats) -> Floats:
        return _BASES[self.basis](self.epsilon**2 * squared_distance)

    def _solve(self) -> tuple[Floats, float]:
        """Each lattice point's coefficient, and the constant. Symmetry leaves an eighth of them unknown."""
        squares = np.arange(-2 * _LATTICE, 2 * _LATTICE + 1) ** 2.0
        folded = np.abs(np.arange(-_LATTICE, _LATTICE + 1))
        rows, columns = np.tril_indices(_LATTICE + 1)
        high, low = np.maximum.outer(folded, folded), np.minimum.outer(folded, folded)
        unknown = high * (high + 1) // 2 + low
        seen = sliding_window_view(self._function(squares[:, None] + squares), unknown.shape)
        equations = [*seen[_LATTICE - rows, _LATTICE - columns], np.ones(unknown.shape)]
        system = np.ones((len(equations), len(equations)))
        system[:, :-1] = [np.bincount(unknown.ravel(), weights.ravel()) for weights in equations]
        system[-1, -1] = 0
        solution = np.linalg.solve(system, np.eye(len(system))[0])
        return solution[unknown], float(solution[-1])


@dataclass(frozen=True)
class GaussianCardinal:
    """The Gaussian's cardinal function, which is separable. Boyd and Wang's form is within 1e-6 of it."""

    epsilon: float

    def __call__(self, distance: Floats) -> Floats:
        x = np.maximum(self.epsilon**2 * distance, 1e-9)
        return np.sinc(distance) * x / np.sinh(x)

    def reach(self, tolerance: float) -> float:
        return 1 + math.log(4 / tolerance) / self.epsilon**2
