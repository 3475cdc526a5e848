"""The loop that resamples a plane under an affine map, and the records that it reads.

It makes the output tile by tile. A tile's footprint, the box of source samples that its windows lie in, is
first copied to work memory. Positions count from that box's corner, in `POSITION_BITS` fractional bits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from framescale.engine.loops.variants import Variant

TILE_WIDTH, TILE_HEIGHT = 64, 32
WINDOW = 8  # the most taps on either axis
WEIGHT_BITS = 15
POSITION_BITS = 20
COPY_RUN = 16  # pixels of a footprint that are copied at once
PAIR_BYTES = 4
MOST_STEP = 16  # source samples from one output to the next, so that positions fit in an int32
MARGIN = 8  # an output that shows any of the picture has its window within this many samples of it
LOOKUP_BYTES = 3 * TILE_WIDTH * 4  # work memory ahead of the footprints
OUTSIDE, INSIDE, EDGE = range(3)


@dataclass(frozen=True)
class Affine(Variant):
    sample: Literal["u8", "u16"]
    channels: int
    pairs: int  # of taps


class Layout(NamedTuple):
    """What all tiles share, as int64 at the step's `table`."""

    source_width: int
    source_height: int
    columns: int  # of a footprint; a multiple of `COPY_RUN`
    rows: int
    phase_bits: int
    depth: int
    sharpness_x: int  # how fast the picture fades at its edges, per sample
    sharpness_y: int
    # Addresses of int32 arrays.
    folded_columns: int  # the sample that stands for each, from `-MARGIN` to `MARGIN` past the last
    folded_rows: int
    across: int  # how far each column of a tile is from the first: all x, then all y
    down: int
    fills: int  # by channel


class Tile(NamedTuple):
    """As int32, at the step's `tiles`."""

    kind: int
    left: int  # in the output
    top: int
    width: int
    height: int
    column: int  # of the footprint's corner in the source
    row: int
    x: int  # the first output's position, plus half a phase
    y: int
    start_x: int  # the picture's edges, as such positions
    start_y: int
    end_x: int
    end_y: int


class Buffers(NamedTuple):
    """One call's memory, as int64 at the step's `low`."""

    source: int
    source_stride: int
    target: int
    target_stride: int
    work: int  # `LOOKUP_BYTES`, a footprint of pairs for each channel, and room for one more window
