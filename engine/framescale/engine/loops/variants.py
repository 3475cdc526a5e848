"""The loops that can be compiled, and the arguments that they all take.

A variant fixes sample types, layouts, kinds of operation and a little unrolling. Sizes, weights and colours
are run-time arguments. So are ratios and tap counts, but for the few that `Periodic` serves. No choice of
size or kernel can therefore make the number of compiled loops grow without bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from framescale.engine.arguments import MAX_SIDE

# `i16` is the fixed-point sample between passes; `u16high` has its unused bits at the bottom (P010).
# The horizontal pass hands the vertical one whole runs in `sum_order`, the last of which steps back to end
# with the row. They are `pairs`, two rows of `i16` interleaved, or `packed` words.
Sample = Literal["u8", "u16", "u16high", "i16", "pairs", "packed", "f32"]
SAMPLE_BYTES: dict[Sample, int] = {
    "u8": 1,
    "u16": 2,
    "u16high": 2,
    "i16": 2,
    "pairs": 4,
    "packed": 2,
    "f32": 4,
}
HANDED_OVER = ("pairs", "packed")

RUN = 64  # the most pixels that any loop moves at once, and so the narrowest row that one can work on
CACHE_LINE = 64
LANE_BYTES = 16
PERMUTE_ROWS = 4  # rows that share one load of weights
MOST_WINDOW_PAIRS = 5
MOST_UNROLLED_WINDOWS = 6
STRIP_ROWS = 16  # output rows at a time where the vertical pass comes last
TRANSPOSE_ROWS = 16
ROWS_AHEAD = 2  # of the output, that the vertical pass fetches into the cache
TURN_ROWS = 16
SPLIT_MARGIN = 128  # bytes on each side of each part of a split row
DITHER_PERIOD = 16


def word_order(lanes: int, spread: int, phases: int = 1) -> list[list[int]]:
    """Which outputs each of two registers holds, once the sums of a run are `packed`."""
    sums = sum_order(lanes, spread, phases)
    return [
        [n for at in range(0, lanes, 4) for half in sums[k : k + 2] for n in half[at : at + 4]]
        for k in (0, 2)
    ]


def split_pitch(parts: int) -> int:
    """From one part of a split row to the next, and from its last to the next row's first.

    It has room for the widest picture, so that a loop needs one address for all; what is never touched
    costs nothing. The odd lines spread the parts over the cache's sets.
    """
    return (MAX_SIDE * 4 // parts // 4096 + 1) * 4096 + 11 * CACHE_LINE


def sum_order(lanes: int, spread: int, phases: int = 1) -> list[list[int]]:
    """Which outputs of a run each of four registers of sums holds.

    With a `spread` of 1 they are in order. With 2 or 4, that many registers take four outputs in turn,
    which packing them to words or to bytes puts straight. So many `phases` take one output in turn.
    """
    turns, each = (phases, 1) if phases > 1 else (spread, 4)
    places = [n // (lanes * turns) * turns + n // each % turns for n in range(4 * lanes)]
    return [[n for n, place in enumerate(places) if place == register] for register in range(4)]


@dataclass(frozen=True)
class Variant:
    """A loop. `emitter` names the function that writes it, which is imported only to compile."""

    emitter: ClassVar[str]

    def __init_subclass__(cls) -> None:
        name = cls.__name__.lower()
        cls.emitter = vars(cls).get("emitter", f"{__package__}.emit.{name}:emit_{name}")


@dataclass(frozen=True)
class Vertical(Variant):
    source: Sample
    target: Sample
    rows: int  # output rows made together, sharing the source rows that they both need
    high: bool  # the result lies in the upper word of each sum
    floats: bool = False
    clamp: bool = False  # anti-ringing
    anchored: bool = False  # floats: sum differences from the middle tap, so that flat stays flat
    streams: bool = False  # its stores go past the cache


@dataclass(frozen=True)
class Paired(Variant):
    """The vertical pass whose source is `pairs`."""

    target: Sample
    high: bool
    spread: int
    phases: int = 1  # see `sum_order`


@dataclass(frozen=True)
class Short(Variant):
    """The vertical pass that rounds each product to a word. Its source is `packed`, or else `i16`."""

    target: Sample
    packed: tuple[int, ...]  # the arguments of `word_order`
    core: int = 0  # taps that limit ringing
    streams: bool = False  # its stores go past the cache


@dataclass(frozen=True)
class Periodic(Variant):
    """A horizontal pass for the common ratios, whose source is split so that it needs no shuffle.

    A cell is what one multiplication takes: a float, or two `i16`. The source's cells are dealt out
    in turn to `split` parts of its row, so each tap of one phase in neighbouring periods is one plain load.
    """

    target: Sample
    split: int
    phases: tuple[tuple[int, ...], ...]  # for each output of a period, the first sample of each of its cells
    cores: tuple[tuple[int, int], ...] = ()  # and the first and last sample that limit its ringing
    source: Sample | None = None  # that of a plane which it splits for itself, a little ahead of its sums

    @property
    def work(self) -> Sample:
        return "f32" if self.target == "f32" else "i16"


@dataclass(frozen=True)
class Halve(Variant):
    """Both passes at once, where each byte is the mean of four."""


@dataclass(frozen=True)
class Turn(Variant):
    """From a ring to a plane, transposed or mirrored or both."""

    pixel_bytes: int
    transposed: bool
    mirrored: bool


@dataclass(frozen=True)
class Permuted(Variant):
    """A horizontal pass that picks each output's taps from a window held in registers."""

    source: Sample
    target: Sample
    high: bool
    window: int  # in bytes
    pairs: int  # of taps, taken from each window
    total: int  # pairs in all, if they need no more than `MOST_UNROLLED_WINDOWS`; else 0
    spread: int
    digits: bool = False  # sums are words, made by the two digits of each weight
    core: int = 0  # taps that limit ringing


