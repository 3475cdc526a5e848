"""Where PyAV 18 and 19 differ."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream

from framescale.media.spec import SITINGS

# 19 always keeps the bytes of a tag that is not UTF-8 as surrogates; 18 has to be asked to.
_LENIENT: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}


def open_input(file: Any, **arguments: Any) -> InputContainer:
    container: InputContainer = av.open(file, "r", **_LENIENT, **arguments)
    return container


def fraction(rational: Any) -> Fraction | None:
    """`None` where it is unset. 18 gives a `Fraction` or `None`, and 19 its own type."""
    if rational is None or rational.numerator <= 0 or rational.denominator <= 0:
        return None
    return Fraction(rational.numerator, rational.denominator)


def time_base(stream: Stream) -> Fraction:
    return fraction(stream.time_base) or Fraction(1, 90000)


def siting(frame: av.VideoFrame) -> str | None:
    """Where the frame says its chroma lies, which only 19 shows."""
    return dict(enumerate(SITINGS, 1)).get(getattr(frame, "chroma_location", 0))


def codec_name(stream: Stream) -> str:
    """The name of the format, such as `mp3`, and not of its decoder, `mp3float`."""
    context: Any = stream.codec_context
    if context is not None:
        return str(context.codec.canonical_name)
    return (getattr(stream, "name", None) if stream.type == "data" else None) or "unknown"
