"""SMPTE timecode, which labels a frame by hours, minutes, seconds and its number within the second."""

import math
import re
from fractions import Fraction

_LABEL = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.,])(\d{2,3})")


def moved(label: str, rate: Fraction, seconds: float, new_rate: Fraction) -> str | None:
    """Return the label of the first frame that begins `seconds` after `label`, in a video at `new_rate`.

    Returns `None` if `label` is no timecode. Drop-frame timecode stays so at the rates that have it.
    """
    if not (found := _LABEL.fullmatch(label)):
        return None
    hour, minute, second, frame = map(int, found.group(1, 2, 3, 5))
    drops = found[4] != ":"
    per_second, skipped = max(round(rate), 1), _skipped(rate) * drops

    minutes = 60 * hour + minute
    number = (60 * minutes + second) * per_second + frame - skipped * (minutes - minutes // 10)
    number += math.ceil(seconds * rate - 0.05)
    tens, rest = divmod(number, 600 * per_second - 9 * skipped)
    number += skipped * (9 * tens + max(rest - skipped, 0) // (60 * per_second - skipped))
    minutes, within = divmod(number, 60 * per_second)
    second, frame = divmod(within, per_second)

    frame, skipped = frame * max(round(new_rate), 1) // per_second, _skipped(new_rate) * drops
    if second == 0 and minutes % 10:
        frame = max(frame, skipped)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}:{second:02}{';' if skipped else ':'}{frame:02}"


def _skipped(rate: Fraction) -> int:
    """Return how many labels drop-frame timecode leaves out at the start of nine minutes in ten."""
    return round(rate) // 15 if round(rate) % 30 == 0 and rate.denominator != 1 else 0
