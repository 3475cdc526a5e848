"""Converting FFmpeg's description of 360° and 3D video to MP4 boxes and SEI messages.

The boxes follow Google's Spherical Video V2. A function returns `None` for a layout that its box or message
cannot describe.
"""

import struct

from framescale.media.bitstream.bits import Bits
from framescale.media.bitstream.boxes import FULL_BOX, box

_EQUIRECTANGULAR, _CUBE, _TILE, _HEMISPHERE, _FLAT = range(5)  # AVSphericalProjection
_SIDE_BY_SIDE, _TOP_AND_BOTTOM = 1, 2  # AVStereo3DType
_BOX_MODES = {_TOP_AND_BOTTOM: 1, _SIDE_BY_SIDE: 2}
_PACKINGS = {_SIDE_BY_SIDE: 3, _TOP_AND_BOTTOM: 4}


def is_curved(mapping: bytes) -> bool:
    return _numbers(mapping, "i")[0] != _FLAT


def has_two_views(stereo: bytes) -> bool:
    return _numbers(stereo, "i")[0] != 0


def spherical_box(mapping: bytes, factor: float) -> bytes | None:
    """Return the box for an AVSphericalMapping, whose picture has been scaled by `factor`."""
    kind, yaw, pitch, roll, left, top, right, bottom, padding = _numbers(mapping, "4i5I")
    if kind == _HEMISPHERE:
        left = right = 1 << 30  # A quarter of the circle is missing on each side.
    if kind == _CUBE:
        shape = box(b"cbmp", FULL_BOX, struct.pack(">II", 0, min(round(padding * factor), 0xFFFF)))
    elif kind in (_EQUIRECTANGULAR, _TILE, _HEMISPHERE):
        shape = box(b"equi", FULL_BOX, struct.pack(">4I", top, bottom, left, right))
    else:
        return None
    pose = box(b"prhd", FULL_BOX, struct.pack(">3i", yaw, pitch, roll))
    return box(b"sv3d", box(b"svhd", FULL_BOX, b"framescale\0"), box(b"proj", pose, shape))


def stereo_box(stereo: bytes) -> bytes | None:
    """Return the box for an AVStereo3D. It cannot say that the right eye's view comes first."""
    kind, is_inverted = _numbers(stereo, "2i")
    if kind not in _BOX_MODES or is_inverted:
        return None
    return box(b"st3d", FULL_BOX, bytes((_BOX_MODES[kind],)))


def frame_packing(stereo: bytes, codec: str) -> bytes | None:
    """Return the payload of the SEI for an AVStereo3D, which lasts until the next key frame."""
    kind, is_inverted = _numbers(stereo, "2i")
    if kind not in _PACKINGS:
        return None
    bits = Bits()
    bits.put(2, 0b10)  # Its id is 0, and it cancels nothing.
    bits.put(8, _PACKINGS[kind] << 1)
    bits.put(6, 2 if is_inverted else 1)
    bits.put(6 + 16 + 8, 0)  # Nothing is flipped or offset.
    bits.put(*((4, 0b0100) if codec == "h264" else (2, 0b10)))  # It persists.
    return bits.padded(with_stop_bit=True)


def _numbers(structure: bytes, layout: str) -> tuple[int, ...]:
    return struct.unpack_from(f"={layout}", structure.ljust(struct.calcsize(layout), b"\0"))
