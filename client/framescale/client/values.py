"""From what people write to the values of the API's fields. Each raises ValueError or TypeError."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

from framescale.catalog import spellings

_CHANNELS = {"mono": 1, "stereo": 2, "1.0": 1, "2.0": 2, "3.0": 3, "5.0": 5, "5.1": 6, "7.1": 8}


def crop(value: str | Sequence[float]) -> dict[str, float]:
    numbers = map(float, value.split(",") if isinstance(value, str) else value)
    return dict(zip(("x", "y", "width", "height"), numbers, strict=True))


def color(value: str | int | Sequence[int]) -> str:
    if isinstance(value, str):
        return value
    return ",".join(str(operator.index(part)) for part in (value if isinstance(value, Iterable) else [value]))


def bitrate(value: str | float) -> int:
    return round(spellings.bits_per_second(str(value)))


def file_size(value: str | float) -> int:
    return spellings.file_size(str(value))


def time(value: str | float) -> float:
    return spellings.seconds(value) if isinstance(value, str) else float(value)


def times(value: Any) -> list[float]:
    if not (found := list(map(time, _each(value)))):
        raise ValueError
    return found


def percent(value: Any) -> float | None:
    """Return the number in a percentage such as `10%`, or `None` if the value is not a percentage."""
    return float(value.strip()[:-1]) if isinstance(value, str) and value.strip().endswith("%") else None


def times_and_percentages(value: Any) -> tuple[list[float], list[float]]:
    """Split a list of times into a list of seconds and a list of percentages.

    Each time has 0 in the list that does not apply to it. The second list is empty if it would hold only
    zeros.
    """
    given = _each(value)
    shares = list(map(percent, given))
    seconds = times([each if share is None else 0 for each, share in zip(given, shares, strict=True)])
    return seconds, [share or 0.0 for share in shares] if any(shares) else []


def _each(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and getattr(value, "shape", None) != ()
    return value.split(",") if isinstance(value, str) else list(value) if several else [value]


def degrees(value: str | float) -> float:
    return float(value.lower().removesuffix("deg").removesuffix("°") if isinstance(value, str) else value)


def channels(value: str | int) -> int:
    word = str(value).strip().lower()
    return _CHANNELS.get(word) or int(word)


def grid(value: str | Sequence[int]) -> str:
    return value if isinstance(value, str) else "x".join(str(operator.index(part)) for part in value)


def preset(value: str | int) -> str:
    word = name(value)
    return word if word.startswith("-") else spellings.bare(word)


def name(value: str | int) -> str:
    """Of a pixel format or a colour tag: `YUV420P`, `BT.709`."""
    if not isinstance(value, str | int):
        raise TypeError
    return str(value).strip().lower().replace("bt.", "bt")
