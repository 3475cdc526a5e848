"""The colours of raw frames and of their answers, from the tags that a caller gives."""

from framescale.catalog.colors import MATRICES, PRIMARIES, TRANSFERS
from framescale.engine import Color, FrameFormat, PixelFormat
from framescale.engine.frame_format import UNKNOWN, matrix_by_lines
from framescale.errors import InvalidOption, one_of, quoted
from framescale.v1.pieces import FrameTags

_NAMES = {"matrix": MATRICES, "primaries": PRIMARIES, "transfer": TRANSFERS}


def check(tags: FrameTags, pixels: PixelFormat, whose: str) -> None:
    """`whose` opens the sentence. `unknown`, which ffprobe and `probe` print, is as good as no tag."""
    for tag, names in _NAMES.items():
        if (name := getattr(tags, tag)) not in (None, UNKNOWN, *names.values()):
            raise InvalidOption(f"{whose} {tag} must be {one_of(list(names.values()))}, not {quoted(name)}.")
    if tags.matrix == "gbr" and pixels.family != "rgb":
        raise InvalidOption(f"{whose} matrix cannot be gbr, as {pixels.name} is not RGB.")


def of_source(source: FrameFormat, tags: FrameTags) -> Color:
    full_range = tags.full_range or source.pixels.name.startswith("yuvj")
    matrix = _matrix(source, tags.matrix)
    return Color("pc" if full_range else "tv", matrix, tags.primaries or UNKNOWN, tags.transfer or UNKNOWN)


def of_answer(answer: FrameFormat, source: FrameFormat, tags: FrameTags) -> Color:
    before, from_rgb = source.color, source.pixels.family == "rgb"
    full_range = tags.full_range
    if full_range is None:
        full_range = before.range == "pc" or answer.pixels.name.startswith("yuvj")
    return Color(
        "pc" if full_range else "tv",
        _matrix(answer, _first_known(tags.matrix, None if from_rgb else before.matrix)),
        _first_known(tags.primaries, before.primaries),
        _first_known(tags.transfer, before.transfer),
    )


def tags_of(answer: FrameFormat) -> FrameTags:
    color = answer.color
    matrix = None if answer.pixels.family == "gray" else color.matrix
    primaries, transfer = (None if name == UNKNOWN else name for name in (color.primaries, color.transfer))
    return FrameTags(matrix, primaries, transfer, answer.full_range)


def _matrix(frame: FrameFormat, stated: str | None) -> str:
    if frame.pixels.family == "rgb":
        return "gbr"
    return _first_known(stated, matrix_by_lines(frame.size))


def _first_known(*names: str | None) -> str:
    return next((name for name in names if name and name != UNKNOWN), UNKNOWN)
