"""FFmpeg's display matrix, as the nearest of the eight ways to turn and mirror a picture."""

import struct


def turn_of(display_matrix: bytes) -> tuple[int, bool]:
    """The degrees clockwise, and whether the picture is flipped left to right before that."""
    a, b, _, c, d = struct.unpack_from("=5i", display_matrix)
    if abs(a) + abs(d) >= abs(b) + abs(c):
        return 180 * (d < 0), (a < 0) != (d < 0)
    return 90 if c < 0 else 270, (b < 0) == (c < 0)
