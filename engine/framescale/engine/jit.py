"""Numba's disk cache and thread pool, made safe for servers and read-only installs."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

# OpenMP's idle threads otherwise spin, taking CPU time from the encoder.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_pool = threading.Lock()


def cached_jit(parallel: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit` without the GIL, cached on disk wherever a folder can be written."""

    def decorate(function: _Function) -> _Function:
        compiled = numba.njit(nogil=True, parallel=parallel, **options)(function)
        with suppress(RuntimeError):  # no folder is writable: compile once in each process
            compiled.enable_caching()
        return cast(_Function, compiled)

    return decorate


@contextmanager
def parallel_region(threads: int) -> Iterator[bool]:
    """Yields whether the caller may run a `prange` function now; if not, it runs a serial one.

    Numba's `workqueue` layer aborts the process when two threads enter parallel code, and a busy pool
    has no idle core to offer anyway.
    """
    if threads < 2 or not _pool.acquire(blocking=False):
        yield False
        return
    try:
        before, wanted = numba.get_num_threads(), min(threads, numba.config.NUMBA_NUM_THREADS)
        if before == wanted:
            yield True
            return
        numba.set_num_threads(wanted)
        try:
            yield True
        finally:
            numba.set_num_threads(before)
    finally:
        _pool.release()


if hasattr(os, "register_at_fork"):
    # GNU OpenMP ends a forked child that enters parallel code, so children stay serial.
    os.register_at_fork(after_in_child=lambda: _pool.acquire(blocking=False))
