"""What is done to the packets of a transport stream after FFmpeg has made them."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

PACKET_BYTES = 188
_TICKS_A_PACKET = 846  # Of the 27 MHz clock, at Blu-ray's 48 Mbit/s.
_NULL_PACKET = b"\x47\x1f\xff\x10".ljust(PACKET_BYTES, b"\xff")
_FEWEST_PACKETS = 12


def padding(size: int) -> bytes:
    """Null packets for a stream of `size` bytes. Players misdetect one of very few packets."""
    return _NULL_PACKET * (_FEWEST_PACKETS - size // PACKET_BYTES)


def _rows(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8).reshape(-1, PACKET_BYTES)


class Continuity:
    """Numbers the packets of segments that were muxed apart as if they were one stream, as HLS requires."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def renumbered(self, data: bytes) -> bytes:
        rows = _rows(data).copy()
        pids = (rows[:, 1].astype(int) & 0x1F) << 8 | rows[:, 2]
        for pid in map(int, np.unique(pids)):
            (ours,) = np.nonzero(pids == pid)
            counts = self._counts[pid] + np.cumsum(rows[ours, 3] >> 4 & 1, dtype=int)  # Only payloads count.
            rows[ours, 3] = rows[ours, 3] & 0xF0 | (counts - 1) & 0x0F
            self._counts[pid] = int(counts[-1])
        return rows.tobytes()


class ArrivalTimes:
    """Makes M2TS, in which four bytes before each packet say when it arrives.

    FFmpeg's own mode for it marks all audio but Blu-ray's as private data, which few players look into.
    """

    def __init__(self) -> None:
        self._rest, self._time = b"", 0

    def stamped(self, data: bytes) -> bytes:
        data = self._rest + data
        whole = len(data) - len(data) % PACKET_BYTES
        rows, self._rest = _rows(data[:whole]), data[whole:]
        if not whole:
            return b""
        has_clock = (rows[:, 3] & 0x20 > 0) & (rows[:, 4] >= 7) & (rows[:, 5] & 0x10 > 0)
        clocks = np.ascontiguousarray(rows[:, 6:10]).view(">u4")[:, 0].astype(np.int64) * 600
        clocks += (rows[:, 10] >> 7).astype(np.int64) * 300
        spacing = _TICKS_A_PACKET * np.arange(len(rows))
        times = (
            np.maximum(np.maximum.accumulate(np.where(has_clock, clocks - spacing, 0)), self._time) + spacing
        )
        self._time = int(times[-1]) + _TICKS_A_PACKET
        headers = (times & (1 << 30) - 1).astype(">u4").view(np.uint8).reshape(-1, 4)
        return np.hstack((headers, rows)).tobytes()
