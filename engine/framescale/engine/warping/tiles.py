"""An affine map cut into tiles: what each reads, and whether it shows the picture, the fill or both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framescale.engine.formats import Size
from framescale.engine.kernels.kernel import Floats
from framescale.engine.loops.affine import (
    COPY_RUN,
    EDGE,
    INSIDE,
    OUTSIDE,
    POSITION_BITS,
    TILE_HEIGHT,
    TILE_WIDTH,
)
from framescale.engine.warping.phase_table import PhaseTable

Outline = tuple[float, float, float, float]

_ONE = 1 << POSITION_BITS


@dataclass(frozen=True, eq=False)
class Tiling:
    """The arrays and sizes that `loops.affine` describes."""

    tiles: NDArray[np.int32]
    across: NDArray[np.int32]
    down: NDArray[np.int32]
    columns: int
    rows: int  # of pairs


def tile(mapping: Floats, size: Size, table: PhaseTable, outline: Outline, sharpness: Size) -> Tiling:
    """`mapping` takes an output's `(x, y, 1)` to the source, where the picture lies within `outline`."""
    per_column, per_row, origin = mapping[:2].T[..., None]
    across, down = _fixed(per_column * np.arange(TILE_WIDTH)), _fixed(per_row * np.arange(TILE_HEIGHT))
    least = (across.min(axis=1) + down.min(axis=1))[:, None]
    most = (across.max(axis=1) + down.max(axis=1))[:, None]
    top, left = np.mgrid[: size[1] : TILE_HEIGHT, : size[0] : TILE_WIDTH].reshape(2, -1)
    half_phase = _ONE >> table.bits + 1
    starts = _fixed(per_column * left + per_row * top + origin) + half_phase
    corners = (starts + least) >> POSITION_BITS
    positions = starts - corners * _ONE
    spans = ((positions + most) >> POSITION_BITS).max(axis=1).tolist()

    # Edges are brought near the footprint, so that they fit in an int32.
    edges = _fixed(np.reshape(outline, (2, 2, 1))) + half_phase - corners * _ONE
    start, end = edges.clip(-2 * _ONE, (max(spans) + 3) * _ONE)
    fade = _fixed(0.5 / np.array(sharpness)[:, None])
    low, high = positions + least, positions + most
    inside = ((low >= start + fade) & (high <= end - fade)).all(axis=0)
    outside = ((high <= start - fade) | (low >= end + fade)).any(axis=0)
    kinds = np.select([inside, outside], [INSIDE, OUTSIDE], EDGE)

    sides = np.minimum(size[0] - left, TILE_WIDTH), np.minimum(size[1] - top, TILE_HEIGHT)
    fields = [kinds, left, top, *sides, *(corners + table.first), *positions, *start, *end]
    return Tiling(
        np.stack(fields, axis=1).astype(np.int32),
        across.astype(np.int32),
        down.astype(np.int32),
        columns=-(-(spans[0] + table.taps) // COPY_RUN) * COPY_RUN,
        rows=spans[1] + (table.taps - 1) // 2 * 2 + 1,
    )


def _fixed(samples: Floats) -> NDArray[np.int64]:
    return np.rint(samples * _ONE).astype(np.int64)
