"""Just enough of the framing of H.264 and HEVC to tell a packet that holds no picture."""

from __future__ import annotations

import re

MAX_BYTES = 2048
"""Parameter sets, messages and end marks never add up to more."""

# Of the units that are not slices, the types.
_NOT_SLICES = {"h264": range(6, 13), "hevc": range(32, 41)}


def lacks_picture(packet: bytes, codec: str, length_prefixed: bool) -> bool:
    """True only of a packet that is well formed."""
    if codec not in _NOT_SLICES:
        return False
    headers = (
        _prefixed_headers(packet) if length_prefixed else b"".join(re.findall(rb"\0\0\x01(.)", packet, re.S))
    )
    types = [header & 0x9F if codec == "h264" else header >> 1 for header in headers]
    return bool(types) and all(each in _NOT_SLICES[codec] for each in types)


def _prefixed_headers(packet: bytes) -> bytes:
    headers, offset = b"", 0
    while offset + 4 < len(packet):
        headers += packet[offset + 4 : offset + 5]
        offset += 4 + int.from_bytes(packet[offset : offset + 4])
    return headers if offset == len(packet) else b""