@dataclass(frozen=True)
class Transposed(Variant):
    """A horizontal pass for any ratio: turns a tile on its side, filters down it, and turns it back."""

    target: Sample
    interleave: bool  # integers: make a column of every pair of neighbours, not only of the aligned ones
    clamp: bool = False
    anchored: bool = False


Layout = tuple[Sample, tuple[int, ...]]  # a row's samples, and the number of each interleaved value


class Instruction(NamedTuple):
    """An operation without its constants. A matrix has in `using` the inputs of each of `changed`."""

    kind: str
    changed: tuple[int, ...]
    using: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Pixels(Variant):
    """Reads pixels from some rows, works on each by itself, and writes them to others."""

    sources: tuple[Layout, ...]
    instructions: tuple[Instruction, ...]
    targets: tuple[Layout, ...]
    split: int = 0  # see `Periodic`


@dataclass(frozen=True)
class Bands(Variant):
    """The driver, which calls the other loops."""


class Arguments(NamedTuple):
    """One step's arguments, stored as int64 in this order. A step reads only those it needs."""

    source: int = 0  # surface numbers; `Pixels` takes its planes' from `table`
    target: int = 0
    scratch: int = 0
    width: int = 0  # samples in a row (`Pixels` and `Turn`: pixels)
    height: int = 0  # output rows
    column: int = 0  # where the source's part starts
    row: int = 0
    lead: int = 0  # groups of rows start this many rows above the picture
    ahead: int = 0  # source rows that a group of outputs fetches into the cache for the next
    table: int = 0  # addresses
    weights: int = 0
    tiles: int = 0
    tile_count: int = 0
    curves: int = 0
    flag: int = 0
    taps: int = 0  # pairs of taps, for integers
    stride: int = 0  # from one of those to the next
    channels: int = 0
    shift: int = 0  # fractional bits to drop from a sum
    rounding: int = 0  # what a sum starts from
    peak: int = 0
    source_shift: int = 0
    target_shift: int = 0
