"""The life of `framescale worker`: join the fleet, take turns, drain."""

from __future__ import annotations

import asyncio
import contextlib
import itertools

from framescale import engine
from framescale.server import memory
from framescale.server.fleet.membership import join
from framescale.server.fleet.runner import FleetRunner
from framescale.server.jobs.folder import DataFolder, FolderInUse, default_root
from framescale.server.ledger import Ledger
from framescale.server.logs import log
from framescale.server.metrics import serving_metrics
from framescale.server.process import Signals, report_readiness, run_until_signal
from framescale.server.settings import Settings
from framescale.server.workers.pool import WorkerPool

_POLL_SECONDS = 0.05


async def work(settings: Settings, signals: Signals) -> None:
    cpus = engine.available_cpus()
    async with contextlib.AsyncExitStack() as resources:
        folder = resources.enter_context(contextlib.closing(_data_folder(settings)))
        metrics_address = resources.enter_context(serving_metrics(settings.metrics_listen))
        ledger = Ledger(settings, folder.root, memory.available_bytes())
        pool = WorkerPool(settings, ledger, cpus, folder.scratch, lambda: False)
        _, runner = await join(settings, ledger, folder, pool, signals, resources, serves=False)
        log("joined", metrics=metrics_address, data_dir=folder.root, cpus=cpus, workers=pool.size)
        duties = (pool.run(), runner.run(), report_readiness(pool))
        await run_until_signal(duties, lambda: _drain(settings, runner), signals)


async def _drain(settings: Settings, runner: FleetRunner) -> None:
    runner.stop_starting()
    log("draining", hint="signal again to stop at once")
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(settings.drain_timeout_seconds):
            while runner.working:
                await asyncio.sleep(_POLL_SECONDS)


def _data_folder(settings: Settings) -> DataFolder:
    """By default the first that no other worker has, so that a new one clears what a dead one left."""
    if settings.data_dir:
        return DataFolder(settings.data_dir)
    numbers = itertools.count(1)
    while True:
        with contextlib.suppress(FolderInUse):
            return DataFolder(default_root(f"worker-{next(numbers)}")[0])
