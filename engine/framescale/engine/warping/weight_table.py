"""Any kernel as a table, so that one compiled loop warps with all of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.kernels import Kernel
from framescale.engine.kernels.optimal import Optimal
from framescale.engine.kernels.sinc import Sinc
from framescale.engine.kernels.two_step import TwoStep

CELLS = 128
LANES = 8


@dataclass(frozen=True, eq=False)
class WeightTable:
    """The weights of samples `floor(x) + first` onwards, by the fraction of `x`, in one of `CELLS` cells.

    `cubics[cell]` holds a cubic in the position within the cell, for every tap. `cubics[CELLS + cell]` holds
    the weights exactly on the cell's left edge, where a kernel may jump. Taps are padded to whole `LANES`.
    """

    cubics: NDArray[Any]
    first: int
    taps: int
    poles: tuple[float, ...]
    reach: int  # how far a sample's influence extends, the recursive filter included


def can_warp(kernel: Kernel) -> bool:
    return not isinstance(kernel, Sinc | Optimal)


@lru_cache(maxsize=32)
def weight_table(kernel: Kernel, precision: np.dtype[Any], tolerance: float) -> WeightTable:
    if not can_warp(kernel):
        raise ValueError(f"The kernel {kernel.name} can only resize; warp with quasi3, bspline5 or lanczos3.")
    generator, poles = (kernel.generator, kernel.poles) if isinstance(kernel, TwoStep) else (kernel, ())
    within = np.append(0.5 - 0.5 * np.cos(np.pi * (np.arange(4) + 0.5) / 4), 0)
    positions = ((np.arange(CELLS)[:, None] + within) / CELLS).ravel()
    starts, rows = generator.normalised_at(positions, tolerance)
    weights = np.zeros((len(rows), np.ptp(starts) + rows.shape[1]))
    np.put_along_axis(weights, (starts - starts.min())[:, None] + np.arange(rows.shape[1]), rows, axis=1)
    lead, last = np.flatnonzero(weights.any(axis=0))[[0, -1]].tolist()
    taps = last - lead + 1
    weights = weights[:, lead : last + 1].reshape(CELLS, len(within), taps)

    cubics = np.zeros((2 * CELLS, 4, -(-taps // LANES) * LANES), precision)
    # Fitted as differences from one node, so that a constant weight stays exactly that.
    cubics[:CELLS, :, :taps] = np.linalg.solve(np.vander(within[:4]), weights[:, :4] - weights[:, :1])
    cubics[:CELLS, 3, :taps] += weights[:, 0]
    cubics[CELLS:, 3, :taps] = weights[:, 4]
    return WeightTable(cubics, int(starts.min()) + lead, taps, poles, math.ceil(kernel.reach(tolerance)))
