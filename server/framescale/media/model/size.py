"""The grammar of `--size`."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from framescale.catalog.spellings import USUAL_LINES
from framescale.engine.arguments import MAX_SIDE
from framescale.errors import Reason, quoted
from framescale.media.model.errors import MediaError
from framescale.media.model.fps import parse_fps

_NUMBER = r"[0-9]{1,9}(?:\.[0-9]{1,9})?"
_SIDE = r"(-?[0-9]{1,9})?(?: ?px)?"
_SIDES = re.compile(rf"{_SIDE} ?[x×:*] ?{_SIDE}")
_SHORT_SIDE = re.compile(r"([0-9]{1,9})p")
_PERCENT = re.compile(rf"({_NUMBER}) ?%")
_FACTOR = re.compile(r"[x×]?([0-9]{0,4}\.[0-9]{1,9}|[0-9]{1,4}/[1-9][0-9]{0,3})[x×]?")
_WITH_RATE = re.compile(rf"(.+?)(?:(?<=[0-9][pk]) ?|(?: ?@ ?))({_NUMBER}(?:/[0-9]{{1,9}})?)(?: ?fps)?")
_NUMBERS = re.compile(r"([0-9]{1,9})(?:,([0-9]{1,9}))?(?: ?px)?")

_NAMES = {
    **{lines: f"{lines}p" for lines in USUAL_LINES},
    **dict.fromkeys(("fhd", "fullhd", "full hd", "full-hd"), "1080p"),
    **dict.fromkeys(("4k", "uhd", "4k uhd"), "2160p"),
    "wqhd": "1440p",
    "8k": "4320p",
    # FFmpeg's names for boxes.
    "qcif": "176x144",
    "cif": "352x288",
    "qvga": "320x240",
    "vga": "640x480",
    "svga": "800x600",
    "xga": "1024x768",
    "hd480": "852x480",
    "hd720": "1280x720",
    "hd1080": "1920x1080",
    "uhd2160": "3840x2160",
    "uhd4320": "7680x4320",
}
_AMBIGUOUS = {
    "sd": "480p or 576p",
    "hd": "720p or 1080p",
    "qhd": "540p or 1440p",
    "2k": "1080p, 2048x1080 or 1440p",
}


@dataclass(frozen=True)
class Size:
    """A size as displayed. One of `short_side` and `factor` is set, or else one or both sides."""

    width: int | None = None
    height: int | None = None
    short_side: int | None = None
    factor: Fraction | None = None
    multiple: int = 1
    """What a derived side must be divisible by: the n of FFmpeg's `-n`."""
    fps: Fraction | None = None
    """The 30 of `720p30`."""


def parse_size(text: str) -> Size:
    """Read `1280x720`, `1280x`, `x720`, `720p`, `720p30`, `50%`, `0.5`, `4k` or FFmpeg's `1280:-2`."""
    word = text.strip().lower() if isinstance(text, str) else ""
    if match := _WITH_RATE.fullmatch(word):
        with suppress(MediaError):
            return replace(_size(match[1], text), fps=parse_fps(match[2]))
    return _size(word, text)


def _size(word: str, text: str) -> Size:
    word = _NAMES.get(word, word)
    if match := _SHORT_SIDE.fullmatch(word):
        return Size(short_side=_side(int(match[1]), text))
    if (match := _PERCENT.fullmatch(word)) and Fraction(match[1]) > 0:
        return Size(factor=Fraction(match[1]) / 100)
    if (match := _FACTOR.fullmatch(word)) and Fraction(match[1]) > 0:
        return Size(factor=Fraction(match[1]))
    if match := _SIDES.fullmatch(word):
        sides = [-1 if side is None else int(side) for side in match.groups()]
        if max(sides) >= 0 and min(sides) >= -MAX_SIDE:
            width, height = (None if side < 0 else _side(side, text) for side in sides)
            return Size(width, height, multiple=max(1, -min(sides)))
    advice = _choices(word) or "it like 1280x720, 1280x, x720, 720p or 50%"
    raise MediaError(Reason.INVALID_SIZE, f"{quoted(text)} is not a size; write {advice}.")


def _choices(word: str) -> str | None:
    """What a word that could mean several things may be written as."""
    match = _NUMBERS.fullmatch(word)
    if not match or not int(match[1]):
        return _AMBIGUOUS.get(word)
    one, other = match.groups()
    if other:
        return f"{one}x{other} for one size, or {one}p,{other}p for two"
    if int(one) <= 8:
        return f"{one}00% for a factor, or pixels as in 1280x720"
    percent = f", {one}% for a factor" * (int(one) <= 100)
    return f"{one}x for the width{percent}, x{one} for the height or {one}p for the short side"


def _side(pixels: int, text: str) -> int:
    if not 1 <= pixels <= MAX_SIDE:
        raise MediaError(
            Reason.INVALID_SIZE,
            f"The size {quoted(text)} is out of range; each side must be 1 to {MAX_SIDE} pixels.",
        )
    return pixels
