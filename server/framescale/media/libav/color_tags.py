"""The colour tags of PyAV's frames and codec contexts."""

from operator import attrgetter
from typing import Any

from framescale.catalog.colors import MATRICES, PRIMARIES, RANGES, TRANSFERS
from framescale.engine.frame_format import UNKNOWN, Color

# PyAV's attribute, the names, and the number that means unknown, in the order of Color's fields.
_TAGS = (
    ("color_range", RANGES, 0),
    ("colorspace", MATRICES, 2),
    ("color_primaries", PRIMARIES, 2),
    ("color_trc", TRANSFERS, 2),
)
_read = attrgetter(*(attribute for attribute, _, _ in _TAGS))


def numbers_of(tagged: Any) -> tuple[int, ...]:
    """The tags of a frame or a codec context."""
    return tuple(map(int, _read(tagged)))


def color_of(*candidates: tuple[int, ...]) -> Color:
    """Each tag from the first of the candidates that has it."""
    return Color(
        *(
            next((names[number] for number in numbers if number in names), UNKNOWN)
            for (_, names, _), *numbers in zip(_TAGS, *candidates, strict=True)
        )
    )


def tag(target: Any, color: Color) -> None:
    """Set the tags of a frame or a codec context."""
    wanted = (color.range, color.matrix, color.primaries, color.transfer)
    for (attribute, names, unknown), name in zip(_TAGS, wanted, strict=True):
        setattr(target, attribute, next((number for number in names if names[number] == name), unknown))
