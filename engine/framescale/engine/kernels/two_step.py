"""Kernels that are a recursive filter and a short generator, applied as the one kernel that equals both.

Its endless tails are cut under a twentieth of a code value, so deeper formats take more taps.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from framescale.engine.kernels.kernel import Floats, Kernel, distance_of
from framescale.engine.kernels.polynomials import Piecewise

# Below this the tails are rounding noise.
_NEGLIGIBLE = 1e-16


@dataclass(frozen=True)
class TwoStep(Kernel):
    """`function` and `radius` are the generator's. The filter undoes `[... e1, e0, e1 ...]`."""

    function: Piecewise = field(repr=False)
    undoes: tuple[float, ...] = (1.0,)

    @classmethod
    def interpolating(cls, generator: Piecewise, name: str) -> TwoStep:
        """The kernel that passes through its samples: its filter undoes the sampled generator."""
        samples = generator(np.arange(math.ceil(generator.radius), dtype=np.float64))
        return cls(generator, generator.radius, name, tuple(samples.tolist()))

    @property
    def generator(self) -> Kernel:
        """The second step alone, for samples that have been through the filter."""
        return Kernel(self.function, self.radius, self.name)

    @cached_property
    def poles(self) -> tuple[float, ...]:
        """The filter's poles inside the unit circle, slowest first. Each is a pass forward and one back."""
        roots = np.roots(self.undoes[:0:-1] + self.undoes).real
        return tuple(sorted(roots[np.abs(roots) < 1].tolist(), key=abs, reverse=True))

    @cached_property
    def _cardinal(self) -> Piecewise:
        """The generator convolved with the filter, which is again a polynomial between samples."""
        steps = np.abs(np.arange(-self._decay(_NEGLIGIBLE), self._decay(_NEGLIGIBLE) + 1))
        response = np.ones(1)
        for pole in self.poles:
            response = np.convolve(pole**steps * (1 - pole) / (1 + pole), response, mode="same")
        powers = np.array(self.function.pieces).T
        return Piecewise.of(np.stack([np.convolve(response, power) for power in powers], axis=1))

    def __call__(self, t: ArrayLike) -> Floats:
        return self._cardinal(distance_of(t))

    @property
    def is_cut(self) -> bool:
        return True

    def reach(self, tolerance: float) -> float:
        return self._decay(max(tolerance, _NEGLIGIBLE)) + 1.0

    def _decay(self, tolerance: float) -> int:
        """After how many samples both geometric tails together are below `tolerance`."""
        pole = max((*map(abs, self.poles), _NEGLIGIBLE))
        return max(math.ceil(math.log(tolerance * (1 - pole) / 2) / math.log(pole)), 1)
