"""How the threads of a job hand work over, and how they are stopped."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

from framescale.media.model.errors import MediaError, Reason

T = TypeVar("T")

POLL_SECONDS = 0.1


class Flag(Protocol):
    def is_set(self) -> bool: ...


def cancelled() -> MediaError:
    return MediaError(Reason.CANCELLED, "The job was cancelled.")


class Cancellation:
    """Set by the caller's flag, or by the job itself when it winds down."""

    def __init__(self, cancel: Flag | None = None) -> None:
        self._cancel = cancel
        self._set = False

    def set(self) -> None:
        self._set = True

    def check(self) -> None:
        if self._set or (self._cancel is not None and self._cancel.is_set()):
            raise cancelled()


class ByteQueue(Generic[T]):
    """A queue bounded in bytes. An item may overshoot the bound, so one of any size gets through."""

    def __init__(self, capacity: int) -> None:
        self._room = capacity
        self._items: deque[tuple[T, int]] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = self._aborted = False

    def put(self, item: T, size: int) -> None:
        with self._changed:
            while self._room <= 0 and not self._aborted:
                self._changed.wait()
            if self._aborted:
                raise cancelled()
            self._items.append((item, size))
            self._room -= size
            self._changed.notify_all()

    def get(self, timeout: float | None = None) -> T | None:
        """The next item, or `None` once it is closed and empty. Raises `TimeoutError`."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._items or self._closed, timeout):
                raise TimeoutError
            if self._aborted:
                raise cancelled()
            if not self._items:
                return None
            item, size = self._items.popleft()
            self._room += size
            self._changed.notify_all()
            return item

    def __iter__(self) -> Iterator[T]:
        while (item := self.get()) is not None:
            yield item

    def close(self) -> None:
        """No more items will come."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def abort(self) -> None:
        """Drop the items, and make both ends raise."""
        with self._changed:
            self._closed = self._aborted = True
            self._items.clear()
            self._changed.notify_all()
