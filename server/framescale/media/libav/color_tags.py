"""Colour tags: FFmpeg's names for the numbers of ITU-T H.273."""

from typing import Any

from framescale.engine.frame_format import UNKNOWN, Color


def _numbered(names: str) -> dict[int, str]:
    return {number: name for number, name in enumerate(names.split()) if name != "-"}


_RANGES = _numbered("- tv pc")
_MATRICES = _numbered(
    "gbr bt709 - - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c smpte2085 "
    "chroma-derived-nc chroma-derived-c ictcp ipt-c2"
)
_PRIMARIES = _numbered(
    "- bt709 - - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432"
)
_PRIMARIES[22] = "ebu3213"
_TRANSFERS = _numbered(
    "- bt709 - - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
    "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67"
)
# PyAV's attribute, the names, and the number that means unknown, in the order of Color's fields.
_TAGS = (
    ("color_range", _RANGES, 0),
    ("colorspace", _MATRICES, 2),
    ("color_primaries", _PRIMARIES, 2),
    ("color_trc", _TRANSFERS, 2),
)


def numbers_of(tagged: Any) -> tuple[int, ...]:
    """The tags of a frame or a codec context."""
    return tuple(int(getattr(tagged, attribute)) for attribute, _, _ in _TAGS)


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
