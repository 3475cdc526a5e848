"""`framescale migrate`: a data folder's jobs move into a fleet, with their ids, results and webhooks.

Each job leaves the folder only once the fleet has it, so a run that is cut short can be repeated.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from framescale.errors import InvalidOption, named
from framescale.server import memory
from framescale.server.access import label
from framescale.server.fleet import changes, files
from framescale.server.fleet.files import StoredFile
from framescale.server.fleet.jobs import FleetJobs
from framescale.server.fleet.storage import Contents
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.folder import DATABASE_NAME, DataFolder
from framescale.server.jobs.records import Record, State, Webhook, files_in_order
from framescale.server.jobs.store import JobStore
from framescale.server.ledger import Ledger
from framescale.server.settings import Settings
from framescale.v1.video_pb2 import VideoResult

Warn = Callable[[str], object]


def migrate(settings: Settings, warn: Warn) -> int:
    """Returns how many jobs have moved. The folder's server must have stopped."""
    assert settings.data_dir
    if not (settings.data_dir / DATABASE_NAME).is_file():
        raise InvalidOption(f"The folder {named(settings.data_dir)} holds no job records; check --data-dir.")
    with (
        contextlib.closing(DataFolder(settings.data_dir)) as folder,
        contextlib.closing(JobStore(folder, settings.result_ttl_seconds)) as store,
    ):
        return asyncio.run(_move_all(settings, folder, store, warn))


async def _move_all(settings: Settings, folder: DataFolder, store: JobStore, warn: Warn) -> int:
    ledger, moved = Ledger(settings, folder.root, memory.available_bytes()), 0
    with contextlib.closing(FleetJobs(settings, ledger, folder.scratch)) as fleet:
        await fleet.open()
        for owner, secret in store.query("SELECT owner, secret FROM secrets"):
            await fleet.read(Transaction.add_secret, owner, secret)
            if await fleet.read(Transaction.webhook_secret, owner) != secret:
                warn(f"The webhooks of {label(owner) or 'the jobs'} are now signed with the fleet's secret.")
        for (name,) in store.query("SELECT id FROM webhooks ORDER BY due"):
            await fleet.write(_add_webhook, store.webhook(name))
            store.settle_webhook(name, None)
        store.expire()
        while job := store.oldest():
            if not await fleet.read(Transaction.state, job.id):
                async with fleet.written(_contents(store, job, warn)) as stored:
                    if not await fleet.write(_add_job, job, stored):
                        warn(f"The job {job.id} lost its idempotency key, which a job of the fleet has.")
            store.delete(job.id)
            moved += 1
    return moved


def _contents(store: JobStore, job: Record, warn: Warn) -> Contents:
    """Its pieces stay behind, and are made again."""
    if job.outcome and not (job.state.final and (job.state is not State.SUCCEEDED or job.asked.output_urls)):
        listed = files_in_order(VideoResult.FromString(job.outcome))
        name, sizes = files.RESULT, {store.result_path(job.id) / each.name: each.size for each in listed}
    elif not (job.state.final or job.asked.input_url):
        name, sizes = files.INPUT, {store.input_path(job.id): job.input_bytes}
    else:
        return {}
    if all(_size(path) == size for path, size in sizes.items()):
        return {name: list(sizes)}
    warn(f"The {name} of the job {job.id} is no longer whole in the folder, so the job moves without it.")
    return {}


def _size(path: Path) -> int | None:
    return path.stat().st_size if path.is_file() else None


def _add_webhook(db: Transaction, webhook: Webhook | None) -> None:
    if webhook and not db.webhook(webhook.id):
        changes.add_webhook(db, webhook)


def _add_job(db: Transaction, job: Record, stored: Sequence[StoredFile]) -> bool:
    """Whatever the fleet's limits, as it has been accepted. Returns whether it has kept its key."""
    changes.remove(db, "id = :id AND expires <= :now", id=job.id)
    changes.free_key(db, job)
    is_taken = db.find(job.owner, job.idempotency_key) is not None
    number = db.insert(replace(job, idempotency_key=None) if is_taken else job)
    kept = ("state", "attempts", "created", "started", "ended", "expires", "description", "outcome")
    assignments = ", ".join(f"{name} = :{name}" for name in kept)
    db.query(
        f"UPDATE jobs SET {assignments}, stored_bytes = :size WHERE number = :number",
        **{name: getattr(job, name) for name in kept} | {"state": job.state.value},
        size=sum(each.size for each in stored),
        number=number,
    )
    files.adopt(db, number, stored)
    if not job.state.final:
        changes.add_steps(db, number, "deliver" if job.outcome else "start")
        changes.offer(db, job.owner)
    return not is_taken
