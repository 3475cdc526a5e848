"""The formats that hold pictures and no video: stills, sprite sheets and animations."""

from dataclasses import dataclass
from enum import StrEnum


class OutputKind(StrEnum):
    """Each value is what messages call it."""

    VIDEO = "video"
    STILLS = "stills"
    SHEETS = "sprite sheets"
    ANIMATION = "animation"


@dataclass(frozen=True, kw_only=True, eq=False)
class PictureFormat:
    name: str
    extensions: tuple[str, ...]
    kind: OutputKind
    codec: str
    """FFmpeg's name for it."""
    image_type: str
    """Pillow's name for the files that hold the pixels."""
    alpha: bool = True
    default_quality: int | None = None
    """`None` if it has no such setting."""
    default_size: str = "100%"
    """It never enlarges."""
    longest_side: int = 16384
    max_fps: int | None = None


_JPEG = PictureFormat(
    name="jpg",
    extensions=("jpg", "jpeg"),
    kind=OutputKind.STILLS,
    codec="mjpeg",
    image_type="JPEG",
    alpha=False,
    default_quality=88,
)
_PNG = PictureFormat(name="png", extensions=("png",), kind=OutputKind.STILLS, codec="png", image_type="PNG")
_WEBP = PictureFormat(
    name="webp",
    extensions=("webp",),
    kind=OutputKind.STILLS,
    codec="webp",
    image_type="WEBP",
    default_quality=82,
    longest_side=16383,
)
_SHEETS = PictureFormat(
    name="vtt",
    extensions=("vtt",),
    kind=OutputKind.SHEETS,
    codec="mjpeg",
    image_type="JPEG",
    alpha=False,
    default_quality=80,
    default_size="160x160",
)
_GIF = PictureFormat(
    name="gif",
    extensions=("gif",),
    kind=OutputKind.ANIMATION,
    codec="gif",
    image_type="GIF",
    default_size="480x480",
    max_fps=50,  # Browsers stretch a delay of less than 0.02 s to 0.1.
)

PICTURE_FORMATS = {each.name: each for each in (_JPEG, _PNG, _WEBP, _SHEETS, _GIF)}
SHEET_EXTENSION = _JPEG.extensions[0]


def still_mark(number: int) -> str:
    """Return the text that each still after the first has in its metadata.

    It proves that a file belongs to a set of stills, so that a shorter set may remove it.
    """
    return f"framescale (still {number})"
