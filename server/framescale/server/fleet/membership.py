"""How a server or a worker becomes part of a fleet."""

from __future__ import annotations

import contextlib
import logging

from framescale.server.fleet.jobs import FleetJobs
from framescale.server.fleet.runner import FleetRunner
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.async_store import persist
from framescale.server.jobs.folder import DataFolder, keys, sweep
from framescale.server.ledger import Ledger
from framescale.server.logs import log
from framescale.server.process import Signals, unless_signalled
from framescale.server.settings import Settings
from framescale.server.workers.pool import WorkerPool


async def join(
    settings: Settings,
    ledger: Ledger,
    folder: DataFolder,
    pool: WorkerPool,
    signals: Signals,
    resources: contextlib.AsyncExitStack,
    *,
    serves: bool,
) -> tuple[FleetJobs, FleetRunner]:
    """It waits while the database or the storage is away."""
    sweep(folder.scratch)
    if keys(folder.inputs) or keys(folder.results):
        hint = "`framescale migrate` moves them"
        log("the data folder holds jobs that the fleet lacks", logging.WARNING, hint=hint)
    jobs = resources.enter_context(contextlib.closing(FleetJobs(settings, ledger, folder.scratch)))

    async def enter() -> None:
        await jobs.open()
        if serves:
            await jobs.read(Transaction.publish_settings)

    await unless_signalled(persist(enter), signals)
    return jobs, FleetRunner(settings, jobs, pool, serves=serves)
