"""16-bit weights, and the proof that they are exact enough for one plan.

Integer loops are several times faster than floating-point ones. They are chosen only where the worst
error over every possible picture stays under half a code value before the final rounding.

A sample between the passes has 14 bits and room to overshoot. Alpha that is kept needs floats, because
dividing by it magnifies every error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from framescale.engine.coefficients import Coefficients

WORK_BITS = 14  # between passes, full scale is 2**14 in an int16: room for overshoot of 100% either way
CUT_SHARE = 0.05  # code values that one axis may lose by cutting an endless kernel's tails
MOST_TERMS = 14  # of a short sum
_MOST_BITS = 20
_ROUNDING = 2.0 ** -(WORK_BITS + 1)
_SHORT_BITS = 15
_DIGIT_BITS = WORK_BITS - 8

Sums = Literal["long", "digits", "short"]
"""Long sums are exact, in 32 bits. The others fit twice as many in a register.

digits: exact too, of bytes, by weights so coarse that `digits` can split them.
short: each product is rounded to `WORK_BITS`. A weight of 1 or more takes two terms.
"""


@dataclass(frozen=True)
class Budget:
    depth: int  # of the samples that the first pass reads
    rounded: bool  # whether they were rounded to it
    peak: float  # their full scale, counted in the output's code values
    mixed: bool  # whether the results are added to those of other components
    limited: bool = False  # whether ringing is, which only digits and short sums can do


@dataclass(frozen=True, eq=False)
class FixedWeights:
    """Rows of integers that each sum to exactly `2**bits`. They are int16, but for a short sum."""

    weights: NDArray[Any]
    bits: int
    sums: Sums = "long"


def quantise(weights: NDArray[np.float64], bits: int) -> NDArray[np.float64]:
    """Round the running sums, not the weights, so that no row's total moves."""
    sums: NDArray[np.float64] = np.rint(weights.cumsum(axis=1) * (1 << bits))
    sums[:, -1] = 1 << bits
    sums[:, 1:] -= sums[:, :-1].copy()
    return sums


def digits(weights: NDArray[Any], bits: int) -> NDArray[np.int64]:
    """Two signed bytes for each weight: one that makes work samples of bytes, and the finer rest."""
    unit = 1 << bits - _DIGIT_BITS
    high = (weights.astype(np.int64) + unit // 2) // unit
    return np.array([high, weights - high * unit], np.int64)


def fixed_weights(
    passes: Sequence[Coefficients], sums: Sequence[Sums], budget: Budget
) -> list[FixedWeights] | None:
    """Integer weights for these passes, in order, or None where they could overflow or miss."""
    fixed, peak, sample_bits = [], budget.peak, budget.depth
    swing, error = 1.0, _ROUNDING * budget.rounded  # the samples' range and error, as shares of full scale
    for n, (coefficients, kind) in enumerate(zip(passes, sums, strict=False), 1):
        exact = coefficients.weights
        gain = float(np.abs(exact).sum(axis=1).max()) * 1.001
        highest = (swing * gain + 1) / 2
        # A long sum that comes last saturates. Unless a matrix follows, only the sum itself must fit.
        if highest > (7.9 if n == len(passes) and kind == "long" and not budget.mixed else 1.99):
            return None
        room = 30 - sample_bits - int(np.log2(highest * 1.005))
        bits = min(int(np.log2(32766 / np.abs(exact).max())), room, _MOST_BITS)
        if kind != "long":
            bits = 0 if bits < WORK_BITS else _digit_bits(exact) if kind == "digits" else _SHORT_BITS
        rounded = quantise(exact, bits)
        terms = np.ceil(np.abs(rounded) / 32767).sum(axis=1) if kind == "short" else np.ones(1)
        if not bits or terms.max() > MOST_TERMS:
            return None
        # A row's errors sum to zero, so the worst picture is brightest under half of them.
        miss = np.abs(rounded / (1 << bits) - exact).sum(axis=1) / 2
        cut = CUT_SHARE / peak if coefficients.is_cut else 0.0
        error = error * gain + float(((miss + cut) * swing + terms * _ROUNDING).max())
        swing, sample_bits = swing * gain, WORK_BITS
        fixed.append(FixedWeights(rounded.astype(np.int32 if kind == "short" else np.int16), bits, kind))
    return fixed if error * peak < 0.5 else None


def _digit_bits(exact: NDArray[np.float64]) -> int:
    """The most with which each digit's products with bytes add up within a word, or 0."""
    for bits in range(WORK_BITS, _DIGIT_BITS + 4, -1):
        parts = digits(quantise(exact, bits), bits)
        if max(np.maximum(sign * parts, 0).sum(axis=2).max() for sign in (1, -1)) < 128:
            return bits
    return 0
