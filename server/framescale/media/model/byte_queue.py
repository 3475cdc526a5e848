"""The queue between two threads of a job."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from framescale.errors.reasons import Reason
from framescale.media.model.errors import MediaError

T = TypeVar("T")

POLL_SECONDS = 0.1


def cancelled() -> MediaError:
    return MediaError(Reason.CANCELLED, "The job was cancelled.")


class ByteQueue(Generic[T]):
    """A queue bounded in bytes. An item may overshoot the bound, so one of any size gets through."""

    def __init__(self, capacity: int) -> None:
        self._free = capacity
        self._items: deque[tuple[T, int]] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = self._aborted = False

    def put(self, item: T, size: int) -> None:
        with self._changed:
            while self._free <= 0 and not self._aborted:
                self._changed.wait()
            if self._aborted:
                raise cancelled()
            self._items.append((item, size))
            self._free -= size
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
            self._free += size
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
