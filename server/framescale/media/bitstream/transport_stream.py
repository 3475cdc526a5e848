"""What PyAV does not show of a transport stream: its programs, and where packets are missing."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

TABLE_BYTES = 4 << 20
"""A multiplex repeats its tables every half second, so they are within this many bytes of its start."""

_SYNC = 0x47
_PAT, _PMT = 0, 2


def programs(data: bytes, packet_sizes: Sequence[int]) -> list[set[int]]:
    """The PIDs of each program's streams, by the tables that `data` holds."""
    expected: set[int] = set()
    found: dict[int, set[int]] = {}
    for section in _sections(_packets(data, packet_sizes)):
        body = section[8:-4]
        if section[0] == _PAT:
            expected |= {int.from_bytes(body[at : at + 2]) for at in range(0, len(body), 4)} - {0}
        elif len(body) >= 4:
            pids = found.setdefault(int.from_bytes(section[3:5]), set())
            at = 4 + _low_bits(body, 2, 12)
            while at + 5 <= len(body):
                pids.add(_low_bits(body, at + 1, 13))
                at += 5 + _low_bits(body, at + 3, 12)
        if expected and expected <= found.keys():
            break
    return list(found.values())


def has_lost_packets(data: bytes, pid: int, packet_sizes: Sequence[int]) -> bool:
    """Return whether a stream's continuity counter skips because packets were lost.

    The counter also skips where two recordings were joined. Such a skip falls between two frames, and
    either the packet before it is padded or the counter restarts at 0.
    """
    own = (each for each in _packets(data, packet_sizes) if _low_bits(each, 1, 13) == pid and each[3] & 0x10)
    for before, packet in pairwise(own):
        is_announced = packet[3] & 0x20 and packet[4] and packet[5] & 0x80
        is_join = packet[1] & 0x40 and (before[3] & 0x20 or packet[3] & 15 == 0)
        if (packet[3] - before[3]) & 15 > 1 and not (is_announced or is_join):
            return True
    return False


def _low_bits(data: bytes, at: int, count: int) -> int:
    return int.from_bytes(data[at : at + 2]) & (1 << count) - 1


def _sections(packets: Iterable[bytes]) -> Iterator[bytes]:
    """The PAT and PMT sections."""
    begun: dict[int, bytes] = {}
    for packet in packets:
        pid = _low_bits(packet, 1, 13)
        payload = packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
        if packet[1] & 0x40 and payload:
            with suppress(KeyError):
                yield from _whole(begun.pop(pid) + payload[1:])[0]
            pending = b"" if payload.startswith(b"\0\0\1") else payload[1 + payload[0] :]
        elif pid in begun:
            pending = begun.pop(pid) + payload
        else:
            continue
        sections, rest = _whole(pending)
        yield from sections
        if rest:
            begun[pid] = rest


def _whole(data: bytes) -> tuple[list[bytes], bytes]:
    """The complete sections at the start of `data`, and the incomplete one after them."""
    sections: list[bytes] = []
    while len(data) >= 3 and data[0] in (_PAT, _PMT) and data[1] & 0xC0 == 0x80:
        length = 3 + _low_bits(data, 1, 12)
        if len(data) < length:
            return sections, data
        sections.append(data[:length])
        data = data[length:]
    return sections, b""


def _packets(data: bytes, sizes: Sequence[int]) -> Iterator[bytes]:
    at = data.find(_SYNC)
    while 0 <= at <= len(data) - 188:
        size = next((size for size in sizes if set(data[at : at + 5 * size : size]) == {_SYNC}), 0)
        while size and at <= len(data) - 188 and data[at] == _SYNC:
            yield data[at : at + 188]
            at += size
        at = data.find(_SYNC, at + 1)
