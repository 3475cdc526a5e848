"""The grammar of `--pad-color`."""

import re

from framescale.engine.geometry import Rgba
from framescale.errors import Reason, quoted
from framescale.media.model.errors import MediaError

_HEXADECIMAL = re.compile(r"(?:#|0x)?((?:[0-9a-f]{2}){3,4})")
_NUMBERS = re.compile(r"[0-9]{1,3}(?:(?:,[0-9]{1,3}){2,3})?")


def parse_color(text: str) -> Rgba:
    """Read `white`, `#ff8000`, `0xff8000`, `255,128,0` or the gray `114`. A fourth part is the opacity."""
    word = text.lower().replace(" ", "") if isinstance(text, str) else ""
    values: list[int] = []
    if match := _HEXADECIMAL.fullmatch(word):
        values = list(bytes.fromhex(match[1]))
    elif _NUMBERS.fullmatch(word):
        values = [int(part) for part in word.split(",")] * (1 if "," in word else 3)
    elif re.fullmatch(r"[a-z]{1,30}|#[0-9a-f]{3,4}", word):
        values = _named(word)
    if not values or max(values) > 255:
        raise MediaError(
            Reason.INVALID_OPTION,
            f"{quoted(text)} is not a pad color; write it like white, #ff8000 or 255,128,0.",
        )
    red, green, blue, alpha, *_ = (value / 255 for value in (*values, 255))
    return red, green, blue, alpha


def _named(word: str) -> list[int]:
    from PIL import ImageColor

    try:
        return [0] * 4 if word == "transparent" else list(ImageColor.getrgb(word))
    except ValueError:
        return []
