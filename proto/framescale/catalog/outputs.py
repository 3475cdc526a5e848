"""Every format that can be written, and the options that each kind of output takes."""

from collections.abc import Collection

from framescale.catalog.containers import FORMATS, Container
from framescale.catalog.pictures import PICTURE_FORMATS, OutputKind, PictureFormat

OutputFormat = Container | PictureFormat

OUTPUT_FORMATS: dict[str, OutputFormat] = {**FORMATS, **PICTURE_FORMATS}
BY_EXTENSION = {extension: each for each in OUTPUT_FORMATS.values() for extension in each.extensions}

AUTO_SIZE = "auto"
"""The size that stands for a ladder that suits the source."""

RIVALS = {("fps", "max_fps"): "frames", ("at", "every", "count"): "frames", ("crf", "vmaf"): "quality"}
"""Of each group, an output takes at most one, as they choose the same thing."""

_OF_VIDEO = ("codec", "crf", "bitrate", "preset", "pix_fmt", "audio", "audio_bitrate", "audio_channels")
_TAKEN_BY = {
    **dict.fromkeys((*_OF_VIDEO, "video", "vmaf", "max_file_size"), (OutputKind.VIDEO,)),
    **dict.fromkeys(("fps", "max_fps"), (OutputKind.VIDEO, OutputKind.ANIMATION)),
    **dict.fromkeys(("every", "count", "quality"), (OutputKind.STILLS, OutputKind.SHEETS)),
    **dict.fromkeys(("tile", "sheet_name"), (OutputKind.SHEETS,)),
    "at": (OutputKind.STILLS,),
}
RESTRICTED = tuple(_TAKEN_BY)
"""The options that only some formats take."""


def takes(format: OutputFormat, option: str) -> bool:
    if option == "quality":
        return isinstance(format, PictureFormat) and format.default_quality is not None
    return format.kind in _TAKEN_BY.get(option, tuple(OutputKind))


def is_segmented(format: OutputFormat | None) -> bool:
    return isinstance(format, Container) and format.segmented


def is_auto(size: str) -> bool:
    return size.strip().lower() == AUTO_SIZE


def are_several(at: Collection[float], every: float | None, count: int | None) -> bool:
    """Whether these options may choose more than one still."""
    return len(at) > 1 or bool(every) or (count or 0) > 1
