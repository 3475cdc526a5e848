"""Just enough of the framing of video codecs to tell a packet that is damaged or shows no picture."""

MAX_BYTES = 2048
"""No packet without a slice is larger."""

# The NAL unit types that carry no slice.
_NOT_SLICES = {"h264": range(6, 13), "hevc": range(32, 41)}


def lacks_picture(packet: bytes, codec: str, length_prefixed: bool) -> bool:
    """Whether a well-formed packet has only parameter sets, SEI and the like."""
    if codec not in _NOT_SLICES:
        return False
    headers = (unit[0] for unit in units(packet, length_prefixed))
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


def is_well_framed(packet: bytes, codec: str, length_prefixed: bool) -> bool:
    """Return whether a packet lacks the damage that shows without decoding, such as a run of zeros."""
    if codec in _NOT_SLICES:
        found = units(packet, length_prefixed)
        return bool(found) and all(unit[0] < 0x80 and b"\0\0\0" not in unit.rstrip(b"\0") for unit in found)
    if codec == "av1":
        return packet[0] & 0x83 == 2  # The first unit states its size, and its reserved bits are clear.
    return codec != "vp9" or packet[0] >> 6 == 2  # frame_marker


def units(packet: bytes, length_prefixed: bool) -> list[bytes]:
    """Return the NAL units of a packet, or none if their lengths do not add up to its own."""
    if not length_prefixed:
        return list(filter(None, packet.split(b"\0\0\1")[1:]))
    found, offset = [], 0
    while offset + 4 < len(packet):
        end = offset + 4 + int.from_bytes(packet[offset : offset + 4])
        if end == offset + 4:
            return []
        found.append(packet[offset + 4 : end])
        offset = end
    return found if offset == len(packet) else []
