"""Sampling one plane at arbitrary positions: pad by the boundary rule, filter, look up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from framescale.engine import code_cache
from framescale.engine.arguments import checked_choice
from framescale.engine.axis import BOUNDARIES, Axis
from framescale.engine.cpus import available_cpus
from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.kernels.boxes import Nearest
from framescale.engine.kernels.kernel import TIE, Floats
from framescale.engine.kernels.radial import Radial
from framescale.engine.kernels.two_step import TwoStep
from framescale.engine.warping.ellipses import ellipses
from framescale.engine.warping.radial_table import RadialTable, radial_table
from framescale.engine.warping.weight_table import LANES, WeightTable, weight_table


@dataclass(frozen=True)
class Surround:
    """Beyond `outline` (left, top, right, bottom, in samples) lies `fill`. The edge fades over `fade`."""

    fill: float
    outline: tuple[float, float, float, float]
    fade: tuple[float, float] = (1.0, 1.0)


_EXAMPLES = {"separable": "lanczos3", "two-step": "bspline3", "radial": "ewa-lanczos"}


@dataclass(frozen=True)
class SamplerLoops:
    """The Numba functions that serve one family of kernels and one type of sample."""

    family: Literal["separable", "two-step", "radial"]
    dtype: Literal["uint8", "uint16", "float32", "float64"]

    def load(self) -> None:
        """Load or compile the functions, by sampling a tiny plane."""
        plane = np.zeros((8, 8), self.dtype)
        sampler = Sampler(get_kernel(_EXAMPLES[self.family]), plane.dtype, "edge", 1)
        sampler.sample(plane, np.eye(3), plane.shape, None)


class Sampler:
    """Samples planes of one type with one kernel. It keeps no state between calls."""

    def __init__(self, kernel: Kernel, dtype: np.dtype[Any], boundary: str, threads: int) -> None:
        if not isinstance(threads, int | np.integer) or threads < 0:
            raise ValueError(f"threads must be a whole number, or 0 for every CPU, not {threads!r}.")
        # A recursive filter amplifies the finest detail, and its rounding errors, up to 10,000 times.
        double = dtype == np.float64 or (isinstance(kernel, TwoStep) and dtype != np.uint8)
        self._precision = np.dtype(np.float64 if double else np.float32)
        tolerance = {"uint8": 1e-4, "float64": 1e-12}.get(dtype.name, 1e-7)
        self._table: RadialTable | WeightTable = (
            radial_table(kernel, self._precision, tolerance)
            if isinstance(kernel, Radial)
            else weight_table(kernel, self._precision, tolerance)
        )
        family = "two-step" if isinstance(kernel, TwoStep) else "separable"
        self._loops = SamplerLoops("radial" if isinstance(kernel, Radial) else family, dtype.name)  # type: ignore[arg-type]
        self._blends = not isinstance(kernel, Nearest)
        self._boundary = checked_choice(boundary, BOUNDARIES, "boundary")
        self.threads = int(threads) or available_cpus()

    def sample(
        self, plane: NDArray[Any], mapping: Floats, shape: tuple[int, ...], surround: Surround | None
    ) -> NDArray[Any]:
        """Unrounded values of `shape`. `mapping` is an affine matrix, or the x and y of every output."""
        code_cache.announce(self._loops)
        from framescale.engine.jit import parallel_region
        from framescale.engine.warping import loops, radial_loops

        table = self._table
        weights: Any
        if isinstance(table, RadialTable):
            shapes = ellipses(mapping)
            reach = math.ceil(table.reach * (np.maximum(shapes[0], shapes[2]) + np.abs(shapes[1])).max())
            loop: Any = radial_loops
            weights, margin = (table.blocks, table.quadrant, shapes), 2 * reach + 1
        else:
            loop, weights, reach, margin = loops, table.cubics, table.reach, table.reach + table.taps + 1
        padded = self._pad(plane, margin)
        for pole in table.poles if isinstance(table, WeightTable) else ():
            loops.filter_recursively(padded, pole)

        beyond = float({"symmetric": 0.5, "reflect": 0, "edge": reach}[self._boundary])
        edge = surround or Surround(0, (0, 0, 0, 0))
        left, top, right, bottom = map(float, edge.outline)
        fade = edge.fade
        if not self._blends:
            # `nearest` has a hard edge, and its ties go right and down, in a mirrored part as well.
            fade = TIE, TIE
            mapping = mapping + 4 * TIE * (np.array([0, 0, 1]) if mapping.ndim == 2 else 1)
        how = loops.Sampling(
            first=table.first,
            taps=table.taps,
            margin=margin,
            mirrors=self._boundary != "edge",
            low=-beyond,
            high_x=plane.shape[1] - 1 + beyond,
            high_y=plane.shape[0] - 1 + beyond,
            fills=surround is not None,
            fill=float(edge.fill),
            left=left,
            top=top,
            right=right,
            bottom=bottom,
            sharpness_x=1 / fade[0],
            sharpness_y=1 / fade[1],
        )
        matrix, coordinates = (mapping, np.empty((2, 0, 0))) if mapping.ndim == 2 else (np.eye(3), mapping)
        out = np.empty(shape, self._precision)
        with parallel_region(min(self.threads, len(out) // loops.TILE_ROWS)) as granted:
            if granted:
                loop.sample_in_parallel(padded, weights, how, matrix, coordinates, out)
            else:
                loop.sample_rows(padded, weights, how, matrix, coordinates, out, 0, len(out))
        return out

    def _pad(self, plane: NDArray[Any], margin: int) -> NDArray[Any]:
        height, width = plane.shape
        shape = height + 2 * margin, width + 2 * margin
        padded = np.empty(shape[0] * shape[1] + LANES, self._precision)[:-LANES].reshape(shape)
        padded[margin:-margin, margin:-margin] = plane
        for lines, count in ((padded[margin:-margin].T, width), (padded, height)):
            outside = np.r_[-margin:0, count : count + margin]
            lines[margin + outside] = lines[margin + Axis(count, count, 0, 1, self._boundary).fold(outside)]
        return padded


def store(values: NDArray[Any], out: NDArray[Any], peak: float) -> None:
    """Writes `values`, which it may change; integers are rounded and kept from 0 to `peak`."""
    if out.dtype.kind == "f":
        out[...] = values
    else:
        np.rint(np.clip(values, 0, peak, out=values), out=out, casting="unsafe")
