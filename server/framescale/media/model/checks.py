"""Refusing an option's value."""

import math

from framescale.errors import Reason, one_of, quoted
from framescale.media.model.errors import MediaError

MAX_SECONDS = 10**7
MAX_TIMES = 100_000


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise MediaError(Reason.INVALID_OPTION, f"The {name} must be {one_of(choices)}, not {quoted(value)}.")


def is_finite(value: object) -> bool:
    return not isinstance(value, bool) and (
        isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    )


def check_number(name: str, value: float | None, low: float, high: float, unit: str = "") -> None:
    if value is not None and not (is_finite(value) and low <= value <= high):
        raise MediaError(
            Reason.INVALID_OPTION, f"The {name} must be from {low:,} to {high:,}{unit}, not {quoted(value)}."
        )


def check_span(start: float | None, duration: float | None) -> None:
    check_number("start", start, 0, MAX_SECONDS, " seconds")
    check_number("duration", duration, 0.001, MAX_SECONDS, " seconds")


def check_percentages(
    start: float | None,
    duration: float | None,
    at_percent: tuple[float, ...] = (),
    at: tuple[float, ...] = (),
) -> None:
    check_number("start", start, 0, 100, " percent")
    check_number("duration", duration, 0.001, 100, " percent")
    if len(at_percent) not in (0, len(at)):
        raise MediaError(
            Reason.INVALID_OPTION, "There must be as many percentages as times of frames, or none."
        )
    for percent in at_percent:
        check_number("time of a frame", percent, 0, 100, " percent")


def check_moments(at: tuple[float, ...], count: int | None) -> None:
    check_number("count", count, 1, MAX_TIMES)
    check_number("number of times", len(at) or None, 1, MAX_TIMES)
    for time in at:
        check_number("time of a frame", time, 0, MAX_SECONDS, " seconds")


def check_bitrate(name: str, value: int | None, low: int, high: int) -> None:
    if isinstance(value, int) and value < low <= 1000 * value:
        message = f"The {name} is in bits per second, and {value} is too few; did you mean {value}k?"
        raise MediaError(Reason.INVALID_OPTION, message)
    check_number(name, value, low, high, " bits per second")


def check_file_size(value: int | None) -> None:
    if isinstance(value, int) and 0 < value < 1000:
        message = f"The max file size is in bytes, and {value} is too few; did you mean {value}MB?"
        raise MediaError(Reason.INVALID_OPTION, message)
    check_number("max file size", value, 1000, 10**15, " bytes")


def contradiction(one: str, other: str, why: str) -> MediaError:
    return MediaError(Reason.INVALID_OPTION, f"{one} does not go with {other}, as {why}; leave one out.")
