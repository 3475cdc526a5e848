"""Tags, from an input to an output."""

import re
from collections.abc import Mapping

# These describe the old encoding or file, and would be untrue of the new.
_STALE = re.compile(
    r"major_brand|minor_version|compatible_brands|encoder.*|vendor_id|alpha_mode|rotate|variant_bitrate"
    r"|(duration|bps|number_of_frames|number_of_bytes|_statistics_\w+)(-\w+)?|itunsmpb|stereo_mode",
    re.I,
)


def readable(tags: Mapping[str, str]) -> dict[str, str]:
    return {_text(key): _text(value) for key, value in tags.items()}


def carried(tags: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in readable(tags).items() if not _STALE.fullmatch(key)}


def are_of_a_camera(tags: Mapping[str, str]) -> bool:
    """Whether they include a camera's, which MP4 and MOV keep only as QuickTime metadata keys."""
    return any(key.lower().startswith(("com.", "make", "model")) for key in tags)


def decoded(data: bytes) -> str:
    """Return text from a file. What is not UTF-8 is taken for Windows-1252, as it most often is."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _text(text: str) -> str:
    return decoded(text.encode(errors="surrogateescape"))
