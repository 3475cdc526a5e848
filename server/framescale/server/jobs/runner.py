"""Works through one server's own queue of durable jobs."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

from framescale.server.access import label
from framescale.server.failures import first_error
from framescale.server.jobs import housekeeping
from framescale.server.jobs.async_store import persist
from framescale.server.jobs.attempt import Attempt, input_lost
from framescale.server.jobs.courier import Custody, withdrawn
from framescale.server.jobs.local import LocalJobs
from framescale.server.jobs.records import Record, State
from framescale.server.jobs.setbacks import STARTS, TRIES, WAITS_FOR_QUOTA, Setback, interrupted
from framescale.server.jobs.store import JobStore
from framescale.server.logs import concern, log
from framescale.server.settings import Settings
from framescale.server.shares import Resource, Standing
from framescale.server.threads import Turns
from framescale.server.workers.pool import WorkerPool
from framescale.storage import remove
from framescale.v1.video_pb2 import VideoResult

_SPARE_RESULTS = 2
"""An owner's jobs stop starting once so many more results than there are workers wait for the quota."""
_START_SECONDS = 0.25
"""The least between an owner's jobs while another streams, since each start loads the serving process."""
_POLL_SECONDS = 0.25

_T = TypeVar("_T")


class JobRunner:
    def __init__(self, settings: Settings, store: LocalJobs, pool: WorkerPool) -> None:
        self._settings, self._ledger, self._jobs, self._pool = settings, store.ledger, store, pool
        self._asking: set[str] = set()
        """The owners whose jobs hold a place in the workers' queue: one each, to take turns with calls."""
        self._working: set[asyncio.Task[Any]] = set()
        self._passed_over: dict[str, str] = {}
        """The queued jobs that wait for room, with their owners."""
        self._unstored: dict[Attempt, int] = {}
        """The results that are finished and wait for room in the quota, with how much."""
        self._starting = True
        self._deliveries = Turns(pool.size)
        self._outages: dict[str, float] = {}
        """By job, since when one of its URLs has been away."""

    async def run(self) -> None:
        """Until cancelled. A job that is then still running goes on with the next server."""
        async with asyncio.TaskGroup() as group:
            group.create_task(housekeeping.expire(self._jobs, self._settings))
            group.create_task(housekeeping.send_webhooks(self._jobs, self._settings))
            while True:
                change = self._jobs.next_change
                for owner in self._startable() - self._asking:
                    self._asking.add(owner)
                    group.create_task(self._run_next(owner))
                await change.wait()

    def stop_starting(self) -> None:
        self._starting = False

    @property
    def working(self) -> bool:
        """Whether a job is running that does not wait for room."""
        return bool(self._working)

    def _startable(self) -> set[str]:
        queued = self._jobs.counts.jobs_of(State.QUEUED) - Counter(self._passed_over.values())
        most = self._pool.size + _SPARE_RESULTS
        unstored = Counter(each.owner for each in self._unstored)
        return {owner for owner in queued if self._starting and unstored[owner] < most}

    async def _run_next(self, owner: str) -> None:
        task, record = asyncio.current_task(), None
        assert task
        try:
            async with contextlib.AsyncExitStack() as worker:
                session = await persist(lambda: worker.enter_async_context(self._pool.reserve(owner)))
                if owner in self._startable():
                    self._working.add(task)
                    ids = list(self._passed_over)
                    record = await persist(lambda: self._jobs.write(JobStore.start_next, owner, ids))
                if record:
                    pause = _START_SECONDS if self._ledger.traffic.streaming() - {owner} else 0
                    asyncio.get_running_loop().call_later(pause, self._end_request, owner)
                    await self._run(Attempt(record, session, self._jobs, self._settings))
        finally:
            self._working.discard(task)
        if not record:
            await asyncio.sleep(_POLL_SECONDS if owner in self._startable() else 0)
            self._end_request(owner)

    def _end_request(self, owner: str) -> None:
        self._asking.remove(owner)
        self._jobs.announce()

    async def _run(self, attempt: Attempt) -> None:
        record = attempt.record
        concern(job_id=record.id, owner=label(record.owner))
        log("job started", attempt=record.attempts)
        self._jobs.progress[record.id] = lambda: (
            attempt.progress.SerializeToString() if attempt.progress else b""
        )
        try:
            try:
                await self._finish(attempt)
            finally:
                self._pool.release(attempt.session)
                attempt.close()
                del self._jobs.progress[record.id]
            self._outages.pop(record.id, None)
        except Exception as error:
            if self._jobs.store.pieces_path(record.id).exists() and not await self._is_running(record):
                await asyncio.sleep(_POLL_SECONDS)  # Its worker may just have been writing one.
                await asyncio.to_thread(remove, self._jobs.store.pieces_path(record.id))
            await self._fail(attempt, first_error(error))

    async def _is_running(self, record: Record) -> bool:
        return await self._jobs.read(JobStore.state, record.id) is State.RUNNING

    async def _follow(self, attempt: Attempt) -> None:
        """Raises once the job is cancelled or deleted, so that it frees its worker."""
        while True:
            change = self._jobs.next_change
            await self._check(attempt)
            await change.wait()

    async def _check(self, attempt: Attempt) -> None:
        if attempt.revocation:
            raise attempt.revocation
        if not await self._is_running(attempt.record):
            raise withdrawn()

    async def _followed(self, attempt: Attempt, work: Awaitable[_T]) -> _T:
        async with asyncio.TaskGroup() as group:
            following = group.create_task(self._follow(attempt))
            done = await work
            following.cancel()
        return done

    async def _finish(self, attempt: Attempt) -> None:
        record, outcome, facts = attempt.record, attempt.record.outcome, {}
        if not outcome:
            result = await self._followed(attempt, self._make(attempt))
            outcome, files = result.SerializeToString(), (attempt.staging.path, attempt.output_bytes)
            if not await self._jobs.write(JobStore.succeed, record.id, outcome, *files):
                return
            facts = {"frames": attempt.session.account(result), "seconds": round(result.elapsed_seconds, 3)}
        if record.asked.output_urls:
            self._pool.release(attempt.session)
            attempt.close()
            outcome = await self._followed(attempt, self._deliver(attempt, outcome))
            await persist(lambda: self._jobs.write(JobStore.end, record.id, State.SUCCEEDED, outcome))
        log("job succeeded", frames=facts.get("frames"), seconds=facts.get("seconds"))

    async def _deliver(self, attempt: Attempt, outcome: bytes) -> bytes:
        async def is_alone() -> bool:
            return True  # A try begins only once the one before has wound down.

        custody = Custody(bool(attempt.record.outcome), lambda: self._check(attempt), is_alone)
        async with self._deliveries.of(attempt.owner):
            return await attempt.deliver(outcome, self._jobs.store.result_path(attempt.record.id), custody)

    async def _make(self, attempt: Attempt) -> VideoResult:
        record = attempt.record
        if record.fruitless_starts > STARTS:
            raise interrupted()
        await attempt.transfers.look_ahead()
        source, pieces = await self._input(attempt), self._jobs.store.pieces_path(record.id)
        self._outages.pop(record.id, None)
        task = attempt.task(source=source, pieces=pieces, setbacks=record.fruitless_starts - 1)
        await self._pool.assign(attempt.session, task)
        result = await attempt.collect()
        assert result
        self._pool.release(attempt.session)
        await attempt.staging.flush()
        await self._claim_quota(attempt, attempt.growth(result))
        return result

    async def _input(self, attempt: Attempt) -> Path:
        record, store = attempt.record, self._jobs.store
        if record.asked.input_url:
            source, size, sha256 = await attempt.fetch_input()
            if sha256 != record.input_sha256:  # Any pieces are of another video.
                await asyncio.to_thread(remove, store.pieces_path(record.id))
                await self._jobs.write(JobStore.note_input, record.id, size, sha256)
        elif (
            not (source := store.input_path(record.id)).exists()
            or source.stat().st_size != record.input_bytes
        ):
            raise input_lost()
        return source

    def _fits(self, attempt: Attempt, growth: int) -> bool:
        """In the quota. Where nothing else can go on, the inputs of waiting jobs do not count."""
        quota = self._ledger.jobs.quota
        if quota.has_room(attempt.owner, growth):
            return True
        inputs = (
            self._jobs.counts.bytes_of(State.QUEUED, State.RUNNING).total()
            - attempt.record.stored_input_bytes
        )
        return not (self._working or self._startable()) and quota.total - inputs + growth <= quota.limit()

    async def _claim_quota(self, attempt: Attempt, growth: int) -> None:
        """Waits for it. Of an owner's results that fit, the oldest goes first, as callers fetch in order."""
        quota, owner, number = self._ledger.jobs.quota, attempt.owner, attempt.record.number

        def is_next() -> bool:
            return self._fits(attempt, growth) and not any(
                each.owner == owner and each.record.number < number and self._fits(each, needed)
                for each, needed in self._unstored.items()
            )

        if growth and not is_next():
            self._unstored[attempt] = growth
            try:
                await self._jobs.write(JobStore.advance, attempt.record.id)
                await self._wait(attempt.record, WAITS_FOR_QUOTA, is_next)
            finally:
                del self._unstored[attempt]
                self._jobs.announce()
        attempt.standing = Standing.FIXED
        if quota.has_room(owner, growth):
            await attempt.staging.quota.resize(growth)
        else:
            attempt.staging.quota.set(growth)

    async def _wait(self, record: Record, sentence: str, is_over: Callable[[], bool]) -> None:
        """Until then, or the job's end. Meanwhile it holds no drain up."""
        task = asyncio.current_task()
        assert task
        log("job waits", logging.WARNING, message=sentence)
        self._working.remove(task)
        self._jobs.waiting_for[record.id] = sentence
        self._jobs.announce()
        try:
            while True:
                await asyncio.sleep(max(_POLL_SECONDS, len(self._jobs.waiting_for) / 100))
                state = await self._jobs.read(JobStore.state, record.id)
                if state is None or state.final or is_over():
                    return
        finally:
            self._working.add(task)
            del self._jobs.waiting_for[record.id]

    async def _pass_over(self, record: Record, sentence: str, is_over: Callable[[], bool]) -> None:
        """Its owner's other jobs go ahead meanwhile."""
        self._passed_over[record.id] = record.owner
        try:
            await persist(lambda: self._jobs.write(JobStore.requeue, record.id, failed=False))
            await self._wait(record, sentence, is_over)
        finally:
            del self._passed_over[record.id]
            self._jobs.announce()

    async def _wait_for_room(self, record: Record, resource: Resource, needed: int, sentence: str) -> None:
        def has_room() -> bool:
            is_alone = resource is self._ledger.memory and not resource.claims
            return is_alone or resource.has_room(record.owner, needed)

        beyond = resource is self._ledger.disk and resource.is_beyond_share(record.owner, needed)
        self._jobs.overreaching[record.owner] += beyond
        try:
            if resource is self._ledger.disk:  # Or two jobs could wait for the room of each other's.
                await asyncio.to_thread(remove, self._jobs.store.pieces_path(record.id))
            await self._pass_over(record, sentence, has_room)
        finally:
            self._jobs.overreaching -= Counter({record.owner: beyond})
            self._jobs.announce()

    async def _fail(self, attempt: Attempt, error: Exception) -> None:
        record, setback, now = attempt.record, Setback(error), time.monotonic()
        since = self._outages.pop(record.id, now)
        await attempt.transfers.wind_down()
        if lacking := attempt.lacking(setback.reason):
            await self._wait_for_room(record, *lacking)
        elif pause := setback.pause(now - since, self._settings.max_outage_seconds):
            self._outages[record.id] = since
            await self._pass_over(record, setback.waiting_for, lambda: time.monotonic() >= now + pause)
        elif setback.is_worth_another_try and (
            record.failed_tries + 1 < TRIES
            or await self._jobs.read(JobStore.count_pieces, record.id) > record.kept_pieces
        ):
            setback.log_retry()
            await persist(lambda: self._jobs.write(JobStore.requeue, record.id))
        elif await persist(
            lambda: self._jobs.write(JobStore.end, record.id, State.FAILED, setback.outcome())
        ):
            setback.log_failure()
        if await self._jobs.read(JobStore.state, record.id) in (None, State.FAILED, State.CANCELLED):
            self._outages.pop(record.id, None)
            await attempt.transfers.take_back()
