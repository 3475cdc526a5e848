"""Works through the queue of durable jobs, and removes the jobs whose time has passed."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

from framescale.errors import FramescaleError, Reason
from framescale.server import metrics
from framescale.server.failures import first_error, for_caller
from framescale.server.jobs.async_store import AsyncJobStore, StagingArea
from framescale.server.jobs.folder import result_name
from framescale.server.jobs.store import JobStore, Record, State
from framescale.server.logs import concern, log
from framescale.server.settings import Settings
from framescale.server.uploads import media_limits
from framescale.server.workers.pool import WorkerPool
from framescale.server.workers.session import Session
from framescale.server.workers.wire import Packet, Task
from framescale.storage import Checksums
from framescale.v1 import spec_pb2, status, video_pb2

TRIES = 3
_WORTH_ANOTHER_TRY = (
    Reason.WORKER_DIED,
    Reason.WORKER_HUNG,
    Reason.STORAGE_FAILED,
    Reason.INTERNAL,
    Reason.OUT_OF_MEMORY,
    Reason.INPUT_UNREADABLE,
    Reason.OUTPUT_UNWRITABLE,
)

_T = TypeVar("_T")


class JobRunner:
    def __init__(self, settings: Settings, store: AsyncJobStore, pool: WorkerPool) -> None:
        self._limits = media_limits(settings)
        self._sweep_seconds = min(max(settings.result_ttl_seconds / 4, 0.1), 30)
        self._jobs = store
        self._pool = pool
        self._attempts: set[asyncio.Task[None]] = set()
        self._starting = True
        self.progress: dict[str, video_pb2.Progress] = {}

    async def run(self) -> None:
        """Until cancelled. A job that is then still running starts again with the next server."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._expire())
            while True:
                change = self._jobs.next_change
                if self._starting and self._jobs.counts.jobs[State.QUEUED]:
                    # Jobs hold one place at a time in the workers' queue, so they take turns with calls.
                    started = asyncio.Event()
                    group.create_task(self._start_next(started))
                    await started.wait()
                else:
                    await change.wait()

    def stop_starting(self) -> None:
        self._starting = False

    async def finished(self) -> bool:
        """Waits for the running jobs, and tells whether there were any."""
        return bool(self._attempts and await asyncio.wait(self._attempts))

    async def _start_next(self, started: asyncio.Event) -> None:
        task, record = asyncio.current_task(), None
        assert task
        try:
            async with contextlib.AsyncExitStack() as worker:
                session = await self._persist(lambda: worker.enter_async_context(self._pool.reserve()))
                if self._starting:
                    self._attempts.add(task)
                    record = await self._persist(lambda: self._jobs.write(JobStore.start_next))
                started.set()
                if record:
                    await self._attempt(record, session)
        finally:
            self._attempts.discard(task)

    async def _attempt(self, record: Record, session: Session) -> None:
        concern(job_id=record.id)
        log("job started", attempt=record.attempts)
        try:
            with self._jobs.staging(credit_bytes=record.input_bytes) as staging:
                async with asyncio.TaskGroup() as group:
                    watching = group.create_task(self._raise_if_withdrawn(record))
                    result = await self._scale(record, session, staging)
                    watching.cancel()
                session.close()
                await staging.flush()
                outcome, seconds = result.SerializeToString(), round(result.elapsed_seconds, 3)
                if await self._jobs.write(JobStore.succeed, record.id, outcome, staging.path):
                    log("job succeeded", frames=session.account(result), seconds=seconds)
        except Exception as error:
            session.close()
            self.progress.pop(record.id, None)
            await self._fail(record, first_error(error))
        else:
            self.progress.pop(record.id, None)

    async def _raise_if_withdrawn(self, record: Record) -> None:
        """Follows the record, so a job frees its worker whenever it is cancelled or deleted."""
        while True:
            change = self._jobs.next_change
            now = await self._jobs.read(JobStore.get, record.owner, record.id)
            if now is None or now.state is not State.RUNNING:
                raise FramescaleError("The job was cancelled.", Reason.CANCELLED)
            await change.wait()

    async def _scale(self, record: Record, session: Session, staging: StagingArea) -> video_pb2.VideoResult:
        source = self._jobs.store.input_path(record.id)
        if _size(source) != record.input_bytes:
            raise FramescaleError(
                "The job's input is no longer whole on the server's disk.", Reason.DATA_LOST
            )
        staging.path.mkdir(mode=0o700)
        await self._pool.assign(
            session, Task(spec=_not_live(record.spec), limits=self._limits, source=source)
        )
        checksums = Checksums()
        while True:
            kind, body = await session.receive()
            event = video_pb2.ScaleVideoResponse.FromString(body)
            if kind is Packet.RESULT:
                break
            if kind is Packet.PROGRESS:
                self.progress[record.id] = event.progress
            elif event.HasField("accepted"):
                await self._jobs.write(JobStore.describe, record.id, event.accepted.SerializeToString())
            elif event.HasField("chunk"):
                output, data = event.chunk.output_index, event.chunk.data
                checksums.add(output, data)
                await staging.append(staging.path / result_name(output, event.chunk.part), data)
        if not checksums.match(event.result.outputs):
            raise RuntimeError("An output does not have the checksum that its worker reports.")
        return event.result

    async def _fail(self, record: Record, error: Exception) -> None:
        failure = for_caller(error)
        reason, message = Reason(failure.reason), str(failure)
        cause = None if isinstance(error, FramescaleError) else error
        if reason in _WORTH_ANOTHER_TRY:
            if record.failed_tries + 1 < TRIES:
                log("job interrupted", logging.WARNING, error=cause, reason=reason)
                await self._persist(lambda: self._jobs.write(JobStore.requeue, record.id))
                return
            message = f"On the last of {TRIES} tries, {message[0].lower()}{message[1:]}"
        outcome = status.to_job_error(reason, message).SerializeToString()
        if await self._persist(lambda: self._jobs.write(JobStore.end, record.id, State.FAILED, outcome)):
            metrics.FAILURES.labels(reason).inc()
            log("job failed", logging.WARNING, error=cause, reason=reason, message=message)

    async def _expire(self) -> None:
        while True:
            if await self._jobs.read(JobStore.has_expired):
                log("jobs expired", count=await self._persist(lambda: self._jobs.write(JobStore.expire)))
            await asyncio.sleep(self._sweep_seconds)

    async def _persist(self, action: Callable[[], Awaitable[_T]]) -> _T:
        """Tries until the machine allows it: giving up would leave a job that nobody runs."""
        pause = 0.1
        while True:
            try:
                return await action()
            except OSError as error:
                log("jobs held up", logging.ERROR, problem=str(error))
                await asyncio.sleep(pause)
                pause = min(2 * pause, 5)


def _not_live(spec: bytes) -> bytes:
    """Nobody can watch a job, so it makes only the finished presentation."""
    parsed = spec_pb2.VideoSpec.FromString(spec)
    parsed.live = False
    return parsed.SerializeToString()


def _size(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return None
