"""Raw frames in shared memory, for both ends of the call. `FrameSlots` in frames.proto has the protocol."""

import mmap
import os
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from framescale.v1.frames_pb2 import FrameSlots

MAX_PACKET_BYTES = 4096


def side_path(address: str) -> str:
    """The side socket of the server at `unix:PATH`."""
    return os.path.realpath(unquote(urlsplit(address).path)) + ".frames"


class Slots(NamedTuple):
    memory: mmap.mmap
    places: FrameSlots

    def frame(self, number: int, size: int) -> memoryview:
        return self._part(number, 0, size)

    def answer(self, number: int, size: int) -> memoryview:
        return self._part(number, self.places.answer_offset_bytes, size)

    def _part(self, number: int, offset: int, size: int) -> memoryview:
        start = number % self.places.count * self.places.slot_bytes + offset
        return memoryview(self.memory)[start : start + size]
