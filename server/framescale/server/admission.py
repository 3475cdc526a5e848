"""Admission control: how many calls, and how much memory for frames, at once."""

from __future__ import annotations

import asyncio
import contextlib
import random
from collections.abc import Iterator

from framescale.errors import FramescaleError, Reason


class InFlight:
    """Counts the calls that are inside it."""

    def __init__(self) -> None:
        self._empty = asyncio.Event()
        self.count = 0

    @contextlib.contextmanager
    def enter(self) -> Iterator[None]:
        self.count += 1
        self._empty.clear()
        try:
            yield
        finally:
            self.count -= 1
            if not self.count:
                self._empty.set()

    async def wait_until_idle(self) -> None:
        while self.count:
            await self._empty.wait()


class ConcurrencyLimit(InFlight):
    """Refuses at once, rather than queues, the call that would pass its limit."""

    def __init__(self, limit: int, setting: str, what: str) -> None:
        super().__init__()
        self._limit = limit
        self._setting = setting
        self._what = what

    @contextlib.contextmanager
    def enter(self) -> Iterator[None]:
        if self.count >= self._limit:
            raise overloaded(self._limit, self._setting, self._what)
        with super().enter():
            yield


class FrameMemory:
    """The bytes that raw frames hold in the serving process, where no worker's limit applies."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._held: dict[object, int] = {}

    def hold(self, holder: object, size: int) -> None:
        """Replaces the holder's earlier claim."""
        if size > self._limit:
            message = f"Frames of this size need {size:,} bytes of memory, over the limit of {self._limit:,}."
            raise FramescaleError(message, Reason.LIMIT_EXCEEDED, limit="max_frame_memory_bytes")
        if sum(self._held.values()) - self._held.get(holder, 0) + size > self._limit:
            raise overloaded(self._limit, "max_frame_memory_bytes", "bytes of frames at once")
        self._held[holder] = size

    def release(self, holder: object) -> None:
        self._held.pop(holder, None)


def overloaded(limit: int, setting: str, what: str) -> FramescaleError:
    """The delay is spread, so that those refused together do not return together."""
    message = f"The server is busy and takes no more than {limit:,} {what}; try again shortly."
    return FramescaleError(message, Reason.OVERLOADED, limit=setting, retry_after=random.uniform(0.5, 1.5))


def draining() -> FramescaleError:
    return FramescaleError("The server is shutting down; try again shortly.", Reason.DRAINING, retry_after=1)
