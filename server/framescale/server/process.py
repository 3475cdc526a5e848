"""What a server's process and a fleet's worker share: how they start, and how signals end them."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import resource
import signal
import sqlite3
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import Any

from framescale.errors import Reason, ServerError
from framescale.server import memory
from framescale.server.failures import first_error
from framescale.server.logs import log, logging_to_stderr
from framescale.server.settings import Settings, misspelt_variables
from framescale.server.threads import started_threads
from framescale.server.workers.pool import WorkerPool

Signals = asyncio.Queue[None]
Duty = Coroutine[Any, Any, None]
_DISK_THREADS = 4


class _Stopped(Exception):
    """A signal came before the process had any work."""


def live(
    life: Callable[[Settings, Signals], Duty], settings: Settings, environment: Mapping[str, str]
) -> None:
    """Raises ServerError. Call it from the main thread."""

    async def run() -> None:
        loop, signals = asyncio.get_running_loop(), Signals()
        under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
        for number in (signal.SIGTERM, signal.SIGINT, *(() if under_nohup else (signal.SIGHUP,))):
            loop.add_signal_handler(number, signals.put_nowait, None)
        loop.set_default_executor(started_threads(_DISK_THREADS, "disk"))
        with contextlib.suppress(_Stopped):
            await life(settings.within(memory.available_bytes()), signals)
        log("stopped")

    _allow_many_descriptors()
    memory.reuse_large_blocks()
    with logging_to_stderr(settings.log_format, settings.log_level):
        for name, meant in misspelt_variables(environment).items():
            log("a variable is no setting of the server's", logging.WARNING, variable=name, similar=meant)
        try:
            asyncio.run(run())
        except ExceptionGroup as errors:
            error = first_error(errors)
            if isinstance(error, sqlite3.Error):  # To go on could strand a job; the next start recovers all.
                raise ServerError(
                    f"The job records can no longer be read: {error}.", Reason.STARTUP_FAILED
                ) from errors
            raise error from errors


async def unless_signalled(preparation: Awaitable[None], signals: Signals) -> None:
    """A signal meanwhile ends the process's life."""
    preparing, signalled = asyncio.ensure_future(preparation), asyncio.create_task(signals.get())
    await asyncio.wait([preparing, signalled], return_when=asyncio.FIRST_COMPLETED)
    if not signalled.cancel():
        preparing.cancel()
        raise _Stopped
    preparing.result()


async def run_until_signal(
    duties: Iterable[Duty],
    drain: Callable[[], Duty],
    signals: Signals,
    stop: Callable[[], Awaitable[None]] | None = None,
) -> None:
    """The first signal begins the drain, and a second cuts it short. Then `stop` runs, and the duties end."""
    async with asyncio.TaskGroup() as group:
        tasks = list(map(group.create_task, duties))
        await signals.get()
        endings = [group.create_task(drain()), group.create_task(signals.get())]
        await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
        if stop:
            await stop()
        for task in (*endings, *reversed(tasks)):
            task.cancel()


async def report_readiness(pool: WorkerPool, also: Callable[[], object] = lambda: None) -> None:
    """Until cancelled. It calls `also` at once, and whenever the pool may have changed."""
    usable = False
    while True:
        pool.changed.clear()
        also()
        if usable != pool.usable:
            usable = pool.usable
            log("ready" if usable else "no worker can start", logging.INFO if usable else logging.ERROR)
        await pool.changed.wait()


def _allow_many_descriptors() -> None:
    """Each connection takes one, and the usual soft limit is below --max-calls."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
