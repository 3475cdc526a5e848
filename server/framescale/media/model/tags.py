"""Tags and chapters, from an input to an output."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from framescale.media.libav import compat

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
    """Whether MP4 and MOV would lose some of them, unless all are written as QuickTime's keys."""
    return any(key.lower().startswith(("com.", "make", "model")) for key in tags)


def chapters(source: Iterable[Any], origin: float, length: float) -> list[Any]:
    """Those that show in `length` seconds from `origin`, on the output's clock."""
    kept: list[Any] = []
    for chapter in source:
        unit = compat.fraction(chapter["time_base"]) or 0
        start = max(chapter["start"] * unit - origin, 0)
        end = min(chapter["end"] * unit - origin, length, 1e9)
        if end > start or (end == start and 0 < start < length):
            times = {"start": round(start * 1000), "end": round(end * 1000), "time_base": Fraction(1, 1000)}
            kept.append({"id": len(kept) + 1, **times, "metadata": readable(chapter["metadata"])})
    return kept


def _text(text: str) -> str:
    data = text.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
