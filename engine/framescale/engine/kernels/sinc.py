"""The exact sinc: every sample weighs in every output, and the endless extension is summed in full."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from framescale.engine.axis import Axis
from framescale.engine.kernels.kernel import TIE, Floats, Kernel, Taps

_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Sinc(Kernel):
    """Under a mirroring boundary this equals cutting or padding the spectrum of the extended source."""

    def __call__(self, t: ArrayLike) -> Floats:
        return np.sinc(np.asarray(t, dtype=np.float64))

    def reach(self, tolerance: float) -> float:
        return math.inf

    def tap_count(self, axis: Axis, tolerance: float) -> int:
        return axis.source_size

    def taps(self, axis: Axis, tolerance: float) -> Taps:
        weights = np.ones((axis.size, axis.source_size))
        if axis.source_size > 1:
            rows = _held if axis.boundary == "edge" else _mirrored
            positions = axis.positions[:, None]
            for start in range(0, axis.size, _ROWS_AT_ONCE):
                block = slice(start, start + _ROWS_AT_ONCE)
                weights[block] = rows(positions[block], axis, self.stretch(axis))
        return np.zeros(axis.size, dtype=np.int64), weights


def _mirrored(positions: Floats, axis: Axis, stretch: float) -> Floats:
    """A mirrored source is periodic: each sample stands in a period twice, or once if it is the mirror."""
    half_sample = axis.boundary == "symmetric"
    samples = np.arange(axis.source_size)
    period = 2 * (axis.source_size - 1 + half_sample)
    weights = _periodic_sinc(samples - positions, period, stretch)
    weights += _periodic_sinc(samples + half_sample + positions, period, stretch)
    if not half_sample:
        weights[:, [0, -1]] /= 2
    return weights


def _periodic_sinc(offsets: Floats, period: int, stretch: float) -> Floats:
    """The sum of the period's harmonics below the cut-off; one that lies on the cut-off counts half."""
    cutoff = period / (2 * stretch)
    turns = offsets / period
    turns -= np.rint(turns)
    if abs(cutoff - round(cutoff)) < TIE:
        count, taper = 2 * round(cutoff), np.cos(np.pi * turns)
    else:
        count, taper = 2 * math.floor(cutoff) + 1, np.ones(1)
    return np.asarray(count / period * taper * np.sinc(count * turns) / np.sinc(turns))


def _held(positions: Floats, axis: Axis, stretch: float) -> Floats:
    """The end samples also take the weight of everything beyond them."""
    weights = np.sinc((np.arange(axis.source_size) - positions) / stretch) / stretch
    # The sinc's sum over samples 0, -1, -2... is 1/2 plus the integral over its band of
    # sin(w (1/2 - position)) / (2 pi sin(w / 2)), taken here in panels of at most two cycles.
    panels = math.ceil(np.abs(0.5 - positions).max() / (4 * stretch)) + 1
    nodes, shares = np.polynomial.legendre.leggauss(16)
    width = np.pi / stretch / panels
    w = width * (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel()
    integrand = np.sin(w * (0.5 - positions)) * (np.tile(shares, panels) / np.sin(w / 2))
    weights[:, 0] = 0.5 + integrand.sum(axis=1) * width / (4 * np.pi)
    weights[:, -1] = 1 - weights[:, :-1].sum(axis=1)
    return weights
