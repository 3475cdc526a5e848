"""16-bit weights, and the proof that they are exact enough for one plan.

Integer loops are several times faster than floating-point ones. They are chosen only where the worst
error over every possible picture stays under half a code value before the final rounding.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framescale.engine.coefficients import Coefficients

WORK_BITS = 14  # between passes, full scale is 2**14 in an int16: room for overshoot of 100% either way
CUT_SHARE = 0.05  # code values that one axis may lose by cutting an endless kernel's tails
_MOST_BITS = 20
_ROUNDING = 2.0 ** -(WORK_BITS + 1)


@dataclass(frozen=True)
class Budget:
    depth: int  # of the samples that the first pass reads
    rounded: bool  # whether they were rounded to it
    peak: float  # their full scale, counted in the output's code values
    mixed: bool  # whether the results are added to those of other components


@dataclass(frozen=True, eq=False)
class FixedWeights:
    """Rows of int16 that each sum to exactly `2**bits`."""

    weights: NDArray[np.int16]
    bits: int


def quantise(weights: NDArray[np.float64], bits: int) -> NDArray[np.float64]:
    """Round the running sums, not the weights, so that no row's total moves."""
    sums: NDArray[np.float64] = np.rint(weights.cumsum(axis=1) * (1 << bits))
    sums[:, -1] = 1 << bits
    sums[:, 1:] -= sums[:, :-1].copy()
    return sums


def fixed_weights(passes: Sequence[Coefficients], budget: Budget) -> tuple[FixedWeights, ...] | None:
    """Integer weights for these passes, in order, or None where they could overflow or miss."""
    fixed, peak, sample_bits = [], budget.peak, budget.depth
    swing, error = 1.0, _ROUNDING * budget.rounded  # the samples' range and error, as shares of full scale
    for n, coefficients in enumerate(passes, 1):
        exact = coefficients.weights
        gain = float(np.abs(exact).sum(axis=1).max()) * 1.001
        highest = (swing * gain + 1) / 2
        # The last pass saturates. Unless a matrix follows, only its sum must fit.
        if highest > (1.99 if n < len(passes) or budget.mixed else 7.9):
            return None
        room = 30 - sample_bits - int(np.log2(highest * 1.005))
        bits = min(int(np.log2(32766 / np.abs(exact).max())), room, _MOST_BITS)
        rounded = quantise(exact, bits)
        # A row's errors sum to zero, so the worst picture is brightest under half of them.
        miss = float(np.abs(rounded / (1 << bits) - exact).sum(axis=1).max()) / 2
        cut = CUT_SHARE / peak if coefficients.is_cut else 0.0
        error = error * gain + (miss + cut) * swing + _ROUNDING
        swing, sample_bits = swing * gain, WORK_BITS
        fixed.append(FixedWeights(rounded.astype(np.int16), bits))
    return tuple(fixed) if error * peak < 0.5 else None
