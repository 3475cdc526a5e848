"""Thread pools of a fixed size, and turns on them."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakValueDictionary

_T = TypeVar("_T")


def started_threads(count: int, name: str) -> ThreadPoolExecutor:
    """A pool whose threads all exist from the start, so that a count of threads that grows means a leak."""
    pool = ThreadPoolExecutor(count, name)
    everyone = threading.Barrier(count + 1)
    for _ in range(count):
        pool.submit(everyone.wait)
    everyone.wait()
    return pool


class Turns:
    """Lets each owner do so many things at once, so that no other queues behind the rest."""

    def __init__(self, each: int) -> None:
        self._each = each
        self._semaphores: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    def of(self, owner: str) -> asyncio.Semaphore:
        if (semaphore := self._semaphores.get(owner)) is None:
            semaphore = self._semaphores[owner] = asyncio.Semaphore(self._each)
        return semaphore


class SharedThreads:
    """Each owner may keep every CPU busy, and threads are left for others to start on at once."""

    def __init__(self, cpus: int, name: str) -> None:
        self._pool, self._turns = started_threads(2 * cpus + 2, name), Turns(cpus)
        self.cpus = cpus

    async def run(self, owner: str, work: Callable[[], _T]) -> _T:
        async with self._turns.of(owner):
            return await to_the_end(self._pool, work)

    def close(self) -> None:
        self._pool.shutdown()


async def to_the_end(executor: Executor | None, work: Callable[[], _T]) -> _T:
    """A cancellation waits for the thread, which holds memory or writes a file until then."""
    running = asyncio.get_running_loop().run_in_executor(executor, work)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.wait([running])
        running.exception()
        raise


def detached(work: Callable[[], _T]) -> asyncio.Future[_T]:
    """For waiting on a network: neither a cancellation nor the end of the process waits for its thread."""
    outcome: Future[_T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="detached", daemon=True).start()
    return asyncio.wrap_future(outcome)


class DetachedThreads:
    """At most so many at once, those included that nobody waits for any more."""

    def __init__(self, count: int) -> None:
        self._free = asyncio.Semaphore(count)

    async def run(self, work: Callable[[], _T]) -> _T:
        await self._free.acquire()
        running = detached(work)
        running.add_done_callback(self._release)
        return await asyncio.shield(running)

    def _release(self, done: asyncio.Future[_T]) -> None:
        self._free.release()
        done.exception()  # Or asyncio would log one that nobody waited for.
