"""What no one job's process can be trusted to do. Every process offers to, and one at a time does."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass

from framescale.errors import FramescaleError
from framescale.server.fleet import changes, files, queue, stamps, steps
from framescale.server.fleet.database import Connection
from framescale.server.fleet.jobs import FleetJobs
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.async_store import persist, problem_of
from framescale.server.logs import log
from framescale.server.settings import Settings

_SECONDS = 0.5
_LEASES_BETWEEN_LISTINGS, _MOST_EXPIRIES = 10, 500


@dataclass(frozen=True)
class _Round:
    taken_back: int
    expired: int
    lists_storage: bool


async def keep_up(jobs: FleetJobs, settings: Settings) -> None:
    """Until cancelled."""

    def try_round(connection: Connection) -> _Round | None:
        db = Transaction(connection, settings)
        if not _is_due(db):
            return None
        with db.locked(is_news=False):
            return _round(db) if _is_due(db) else None

    sweeping = searching = None
    async with asyncio.TaskGroup() as group:
        while True:
            done = await persist(lambda: jobs.database.run(jobs.database.writing, try_round))
            if done and done.taken_back:
                log("steps taken back", logging.WARNING, count=done.taken_back)
            if done and done.expired:
                log("jobs expired", count=done.expired)
            if done and jobs.freshness.is_confirmed:
                if sweeping is None or sweeping.done():
                    sweeping = group.create_task(_sweep(jobs))
                if done.lists_storage and (searching is None or searching.done()):
                    searching = group.create_task(_remove_strays(jobs))
            await asyncio.sleep(_SECONDS)


def _is_due(db: Transaction) -> bool:
    return bool(db.query("SELECT 1 FROM fleet WHERE abs(:now - kept_up) >= :seconds", seconds=_SECONDS))


def _round(db: Transaction) -> _Round:
    """A long gap since the last means that the database was away. Each worker then has a new lease."""
    lease = db.settings.lease_seconds
    (fleet,) = db.query(
        """UPDATE fleet SET kept_up = :now,
               calm_until = CASE WHEN :now - kept_up > :lease / 2 THEN :now + :lease ELSE calm_until END,
               listed = CASE WHEN :now - listed > :lease * :leases THEN :now ELSE listed END
           RETURNING kept_up, calm_until, listed""",
        lease=float(lease),
        leases=_LEASES_BETWEEN_LISTINGS,
    )
    if fleet["kept_up"] > fleet["calm_until"]:
        queue.recover_stalled(db, fleet["kept_up"] - lease)
    taken_back = steps.take_back(db)
    steps.give_back(db, "state = 'delayed' AND due <= :now")
    oldest = f"SELECT number FROM jobs WHERE expires <= :now ORDER BY expires LIMIT {_MOST_EXPIRIES}"
    expired = changes.remove(db, f"number = ANY(ARRAY({oldest}))")
    for owner in changes.busy_owners(db):  # A turn may have gone to a worker that made no use of it.
        changes.offer(db, owner)
    if steps.admit_parked(db) + taken_back + expired:
        db.query("UPDATE fleet SET changes = changes + 1")
    if lists_storage := fleet["listed"] == fleet["kept_up"]:
        queue.defer_forgotten_webhooks(db)
        db.query("DELETE FROM usage WHERE records = 0")
        db.query("DELETE FROM queue_spans WHERE queued = 0")
    return _Round(taken_back, expired, lists_storage)


async def _sweep(jobs: FleetJobs) -> None:
    """Removes the objects that nothing needs any more. Any that are left come up again after a lease."""
    with _postponed():
        while await jobs.read(files.has_spare) and await jobs.freshness.may_remove():
            if not (keys := await jobs.read(files.doom)):
                return
            for key in keys:
                await jobs.storage.remove(key)
            await jobs.read(files.forget, keys)


async def _remove_strays(jobs: FleetJobs) -> None:
    """Those that a writer finished, or left unfinished, after they had been swept up."""

    async def unknown(keys: list[str]) -> set[str]:
        strays = await jobs.read(files.unknown, keys)
        is_safe = strays and await jobs.freshness.may_remove() and not await jobs.read(stamps.spares_strays)
        return strays if is_safe else set()

    with _postponed():
        async for page in jobs.storage.pages():
            for key in await unknown(page):
                await jobs.storage.remove(key)
        uploads = await jobs.storage.unfinished()
        strays = await unknown(list(uploads.values()))
        for upload, key in uploads.items():
            if key in strays:
                await jobs.storage.abort(key, upload)


@contextlib.contextmanager
def _postponed() -> Iterator[None]:
    try:
        yield
    except FramescaleError as error:
        log("sweep postponed", logging.WARNING, problem=problem_of(error))
