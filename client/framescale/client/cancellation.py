"""Cancelling a blocking call from another thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from framescale.errors import Cancelled, Reason


class Scope:
    """The calls and pauses of one operation, which end together when it is cancelled."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cancelled = False
        self._stops: list[Callable[[], object]] = []

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
            stops = list(self._stops)
        for stop in stops:
            stop()

    def is_set(self) -> bool:
        return self._cancelled

    def check(self) -> None:
        if self._cancelled:
            raise Cancelled("The call was cancelled.", Reason.CANCELLED)

    @contextmanager
    def guarding(self, stop: Callable[[], object]) -> Iterator[None]:
        """Have `stop` called if the scope is cancelled before or within the block."""
        with self._lock:
            self._stops.append(stop)
            cancelled = self._cancelled
        try:
            if cancelled:
                stop()
            yield
        finally:
            with self._lock:
                self._stops.remove(stop)


CURRENT_SCOPE: ContextVar[Scope | None] = ContextVar("framescale_scope", default=None)
"""Set in the threads that work for `AsyncClient`."""
