"""The compiled loops of a warp: the recursive filter, and sampling at mapped positions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from framescale.engine.jit import cached_jit  # isort: split

from numba import prange

from framescale.engine.kernels.kernel import TIE, Floats
from framescale.engine.warping.lanes import evaluate_cubics, weigh_window
from framescale.engine.warping.weight_table import CELLS, LANES

# Outputs go tile by tile, so that a turned picture is still read from the cache.
TILE = 32
# Keeps a response that decays through black out of the subnormal numbers, which are slow.
_FLOOR = 1e-30


class Sampling(NamedTuple):
    """What the loop needs to find a source position's value.

    The plane it goes with must have a `margin` that holds the window of any position from `low` to `high`,
    and `LANES` more elements after its last.
    """

    first: int
    taps: int
    margin: int
    mirrors: bool  # whether a position is mirrored into `low` to `high`, or clamped
    low: float
    high_x: float
    high_y: float
    fills: bool
    fill: float
    left: float  # the picture's edges, beyond which `fill` lies
    top: float
    right: float
    bottom: float
    sharpness_x: float  # how fast the picture fades there, per sample
    sharpness_y: float


@cached_jit()
def filter_recursively(plane: NDArray[Any], pole: float) -> None:
    """One pole of a two-step kernel, forward and back along both axes, as if the edges went on for ever."""
    height, width = plane.shape
    keep, gain, floor = plane.dtype.type(pole), plane.dtype.type(1 - pole), plane.dtype.type(_FLOOR)
    for step, start, stop in ((1, 1, height), (-1, height - 2, -1)):
        for y in range(start, stop, step):
            row, before = plane[y], plane[y - step]
            for x in range(width):
                row[x] = gain * row[x] + floor + keep * before[x]
    # Four rows in turn, so that each multiplication need not wait for the one before.
    for top in range(0, height, 4):
        rows = plane[top : top + 4]
        for step, start, stop in ((1, 1, width), (-1, width - 2, -1)):
            for x in range(start, stop, step):
                for y in range(len(rows)):
                    rows[y, np.uintp(x)] = (
                        gain * rows[y, np.uintp(x)] + floor + keep * rows[y, np.uintp(x - step)]
                    )


@cached_jit(inline="always", error_model="numpy")
def _locate(position: float, low: float, high: float, mirrors: bool) -> tuple[int, int, float]:
    """The sample at or before a position, the row of the weight table, and the position within its cell."""
    if not low <= position <= high:
        if mirrors:
            position = high - abs((position - low) % (2 * (high - low)) - (high - low))
        position = min(position, high) if position > low else low  # NaN ends up at `low`
    scaled = position * CELLS
    cell = math.floor(scaled + TIE * CELLS)
    within = scaled - cell
    return cell // CELLS, cell % CELLS + (CELLS if within < TIE * CELLS else 0), within


@cached_jit(error_model="numpy")
def sample_rows(
    plane: NDArray[Any],
    cubics: NDArray[Any],
    how: Sampling,
    matrix: Floats,
    coordinates: Floats,
    out: NDArray[Any],
    top: int,
    bottom: int,
) -> None:
    """Fills rows of `out` from `coordinates[:, y, x]`, or from `matrix` if there are none."""
    pitch, lanes, width = plane.shape[1], cubics.shape[2], out.shape[1]
    across, down = np.empty(lanes, plane.dtype), np.empty(lanes, plane.dtype)
    corner = (how.margin + how.first) * (pitch + 1)
    (xx, xy, x0), (yx, yy, y0) = matrix[0], matrix[1]
    for tile_top in range(top, bottom, TILE):
        for left in range(0, width, TILE):
            for row in range(tile_top, min(tile_top + TILE, bottom)):
                for column in range(left, min(left + TILE, width)):
                    if coordinates.size:
                        x, y = coordinates[0, row, column], coordinates[1, row, column]
                    else:
                        x, y = xx * column + (xy * row + x0), yx * column + (yy * row + y0)
                    cover = 1.0
                    if how.fills:
                        cover_x = 0.5 + how.sharpness_x * min(x - how.left, how.right - x)
                        cover_y = 0.5 + how.sharpness_y * min(y - how.top, how.bottom - y)
                        if not (cover_x > 0 and cover_y > 0):
                            out[row, column] = how.fill
                            continue
                        cover = min(cover_x, 1.0) * min(cover_y, 1.0)
                    sample_x, cell_x, u = _locate(x, how.low, how.high_x, how.mirrors)
                    sample_y, cell_y, v = _locate(y, how.low, how.high_y, how.mirrors)
                    start = corner + sample_y * pitch + sample_x
                    evaluate_cubics(across, 0, cubics, cell_x * 4 * lanes, lanes, u)
                    evaluate_cubics(down, 0, cubics, cell_y * 4 * lanes, lanes, v)
                    if lanes > LANES:
                        for at in range(LANES, lanes, LANES):
                            evaluate_cubics(across, at, cubics, cell_x * 4 * lanes + at, lanes, u)
                            evaluate_cubics(down, at, cubics, cell_y * 4 * lanes + at, lanes, v)
                    value = weigh_window(plane, start, pitch, how.taps, down, across, 0)
                    if lanes > LANES:
                        for at in range(LANES, lanes, LANES):
                            value += weigh_window(plane, start + at, pitch, how.taps, down, across, at)
                    if cover < 1 - TIE:
                        out[row, column] = cover * value + (1 - cover) * how.fill
                    else:
                        out[row, column] = value


@cached_jit(parallel=True)
def sample_in_parallel(
    plane: NDArray[Any],
    cubics: NDArray[Any],
    how: Any,
    matrix: Floats,
    coordinates: Floats,
    out: NDArray[Any],
) -> None:
    for band in prange(-(-len(out) // TILE)):
        top = np.intp(band) * TILE
        sample_rows(plane, cubics, how, matrix, coordinates, out, top, min(top + TILE, len(out)))
