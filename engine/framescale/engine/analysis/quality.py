"""How close one picture is to another."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.kernels.kernel import Floats


def psnr(reference: NDArray[Any], picture: NDArray[Any], peak: float = 255) -> float:
    """The peak signal-to-noise ratio in decibels; infinite for equal pictures."""
    _check_shapes(reference, picture)
    error = float(np.mean(np.square(np.subtract(reference, picture, dtype=np.float64))))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def ssim(reference: NDArray[Any], picture: NDArray[Any], peak: float = 255) -> float:
    """The structural similarity as x264 and FFmpeg take it: over windows of 8x8 samples, 4 apart."""
    _check_shapes(reference, picture)
    if min(reference.shape[:2]) < 8:
        raise ValueError(
            f"SSIM needs a picture of at least 8x8, not {reference.shape[1]}x{reference.shape[0]}."
        )
    a, b = reference.astype(np.float64), picture.astype(np.float64)
    mean_a, mean_b = _window_means(a), _window_means(b)
    variances = _window_means(a * a + b * b) - mean_a**2 - mean_b**2
    covariance = _window_means(a * b) - mean_a * mean_b
    c1, c2 = (0.01 * peak) ** 2 / 64, (0.03 * peak) ** 2 * 63 / 64
    luminance = (2 * mean_a * mean_b + c1) / (mean_a**2 + mean_b**2 + c1)
    return float(np.mean(luminance * (2 * covariance + c2) / (variances + c2)))


def _window_means(values: Floats) -> Floats:
    for _ in range(2):
        whole = len(values) // 4 * 4
        blocks = values[0:whole:4] + values[1:whole:4] + values[2:whole:4] + values[3:whole:4]
        values = (blocks[:-1] + blocks[1:]).swapaxes(0, 1) / 8
    return values


def _check_shapes(reference: NDArray[Any], picture: NDArray[Any]) -> None:
    if reference.shape != picture.shape:
        raise ValueError(f"The pictures must have one shape, not {reference.shape} and {picture.shape}.")
