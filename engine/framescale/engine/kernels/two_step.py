"""Kernels that are a recursive filter and a short generator, applied as the one kernel that equals both."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from framescale.engine.kernels.kernel import Floats, Kernel, distance_of
from framescale.engine.kernels.polynomials import Piecewise, spline_sum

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
        pole = abs(self.poles[0])
        return max(math.ceil(math.log(tolerance * (1 - pole) / 2) / math.log(pole)), 1)


def quasi(degree: int, name: str) -> TwoStep:
    """Sacht and Nehab's quasi-interpolators, optimised for the spectrum of photographs."""
    if degree == 1:
        generator = spline_sum([0.10461824] * 2, [0.79076352])
        undoes = (0.77412669, 0.11566267, -0.00272602)
    elif degree == 2:
        generator = spline_sum([0.01588197, -0.02400002, 0.01588197], [0.11798097] * 2, [0.75627421])
        undoes = (0.65314970, 0.17889730, -0.00547216)
    else:
        inner, outer = (0.562591, 0.0446542, -0.700012, 0.309387), (0.218848, -0.497801, 0.370818, -0.0899247)
        generator = Piecewise.mirroring(np.array([inner, outer]))
        undoes = (0.56528428, 0.21523558, 0.00212228)
    return TwoStep(generator, generator.radius, name, undoes)
