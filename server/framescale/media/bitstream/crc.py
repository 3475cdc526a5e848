"""The CRC-32 of Ogg and MPEG-2, which is zlib's with the bits of each byte the other way round."""

import zlib

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ONES = 0xFFFFFFFF


def crc32(data: bytes, *, from_ones: bool) -> int:
    """Return the checksum. MPEG-2 begins it with all bits set, and Ogg with none."""
    mirrored = zlib.crc32(data.translate(_MIRRORED), 0 if from_ones else _ONES) ^ _ONES
    return int.from_bytes(mirrored.to_bytes(4).translate(_MIRRORED), "little")
