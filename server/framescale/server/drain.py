"""Winding down, in the order that fails no request."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from dataclasses import dataclass
from typing import Protocol

import grpc

from framescale.server.dispatcher import Dispatcher
from framescale.server.health import Health
from framescale.server.jobs.calls import JobCalls
from framescale.server.jobs.downloads import Downloads
from framescale.server.logs import log
from framescale.server.settings import Settings

_LAST_FETCH_SECONDS = 2.0
"""For whoever was waiting for a job to start fetching it, or to ask for its next file."""
_POLL_SECONDS = 0.05
_LAST_BYTES_SECONDS = 10.0
"""For the last answers to leave, once no method is running."""


class Runner(Protocol):
    """Of durable jobs."""

    async def run(self) -> None: ...

    def stop_starting(self) -> None: ...

    @property
    def working(self) -> bool: ...


@dataclass(frozen=True)
class Drain:
    settings: Settings
    server: grpc.aio.Server
    health: Health
    dispatcher: Dispatcher
    runner: Runner
    jobs: JobCalls
    downloads: Downloads

    async def run(self) -> None:
        """Returns when nothing is left, or time is up. The caller then stops the server outright."""
        self.health.shut_down()
        log("draining", calls=self.dispatcher.calls.count, hint="signal again to stop at once")
        await asyncio.sleep(self.settings.drain_delay_seconds)  # A proxy learns of it meanwhile.
        self.runner.stop_starting()
        self.dispatcher.taking_work = False
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.settings.drain_timeout_seconds):
                await self._finish_work()
                await self._close()

    async def _finish_work(self) -> None:
        """The port stays open, since jobs can be watched and fetched nowhere else."""
        downloads, last_job = self.downloads.open, -math.inf
        while True:
            if self.runner.working:
                last_job = time.monotonic()
            quiet = time.monotonic() - max(last_job, downloads.last_left) > _LAST_FETCH_SECONDS
            if quiet and not downloads.count and not self.dispatcher.work.count:
                return
            await asyncio.sleep(_POLL_SECONDS)

    async def _close(self) -> None:
        self.jobs.dismiss_watchers()
        self.health.dismiss_watchers()
        async with asyncio.TaskGroup() as group:
            stopping = group.create_task(self.server.stop(self.settings.drain_timeout_seconds))
            await self.dispatcher.calls.wait_until_idle()
            await asyncio.wait([stopping], timeout=_LAST_BYTES_SECONDS)
            stopping.cancel()
