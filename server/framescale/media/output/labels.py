"""What describes an output and is no track of it: tags, chapters and cover art."""

import io
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from framescale.media.libav import compat
from framescale.media.model import location, tags, timecode
from framescale.media.plan import Rendition, timecode_form

_PICTURE_METADATA = re.compile(rb"Exif|eXIf|xmpmeta|Raw profile")


def output_tags(source: Mapping[str, str], rendition: Rendition) -> dict[str, str]:
    """Return those of the tags of the input, or of one of its streams, that the output is to have."""
    job, spec = rendition.job, rendition.target.spec
    kept = {} if job.strip_metadata else tags.carried(source)
    if job.hides_location(spec):
        kept = {key: value for key, value in kept.items() if not location.is_in_tag(key, value)}
    for key in [each for each in kept if each.lower() == "timecode"]:
        label = timecode.moved(kept.pop(key), rendition.source_rate, job.start or 0, rendition.rates.peak)
        if label and timecode_form(job, spec):
            kept[key] = label
    return kept


def chapters(source: Iterable[Any], origin: float, length: float) -> list[Any]:
    """Return the chapters that show in `length` seconds from `origin`, on the output's clock."""
    kept: list[Any] = []
    for chapter in source:
        unit = compat.fraction(chapter["time_base"]) or 0
        start = max(chapter["start"] * unit - origin, 0)
        end = min(chapter["end"] * unit - origin, length, 1e9)
        if end > start or (end == start and 0 < start < length):
            times = {"start": round(start * 1000), "end": round(end * 1000), "time_base": Fraction(1, 1000)}
            kept.append({"id": len(kept) + 1, **times, "metadata": tags.readable(chapter["metadata"])})
    return kept


def cover(picture: bytes, rendition: Rendition) -> bytes:
    """Return the cover picture for an output, without its metadata if the output must hide its location.

    Returns no bytes if the metadata must go and the picture cannot be read.
    """
    if not (rendition.job.hides_location(rendition.target.spec) and _PICTURE_METADATA.search(picture)):
        return picture
    from PIL import Image, ImageOps  # Other jobs start sooner without it.

    file = io.BytesIO()
    try:
        with Image.open(io.BytesIO(picture), formats=("JPEG", "PNG")) as image:
            upright = ImageOps.exif_transpose(image)
            upright.info = {key: each for key, each in image.info.items() if key == "transparency"}
            upright.save(file, "PNG" if image.format == "PNG" else "JPEG", quality=92)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return b""
    return file.getvalue()
