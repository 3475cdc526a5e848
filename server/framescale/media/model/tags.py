"""Tags, from an input to an output."""

import re
from collections.abc import Mapping

# These describe the old encoding or file, and would be untrue of the new.
_STALE = re.compile(
    r"major_brand|minor_version|compatible_brands|encoder.*|vendor_id|alpha_mode|rotate|variant_bitrate"
    r"|(duration|bps|number_of_frames|number_of_bytes|_statistics_\w+)(-\w+)?|itunsmpb",
    re.I,
)
_APPLE_LOCATION = "com.apple.quicktime.location.ISO6709"


def readable(tags: Mapping[str, str]) -> dict[str, str]:
    """Text that is not UTF-8 is taken for Windows-1252, as it most often is."""
    return {_text(key): _text(value) for key, value in tags.items()}


def carried(tags: Mapping[str, str], *, timecode: bool) -> dict[str, str]:
    kept = {key: value for key, value in readable(tags).items() if not _STALE.fullmatch(key)}
    if _APPLE_LOCATION in kept:
        kept.setdefault("location", kept[_APPLE_LOCATION])
    return {key: value for key, value in kept.items() if timecode or key.lower() != "timecode"}


def are_of_a_camera(tags: Mapping[str, str]) -> bool:
    """Whether they include a camera's, which MP4 and MOV keep only as QuickTime metadata keys."""
    return any(key.lower().startswith(("com.", "make", "model")) for key in tags)


def _text(text: str) -> str:
    data = text.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
