"""Numba's functions, kept in the engine's own cache, and its thread pool, made safe for servers."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

# OpenMP's idle threads otherwise spin, taking CPU time from the encoder.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import numba
from numba.core import caching, compiler, serialize

from framescale.engine import code_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_pool = threading.Lock()


class _FunctionCache(caching.NullCache):  # type: ignore[misc]
    """Takes the place of Numba's cache, which fails on a damaged file, a full disk or a read-only folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = code_cache.read(self._name(signature, context))
        return stored and compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Their addresses would mean nothing in another process.
            code_cache.write(self._name(signature, result.target_context), serialize.dumps(result._reduce()))

    def _name(self, signature: Any, context: Any) -> str:
        versions = sys.version, numba.__version__, context.codegen().magic_tuple()
        return code_cache.entry_name(self._function.__name__, self._function.__module__, signature, versions)


def cached_jit(parallel: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Compile a function as `numba.njit` does, without the GIL, and keep its code in the disk cache."""

    def decorate(function: _Function) -> _Function:
        compiled = numba.njit(nogil=True, parallel=parallel, **options)(function)
        compiled._cache = _FunctionCache(function)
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
