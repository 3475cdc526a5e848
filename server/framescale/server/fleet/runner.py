"""A process's part in the fleet: it takes turns while it has workers, and as a server it sends webhooks."""

from __future__ import annotations

import asyncio
import logging

from framescale.errors import Reason
from framescale.server.access import label
from framescale.server.failures import first_error
from framescale.server.fleet import queue, steps, upkeep
from framescale.server.fleet.jobs import FleetJobs
from framescale.server.fleet.steps import Step
from framescale.server.fleet.storage import StorageFull
from framescale.server.fleet.work import Work
from framescale.server.jobs import notifier
from framescale.server.jobs.async_store import persist
from framescale.server.jobs.attempt import Attempt
from framescale.server.jobs.folder import new_key
from framescale.server.jobs.records import State
from framescale.server.jobs.setbacks import TRIES, Setback
from framescale.server.logs import concern, log
from framescale.server.settings import Settings
from framescale.server.workers.pool import WorkerPool

_WAITS_FOR_STORAGE, _STORAGE_SECONDS = "The job waits for the fleet's storage.", 1.0
_WAITS_FOR_ROOM = "The job waits for room in the fleet's storage; delete finished jobs, or add room."


class FleetRunner:
    def __init__(self, settings: Settings, jobs: FleetJobs, pool: WorkerPool, *, serves: bool) -> None:
        self._settings, self._jobs, self._pool, self._serves = settings, jobs, pool, serves
        self._starting, self._turns = True, 0

    async def run(self) -> None:
        """Until cancelled. A step that is then still running goes to another worker at once."""
        database, pool = self._jobs.database, self._pool
        async with asyncio.TaskGroup() as group:
            group.create_task(upkeep.keep_up(self._jobs, self._settings))
            group.create_task(self._jobs.freshness.keep_confirmed())
            if self._serves:
                group.create_task(self._jobs.freshness.keep_stamping())
                group.create_task(self._jobs.follow())
                group.create_task(queue.consume(database, queue.WEBHOOKS, self._notify, notifier.AT_ONCE))
            if pool.size:
                group.create_task(queue.consume(database, queue.TURNS, self._turn, pool.size, self._is_open))

    def stop_starting(self) -> None:
        self._starting = False

    @property
    def working(self) -> bool:
        return bool(self._turns)

    def _is_open(self) -> bool:
        return self._starting and self._pool.usable and self._jobs.freshness.is_confirmed

    async def _notify(self, webhook_id: str, _task: int) -> float | None:
        return await notifier.notify(self._jobs, self._settings.allowlist, webhook_id)

    async def _turn(self, owner: str, turn: int) -> None:
        self._turns, token = self._turns + 1, new_key()
        try:
            async with self._pool.reserve(owner) as session:
                if self._starting and (
                    step := await persist(lambda: self._jobs.write(steps.claim, owner, turn, token))
                ):
                    await self._run(step, Attempt(step.record, session, self._jobs, step.settings))
        finally:
            self._turns -= 1

    async def _run(self, step: Step, attempt: Attempt) -> None:
        concern(job_id=step.record.id, owner=label(step.record.owner))
        log(
            "step started", step=step.kind, turn=step.turn, piece=step.piece if step.kind == "piece" else None
        )
        work = Work(step, attempt, self._jobs, self._pool)
        try:
            try:
                await work.run()
            finally:
                self._pool.release(attempt.session)
                attempt.close()
        except Exception as error:
            await attempt.transfers.wind_down()
            await self._fail(work.step, attempt, first_error(error))
            if work.has_begun_delivery and await persist(lambda: self._jobs.write(steps.end_delivery, step)):
                await attempt.transfers.take_back()

    async def _fail(self, step: Step, attempt: Attempt, error: Exception) -> None:
        write, setback = self._jobs.write, Setback(error)
        is_lost = setback.reason is Reason.DATA_LOST  # Whatever is left of its files may still be recovered.
        if not await persist(lambda: self._jobs.read(steps.is_held, step)):
            log("step withdrawn", step=step.kind)
        elif setback.reason is Reason.STORE_UNAVAILABLE:
            log("job waits", logging.WARNING, message=_WAITS_FOR_STORAGE)
            await persist(lambda: write(steps.delay, step, _STORAGE_SECONDS, _WAITS_FOR_STORAGE, None))
        elif isinstance(error, StorageFull):
            log("job waits", logging.WARNING, message=_WAITS_FOR_ROOM)
            await persist(
                lambda: write(steps.delay, step, step.settings.lease_seconds, _WAITS_FOR_ROOM, None)
            )
        elif lacking := attempt.lacking(setback.reason):
            log("job waits", logging.WARNING, message=lacking[2])
            await persist(lambda: write(steps.delay, step, step.settings.lease_seconds, lacking[2], None))
        elif pause := setback.pause(step.outage_seconds, step.settings.max_outage_seconds):
            log("job waits", logging.WARNING, message=setback.waiting_for)
            await persist(lambda: write(steps.delay, step, pause, setback.waiting_for, step.outage_seconds))
        elif setback.is_worth_another_try and step.failed_tries + 1 < TRIES:
            setback.log_retry()
            await persist(lambda: write(steps.retry, step))
        elif await persist(
            lambda: write(steps.end, step, State.FAILED, setback.outcome(), keeps_files=is_lost)
        ):
            setback.log_failure()
