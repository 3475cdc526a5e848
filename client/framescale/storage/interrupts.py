"""Holding Ctrl-C back for the short time in which stopping would leave a result in pieces."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Run a block to its end, and only then let Python's handlers have the signals that came meanwhile."""
    heard: list[int] = []
    try:
        with ExitStack() as handlers:
            # Python runs its handlers only on the main thread, so no other needs protecting.
            if threading.current_thread() is threading.main_thread():
                for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                    if (number := getattr(signal, name, None)) and callable(signal.getsignal(number)):
                        handler = signal.signal(number, lambda number, _: heard.append(number))
                        handlers.callback(signal.signal, number, handler)
            yield
    finally:
        for number in dict.fromkeys(heard):
            if callable(handler := signal.getsignal(number)):
                handler(number, None)
