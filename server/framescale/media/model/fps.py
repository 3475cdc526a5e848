"""The grammar of `fps`."""

import re
from fractions import Fraction

from framescale.errors import Reason, quoted
from framescale.media.model.errors import MediaError

_RATE = re.compile(r"[0-9]{1,20}(\.[0-9]{0,30}|/[1-9][0-9]{0,19})?")
_NTSC_RATES = tuple(Fraction(1000 * rate, 1001) for rate in (24, 30, 48, 60, 120, 240))
_NAMED = {"film": Fraction(24), "pal": Fraction(25), "ntsc-film": _NTSC_RATES[0], "ntsc": _NTSC_RATES[1]}


def parse_fps(text: str, name: str = "fps") -> Fraction:
    """Read `25`, `12.5` or `30000/1001`. A decimal such as 29.97 is the NTSC rate that it rounds."""
    word = text.strip().lower().removesuffix("fps").rstrip() if isinstance(text, str) else ""
    rate = _NAMED.get(word) or Fraction(word if _RATE.fullmatch(word) else 0)
    if not Fraction(1, 1000) <= rate <= 1000:
        raise MediaError(
            Reason.INVALID_OPTION,
            f"The {name} must be from 0.001 to 1,000, such as 25, 29.97 or 30000/1001, not {quoted(text)}.",
        )
    meant = (each for each in _NTSC_RATES if "." in text and abs(each - rate) < 0.005)
    return next(meant, rate.limit_denominator(100_000))
