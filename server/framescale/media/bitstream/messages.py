"""Messages that go with an encoded frame: SEI in H.264 and HEVC, and metadata in AV1."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

REGISTERED, UNREGISTERED, FRAME_PACKING, AMBIENT = 4, 5, 45, 148
"""SEI's payload types. A registered message begins with an owner's code from ITU-T T.35."""
DOLBY_VISION = -1
"""The type that marks Dolby Vision metadata, which is written as its own NAL unit after the picture
and not as SEI.
"""

_START_CODE = b"\0\0\0\1"
_SEI_HEADERS = {"h264": b"\x06", "hevc": b"\x4e\x01"}
_DOLBY_HEADER = b"\x7c\x01"
_OBU_METADATA, _OBU_FRAMES = 5, (3, 6)
_OBU_HAS_SIZE, _OBU_HAS_EXTENSION = 2, 4
_TRAILING_BITS = b"\x80"
_SEARCHED_BYTES = 8192
_TYPE_AND_SIZE = re.compile(b"(\xff*[^\xff])(\xff*[^\xff])")
_UUID_BYTES, _ENCODERS_NOTES = 16, (b"x264", b"x265")


class Message(NamedTuple):
    type: int
    payload: bytes


def with_messages(packet: bytes, codec: str, messages: Sequence[Message]) -> bytes:
    """Return an encoder's packet with these messages. NAL units must be separated by start codes."""
    if codec == "av1":
        at = max(at for at, kind in _obus(packet) if kind in _OBU_FRAMES)  # The frame that is shown.
        return packet[:at] + b"".join(map(_metadata_obu, messages)) + packet[at:]
    before = (_SEI_HEADERS[codec] + escaped(_sei(each)) for each in messages if each.type != DOLBY_VISION)
    after = (_DOLBY_HEADER + escaped(each.payload) for each in messages if each.type == DOLBY_VISION)
    at = _first_slice(packet, codec)
    return packet[:at] + _joined(before) + packet[at:] + _joined(after)


def registered_message(packet: memoryview, owner: bytes) -> bytes | None:
    """Return the payload of the registered SEI of under 255 bytes that begins with `owner`, if any."""
    head = bytes(packet[:_SEARCHED_BYTES])
    if (at := head.find(owner)) < 2 or head[at - 2] != REGISTERED:
        return None
    return unescaped(head[at:])[: head[at - 1]]


def is_private(unit: bytes, codec: str) -> bool:
    """Return whether a NAL unit holds unregistered SEI, other than an encoder's note of its settings.

    Camcorders, drones and dashcams keep their position there.
    """
    header = _SEI_HEADERS.get(codec)
    is_sei = unit[0] & 0x1F == 6 if codec == "h264" else unit[0] >> 1 in (39, 40)
    if not (header and is_sei):
        return False
    return any(
        each.type == UNREGISTERED and not each.payload.startswith(_ENCODERS_NOTES, _UUID_BYTES)
        for each in _parsed(unescaped(unit[len(header) :]))
    )


def _parsed(sei: bytes) -> Iterator[Message]:
    at = 0
    while found := _TYPE_AND_SIZE.match(sei, at):
        at = found.end() + sum(found[2])
        yield Message(sum(found[1]), sei[found.end() : at])


def escaped(payload: bytes) -> bytes:
    """Insert the bytes that keep a NAL unit from containing a start code."""
    return re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", payload)


def unescaped(data: bytes) -> bytes:
    return data.replace(b"\0\0\3", b"\0\0")


def _joined(units: Iterator[bytes]) -> bytes:
    return b"".join(_START_CODE + unit for unit in units)


def _sei(message: Message) -> bytes:
    whole, rest = divmod(len(message.payload), 255)
    return bytes((message.type, *[255] * whole, rest)) + message.payload + _TRAILING_BITS


def _first_slice(packet: bytes, codec: str) -> int:
    for unit in re.finditer(b"\0?\0\0\1(.)", packet, re.S):
        if 1 <= unit[1][0] & 0x1F <= 5 if codec == "h264" else unit[1][0] >> 1 < 32:
            return unit.start()
    return len(packet)


def _metadata_obu(message: Message) -> bytes:
    body, size = bytes((message.type,)) + message.payload + _TRAILING_BITS, bytearray()
    for shift in range(0, len(body).bit_length(), 7):  # LEB128
        size.append(len(body) >> shift & 0x7F | 0x80)
    size[-1] &= 0x7F
    return bytes((_OBU_METADATA << 3 | _OBU_HAS_SIZE,)) + size + body


def _obus(packet: bytes) -> Iterator[tuple[int, int]]:
    """Yield the offset and the type of each of AV1's units."""
    at = 0
    while at < len(packet):
        yield at, packet[at] >> 3 & 15
        at += 2 if packet[at] & _OBU_HAS_EXTENSION else 1
        size = shift = 0
        while not shift or packet[at - 1] & 0x80:
            size, shift, at = size | (packet[at] & 0x7F) << shift, shift + 7, at + 1
        at += size
