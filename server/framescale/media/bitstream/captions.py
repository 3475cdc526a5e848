"""Closed captions as video carries them, by ATSC A/53: triplets of a type and two bytes.

CEA-608 has one pair of bytes for each field, 60 times a second in all. CEA-708 fills the rest of 600.
"""

from collections.abc import Iterator

FIELDS_A_SECOND, TRIPLETS_A_SECOND = 60, 600
_VALID, _OF_708 = 4, 2
_OWNER = b"\xb5\x00\x31GA94\x03"
_MOST_TRIPLETS = 31


def split(data: bytes) -> tuple[list[bytes], list[bytes]]:
    """Return the triplets of CEA-608, and those of CEA-708 with any padding."""
    triplets = [data[at : at + 3] for at in range(0, len(data) - 2, 3)]
    return [each for each in triplets if not each[0] & _OF_708], [e for e in triplets if e[0] & _OF_708]


def messages(data: bytes) -> Iterator[bytes]:
    """Pack one frame's caption triplets into ITU-T T.35 messages, and yield those.

    Padding is left out if the triplets would not otherwise fit into one message.
    """
    if len(data) > 3 * _MOST_TRIPLETS:
        data = b"".join(each for kind in split(data) for each in kind if not _is_padding(each))
    for at in range(0, len(data), 3 * _MOST_TRIPLETS):
        part = data[at : at + 3 * _MOST_TRIPLETS]
        yield _OWNER + bytes((0xC0 | len(part) // 3, 0xFF)) + part + b"\xff"


def _is_padding(triplet: bytes) -> bool:
    return not triplet[0] & _VALID or (not triplet[0] & _OF_708 and triplet[1:] == b"\x80\x80")
