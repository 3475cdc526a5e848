"""A kernel's behaviour, from its impulse response. Frequencies are in cycles per sample: 0.5 is Nyquist's.

All but `dc_error` describe the kernel as it is applied, with each position's weights scaled to sum to 1.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.kernels.kernel import Floats, window
from framescale.engine.kernels.sinc import Sinc
from framescale.engine.kernels.two_step import TwoStep

_TOLERANCE = 1e-10
_HIGHEST_ORDER = 16


def frequency_response(kernel: str | Kernel, frequencies: ArrayLike) -> Floats:
    """The gain at each frequency: below 0.5 it is sharpness, and above it is aliasing or blockiness."""
    kernel, f = get_kernel(kernel), np.abs(np.asarray(frequencies, dtype=np.float64))
    if isinstance(kernel, Sinc):
        return np.asarray(np.heaviside(0.5 - f, 0.5))
    gains, shares = _gains(kernel, f)
    return np.asarray(gains.real @ shares)


def error_kernel(kernel: str | Kernel, frequencies: ArrayLike) -> Floats:
    """Park and Schowengerdt's error kernel: the mean square error of interpolating a wave of unit power."""
    kernel, f = get_kernel(kernel), np.abs(np.asarray(frequencies, dtype=np.float64))
    if isinstance(kernel, Sinc):
        return np.asarray(2 * np.heaviside(f - 0.5, 0.25))
    gains, shares = _gains(kernel, f)
    return np.asarray(np.abs(1 - gains) ** 2 @ shares)


def dc_error(kernel: str | Kernel, ratios: ArrayLike) -> Floats:
    """Said's measure: how far a flat picture would ripple at worst, were the weights not scaled to sum to 1.

    A ratio is the output's size over the source's. The scaler does scale the weights, so a flat picture stays
    flat; a large error means that the kernel's shape then changes from one output sample to the next.
    """
    kernel, ratios = get_kernel(kernel), np.minimum(np.asarray(ratios, dtype=np.float64), 1)
    if not (ratios >= 1e-3).all():
        raise ValueError("A ratio is the output's size over the source's, and at least 0.001.")
    errors = np.zeros(ratios.shape)
    if not isinstance(kernel, Sinc):
        for index, ratio in np.ndenumerate(ratios):
            _, offsets = window(np.linspace(0, 0.5, 33), kernel.reach(_TOLERANCE) / ratio)
            errors[index] = np.abs(ratio * kernel(ratio * offsets).sum(axis=1) - 1).max()
    return errors


def interpolates(kernel: str | Kernel) -> bool:
    """Whether an output that falls on a source sample equals it."""
    kernel = get_kernel(kernel)
    if isinstance(kernel, Sinc):
        return True
    offsets, weights = _rows(kernel, np.zeros(1))
    return bool(np.abs(weights - (offsets == 0)).max() < 1e-9)


def approximation_order(kernel: str | Kernel) -> float:
    """The lowest degree of polynomial that enlarging does not keep: the power by which errors fall."""
    kernel = get_kernel(kernel)
    if isinstance(kernel, Sinc):
        return math.inf
    # Rounding drowns the high moments of endless tails. A two-step kernel's vanish exactly when its
    # generator has the moments of the taps that its filter undoes.
    undone = np.ones(1)
    if isinstance(kernel, TwoStep):
        undone, kernel = np.array(kernel.undoes[:0:-1] + kernel.undoes), kernel.generator
    offsets, weights = _rows(kernel, np.array([0.11, 0.29, 0.43]), 1e-16)
    for degree in range(1, _HIGHEST_ORDER):
        terms = weights * offsets**degree
        wanted = np.average((np.arange(len(undone)) - len(undone) // 2) ** degree, weights=undone)
        if np.abs(terms.sum(axis=1) - wanted).max() > 1e-9 * np.abs(terms).sum(axis=1).max():
            return degree
    return _HIGHEST_ORDER


def _rows(kernel: Kernel, positions: Floats, tolerance: float = _TOLERANCE) -> tuple[Floats, Floats]:
    _, offsets = window(positions, kernel.reach(tolerance))
    weights = kernel(offsets)
    return offsets, weights / weights.sum(axis=1, keepdims=True)


def _gains(kernel: Kernel, frequencies: Floats) -> tuple[np.typing.NDArray[np.complex128], Floats]:
    """The complex gain at each frequency and phase, and the phases' shares in a mean over all of them.

    The kernel is even, so phases from 0 to 1/2 suffice, and no knot lies between those.
    """
    nodes, shares = np.polynomial.legendre.leggauss(32 + 2 * math.ceil(frequencies.max(initial=0)))
    offsets, weights = _rows(kernel, (nodes + 1) / 4)
    turn = -2j * np.pi * frequencies[..., None]
    sums = np.einsum("...k,pk->...p", np.exp(turn * np.arange(weights.shape[1])), weights)
    return sums * np.exp(turn * offsets[:, 0]), shares / 2
