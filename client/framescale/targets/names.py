"""What an output's name says: its format, and the names of its other files."""

import hashlib
import os
import re
from pathlib import PurePath

from framescale.catalog.outputs import BY_EXTENSION, OUTPUT_FORMATS, OutputFormat, is_segmented
from framescale.catalog.pictures import OutputKind
from framescale.errors.phrases import without_secrets
from framescale.v1.spec_pb2 import Format, OutputSpec, VideoSpec

_FORMATS = {number: name.removeprefix("FORMAT_").lower() for name, number in Format.items()}


def file_name(place: str | os.PathLike[str]) -> PurePath:
    return PurePath(PurePath(without_secrets(os.fspath(place))).name)


def format_of(place: object) -> OutputFormat | None:
    """By the extension of a path, a URL or an open file."""
    name = place if isinstance(place, str | os.PathLike) else getattr(place, "name", None)
    suffix = file_name(name).suffix.lower() if isinstance(name, str | os.PathLike) else ""
    return BY_EXTENSION.get(suffix[1:])


def asked_format(output: OutputSpec) -> OutputFormat | None:
    return OUTPUT_FORMATS.get(_FORMATS.get(output.format, ""))


def name_parts(spec: VideoSpec, output: OutputSpec, format: OutputFormat, place: object) -> None:
    """Unless they have a name, HLS's files and sprite sheets are named after the output."""
    if not isinstance(place, str | os.PathLike):
        return
    if is_segmented(format) and not spec.hls_name:
        spec.hls_name = plain_stem(place, output)
    elif format.kind is OutputKind.SHEETS and not output.sheet_name:
        output.sheet_name = plain_stem(place, output) + "_sheet"


def plain_stem(place: str | os.PathLike[str], output: OutputSpec) -> str:
    """Return the stem of an output's name, in characters that a playlist need not escape.

    No two stems give the same.
    """
    stem = file_name(place).stem.replace("{size}", output.size)
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", stem).lstrip(".-")[:80]
    return plain if plain == stem else f"{plain}_{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}"
