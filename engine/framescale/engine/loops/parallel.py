"""The band driver on several threads, under `prange`."""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import NDArray

from framescale.engine.jit import cached_jit
from framescale.engine.loops.emit.bands import call_loop


@cached_jit(parallel=True)
def run_in_parallel(driver: int, bands: int, count: int, counter: int, surfaces: NDArray[np.int64]) -> None:
    """`surfaces` has the address of each thread's own table."""
    for thread in numba.prange(surfaces.size):
        call_loop(driver, (bands, count, counter, surfaces[thread]))
