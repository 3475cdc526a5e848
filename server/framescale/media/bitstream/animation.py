"""How often an animated GIF, PNG or WebP is played."""

import re

HEAD_BYTES = 1 << 20
"""The loop count is looked for in this many bytes at the start of the file."""
_GIF_REPEATS = re.compile(rb"!\xff\x0b(?:NETSCAPE2\.0|ANIMEXTS1\.0)\x03\x01(..)", re.S)
_PNG_PLAYS = re.compile(rb"\0\0\0\x08acTL....(....)", re.S)
_WEBP_PLAYS = re.compile(rb"ANIM\x06\0\0\0....(..)", re.S)


def plays(head: bytes) -> int:
    """Return how many times browsers show the animation that begins with these bytes; 0 means for ever."""
    if head.startswith(b"GIF8"):
        if not (found := _GIF_REPEATS.search(head)):
            return 1
        repeats = int.from_bytes(found[1], "little")
        return repeats and repeats + 1
    if found := _PNG_PLAYS.search(head):
        return int.from_bytes(found[1])
    found = _WEBP_PLAYS.search(head)
    return int.from_bytes(found[1], "little") if found else 0
