"""Where PyAV 18 and 19 differ."""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer
from av.packet import PacketSideData, packet_sidedata_type_from_literal
from av.stream import Stream

from framescale.media.model.spec import SITINGS

# 19 always keeps the bytes of a tag that is not UTF-8 as surrogates; 18 has to be asked to.
_LENIENT: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}


def open_input(file: Any, **arguments: Any) -> InputContainer:
    container: InputContainer = av.open(file, "r", **_LENIENT, **arguments)
    return container


def fraction(rational: Any) -> Fraction | None:
    """`None` where it is unset. 18 gives a `Fraction` or `None`, and 19 its own type."""
    return None if rational is None else _fraction(rational.numerator, rational.denominator)


@functools.lru_cache(maxsize=256)  # Every packet and frame asks for the same few.
def _fraction(numerator: int, denominator: int) -> Fraction | None:
    return Fraction(numerator, denominator) if numerator > 0 and denominator > 0 else None


def time_base(timed: Stream | av.Packet[Any]) -> Fraction:
    return fraction(timed.time_base) or Fraction(1, 90000)


def stream_of(packet: av.Packet[Any]) -> Any:
    """Return the stream of a packet that has been demuxed, or is about to be muxed."""
    return packet.stream


def packet_of(data: bytes) -> av.Packet[Any]:
    """Copies `data`: a packet that wrapped it would lack the padding that FFmpeg's parsers read into."""
    packet: av.Packet[Any] = av.Packet(len(data))
    packet.update(data)
    return packet


def set_side_data(packet: av.Packet[Any], kind: Any, data: bytes) -> None:
    """Attach side data to a packet. `kind` is PyAV's name for its type."""
    entry = PacketSideData(packet_sidedata_type_from_literal(kind), len(data))  # type: ignore[call-arg]
    entry.update(data)
    packet.set_sidedata(entry, move=True)


def siting(frame: av.VideoFrame) -> str | None:
    """Where the frame says its chroma lies, which only 19 shows."""
    return dict(enumerate(SITINGS, 1)).get(getattr(frame, "chroma_location", 0))


def limit_priming(context: Any, most: int) -> None:
    """PyAV 19 counts all that an edit list hides as priming, which Matroska players would skip again."""
    if getattr(context, "initial_padding", 0) > most:
        context.initial_padding = most


def codec_name(stream: Stream) -> str:
    """The name of the format, such as `mp3`, and not of its decoder, `mp3float`."""
    context: Any = stream.codec_context
    if context is not None:
        return str(context.codec.canonical_name)
    return (getattr(stream, "name", None) if stream.type == "data" else None) or "unknown"
