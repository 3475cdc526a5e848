"""Thread pools of a fixed size."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor


def started_threads(count: int, name: str) -> ThreadPoolExecutor:
    """A pool whose threads all exist from the start, so that a count of threads that grows means a leak."""
    pool = ThreadPoolExecutor(count, name)
    everyone = threading.Barrier(count + 1)
    for _ in range(count):
        pool.submit(everyone.wait)
    everyone.wait()
    return pool
