"""The grammar of `--size`."""

import re
from dataclasses import dataclass
from fractions import Fraction

from framescale.engine.arguments import MAX_SIDE
from framescale.errors import Reason, quoted
from framescale.media.model.errors import MediaError

_SIDE = r"(-?[0-9]{1,9})?"
_SIDES = re.compile(rf"{_SIDE} ?[x×:] ?{_SIDE}")
_SHORT_SIDE = re.compile(r"([0-9]{1,9})p")
_PERCENT = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?%")


@dataclass(frozen=True)
class Size:
    """A size as displayed. One of `short_side` and `factor` is set, or else one or both sides."""

    width: int | None = None
    height: int | None = None
    short_side: int | None = None
    factor: Fraction | None = None
    multiple: int = 1
    """What a derived side must be divisible by: the n of FFmpeg's `-n`."""


def parse_size(text: str) -> Size:
    """Read `1280x720`, `1280x`, `x720`, `720p`, `50%` or FFmpeg's `1280:-2`."""
    word = text.strip().lower() if isinstance(text, str) else ""
    if match := _SHORT_SIDE.fullmatch(word):
        return Size(short_side=_side(int(match[1]), text))
    if (match := _PERCENT.fullmatch(word)) and Fraction(match[1]) > 0:
        return Size(factor=Fraction(match[1]) / 100)
    if match := _SIDES.fullmatch(word):
        sides = [-1 if side is None else int(side) for side in match.groups()]
        if max(sides) >= 0 and min(sides) >= -MAX_SIDE:
            width, height = (None if side < 0 else _side(side, text) for side in sides)
            return Size(width, height, multiple=max(1, -min(sides)))
    raise MediaError(
        Reason.INVALID_SIZE,
        f"{quoted(text)} is not a size; write it like 1280x720, 1280x, x720, 720p or 50%.",
    )


def _side(pixels: int, text: str) -> int:
    if not 1 <= pixels <= MAX_SIDE:
        raise MediaError(
            Reason.INVALID_SIZE,
            f"The size {quoted(text)} is out of range; each side must be 1 to {MAX_SIDE} pixels.",
        )
    return pixels
