"""Just enough of the framing of H.264, HEVC, VP8 and VP9 to tell a packet that shows no picture."""

import re

MAX_BYTES = 2048
"""No packet without a slice is larger."""

# The NAL unit types that carry no slice.
_NOT_SLICES = {"h264": range(6, 13), "hevc": range(32, 41)}


def lacks_picture(packet: bytes, codec: str, length_prefixed: bool) -> bool:
    """Whether a well-formed packet has only parameter sets, SEI and the like."""
    if codec not in _NOT_SLICES:
        return False
    headers = (
        _prefixed_headers(packet) if length_prefixed else b"".join(re.findall(rb"\0\0\x01(.)", packet, re.S))
    )
    types = [header & 0x9F if codec == "h264" else header >> 1 for header in headers]
    return bool(types) and all(each in _NOT_SLICES[codec] for each in types)


def is_hidden(packet: memoryview, codec: str) -> bool:
    """A frame that is decoded only for others to refer to, and that is not packed with one that is shown."""
    if codec == "vp8":
        return not packet[0] & 0x10  # show_frame
    if codec != "vp9" or packet[0] >> 6 != 2 or packet[-1] >> 5 == 6:  # It is no frame, or a superframe.
        return False
    flags = packet[0] << (packet[0] >> 4 & 3 == 3)  # Profile 3 has a reserved bit before them.
    return not flags & 0b1010  # show_existing_frame and show_frame


def _prefixed_headers(packet: bytes) -> bytes:
    headers, offset = b"", 0
    while offset + 4 < len(packet):
        headers += packet[offset + 4 : offset + 5]
        offset += 4 + int.from_bytes(packet[offset : offset + 4])
    return headers if offset == len(packet) else b""
