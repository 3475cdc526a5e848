"""Writing Dolby Vision metadata: the RPU, which goes with each frame, and the record in a stream's header."""

import struct
from collections.abc import Callable

from framescale.media.bitstream.bits import Bits
from framescale.media.bitstream.crc import crc32

Margins = tuple[int, ...]
"""The thickness in pixels of the black bars at the left, top, right and bottom of the picture."""

_ACTIVE_AREA = 5
"""Dolby's number for the metadata block that describes the black bars, which a display must not brighten."""
_ACTIVE_AREA_HEADING = "0001000" + f"{_ACTIVE_AREA:08b}"  # Its length of 7 bytes, and its level.
_MARGIN_BITS = 13
_BLOCKS = struct.Struct("@3NNNi")
"""The head of FFmpeg's AVDOVIMetadata, which ends with the offset, the size and the number of its blocks."""
_TRAILER_BYTES = 5
_AV1_OWNER = b"\xb5\x00\x3b\x00\x00\x08\x00"
_EMDF_HEADING = 0x01BE6841
# For each level from 1: the most pixels a second, in millions, and the greatest width.
_LEVELS = (
    *((22.2, 1280), (27.7, 1280), (49.8, 1920), (62.3, 2560), (124.5, 3840), (199.1, 3840), (248.9, 3840)),
    *((398.2, 3840), (497.7, 3840), (995.4, 3840), (995.4, 7680), (1990.7, 7680)),
)


def with_margins(rpu: bytes, parsed: bytes, moved: Callable[[Margins], Margins]) -> bytes:
    """Return the RPU with its black bars changed by the function `moved`.

    `parsed` is FFmpeg's AVDOVIMetadata for the same RPU. The block that describes the bars follows fields
    of varying length, so we find it by searching for the values that FFmpeg read from it.
    """
    if (before := _margins(parsed)) is None or (after := moved(before)) == before:
        return rpu
    body = rpu.rstrip(b"\0")[1:-_TRAILER_BYTES]
    bits = f"{int.from_bytes(body):0{8 * len(body)}b}".replace(_block(before), _block(after), 1)
    body = int(bits, 2).to_bytes(len(body))
    return rpu[:1] + body + crc32(body, from_ones=True).to_bytes(4) + b"\x80"


def for_av1(rpu: bytes) -> bytes:
    """Return an RPU as the registered message in which AV1 holds it, in an EMDF container."""
    payload, bits = rpu.rstrip(b"\0")[1:], Bits()
    bits.put(27, _EMDF_HEADING)
    if len(payload) > 0xFF:
        bits.put(8, (len(payload) >> 8) - 1)
        bits.put(1, 1)
    bits.put(8, len(payload))
    bits.put(1, 0)
    bits.put(8, *payload)
    bits.put(17, 0x400)  # No further payload, and one byte of protection.
    return _AV1_OWNER + bits.padded(with_stop_bit=True)


def record(profile: int, compatibility: int, size: tuple[int, int], rate: float) -> bytes:
    """Return the contents of a dvvC box, for a video of one layer."""
    millions = size[0] * size[1] * rate / 1e6
    fitting = (n for n, (most, widest) in enumerate(_LEVELS, 1) if millions <= most and size[0] <= widest)
    level = next(fitting, len(_LEVELS) + 1)
    return struct.pack(">BBHB19x", 1, 0, profile << 9 | level << 3 | 0b101, compatibility << 4)


def _margins(parsed: bytes) -> Margins | None:
    *_, offset, size, count = _BLOCKS.unpack_from(parsed.ljust(_BLOCKS.size, b"\0"))
    for at in range(offset, offset + size * count, size or 1):
        if parsed[at] == _ACTIVE_AREA:
            left, right, top, bottom = struct.unpack_from("=4H", parsed, at + 4)
            return left, top, right, bottom
    return None


def _block(margins: Margins) -> str:
    left, top, right, bottom = (min(each, (1 << _MARGIN_BITS) - 1) for each in margins)
    return _ACTIVE_AREA_HEADING + "".join(f"{each:0{_MARGIN_BITS}b}" for each in (left, right, top, bottom))
