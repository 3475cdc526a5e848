"""A fixed number of warm workers, and the queue for them."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import pickle
import time
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path

from framescale.errors import Reason, ServerError
from framescale.server import memory, metrics
from framescale.server.admission import overloaded
from framescale.server.jobs.folder import new_key
from framescale.server.logs import log
from framescale.server.settings import Settings
from framescale.server.workers.process import Worker
from framescale.server.workers.session import Session
from framescale.server.workers.wire import Packet, Task

_CHECK_SECONDS, _RETRY_SECONDS = 0.1, 10


class WorkerPool:
    """Workers go to those who wait in the order in which they came."""

    def __init__(self, settings: Settings, cpus: int, scratch: Path) -> None:
        self.size = settings.worker_count(cpus)
        self._settings = settings
        self._cpus = cpus
        self._scratch = scratch
        self._warm: set[Worker] = set()
        self._idle: list[Worker] = []
        self._waiting: deque[asyncio.Future[Session]] = deque()
        self._started = False
        self._failed_starts = 0
        self.changed = asyncio.Event()
        """Set whenever `usable` may have changed."""
        self._sessions = 0
        self._queued_calls: set[asyncio.Future[Session]] = set()
        metrics.WORKERS.labels("idle").set_function(lambda: len(self._idle))
        metrics.WORKERS.labels("busy").set_function(lambda: len(self._warm) - len(self._idle))
        metrics.QUEUE.set_function(lambda: len(self._queued_calls))

    @property
    def usable(self) -> bool:
        """All workers have warmed up once; and some are warm now, or are being replaced without trouble."""
        return self._started and bool(self._warm or not self._failed_starts)

    async def run(self) -> None:
        """Keeps the workers alive until cancelled. Raises ServerError if the first ones cannot start."""
        async with asyncio.TaskGroup() as group:
            for _ in range(self.size):
                group.create_task(self._keep_one())
            group.create_task(self._guard_memory())
            group.create_task(self._relieve_paused(group))

    @contextlib.asynccontextmanager
    async def session(self, task: Task) -> AsyncIterator[Session]:
        """Runs a call's task, after a wait in the queue if that has room. Leaving cancels the task."""
        async with self._reserve(is_call=True, first=task.probe) as session:
            await self.assign(session, task)
            yield session

    def reserve(self) -> contextlib.AbstractAsyncContextManager[Session]:
        """A worker for a durable job, which waits elsewhere and is chosen only once a worker is free."""
        return self._reserve(is_call=False, first=False)

    async def assign(self, session: Session, task: Task) -> None:
        threads = self._settings.thread_count(self._cpus, self._sessions)
        await session.send(Packet.TASK, pickle.dumps(replace(task, threads=threads)))

    @contextlib.asynccontextmanager
    async def _reserve(self, *, is_call: bool, first: bool) -> AsyncIterator[Session]:
        turn: asyncio.Future[Session] = asyncio.get_running_loop().create_future()
        (self._waiting.appendleft if first else self._waiting.append)(turn)
        try:
            self._dispatch()
            if is_call:
                self._admit(turn)
            began = time.monotonic()
            session = await turn
            if is_call:
                metrics.QUEUE_SECONDS.observe(time.monotonic() - began)
            yield session
        finally:
            self._queued_calls.discard(turn)
            if turn.done() and not turn.cancelled() and not turn.exception():
                turn.result().close()
                self._sessions -= 1
            elif turn in self._waiting:
                self._waiting.remove(turn)

    def _admit(self, turn: asyncio.Future[Session]) -> None:
        """A worker that is warming up, or letting go of a task that is over, is as good as free."""
        if turn.done():
            return
        if len(self._queued_calls) >= self._settings.max_queue + max(0, self.size - self._sessions):
            raise overloaded(self._settings.max_queue, "max_queue", "calls waiting for a worker")
        self._queued_calls.add(turn)

    def _dispatch(self) -> None:
        while self._waiting and self._idle:
            if self._waiting[0].done():
                self._waiting.popleft()
                continue
            worker = self._idle.pop()
            try:
                session = worker.begin()
            except ConnectionError:
                continue  # `_keep_one` is about to replace it.
            except OSError as error:
                self._idle.append(worker)
                self._waiting.popleft().set_exception(error)
                continue
            turn = self._waiting.popleft()
            self._queued_calls.discard(turn)
            self._sessions += 1
            turn.set_result(session)

    async def _guard_memory(self) -> None:
        """Out of memory, a container may lose all its processes, so one worker is ended before then."""
        ceiling = memory.available_bytes() * 9 // 10
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            if busy := [worker for worker in self._warm if worker.busy]:
                sizes = {worker: worker.resident_bytes() for worker in self._warm}
                if sum(sizes.values()) + memory.resident_bytes(os.getpid()) > ceiling:
                    max(busy, key=sizes.__getitem__).evict()

    async def _relieve_paused(self, group: asyncio.TaskGroup) -> None:
        """A reading's client may be waiting for a call that is itself waiting for that reading's worker."""
        extras: list[asyncio.Task[None]] = []
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            extras = [each for each in extras if not each.done()]
            allowed = min(sum(worker.paused for worker in self._warm), self._settings.max_extra_workers)
            starting = self.size + len(extras) - len(self._warm)
            if len(extras) < allowed and len(self._queued_calls) > starting:
                extras.append(group.create_task(self._run_extra()))

    async def _run_extra(self) -> None:
        if problem := await self._run_worker(once=True):
            log("worker could not start", logging.ERROR, problem=problem)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _keep_one(self) -> None:
        while True:
            if (problem := await self._run_worker()) is not None:
                log("worker could not start", logging.ERROR, problem=problem)
                self._failed_starts += 1
                if not self._started and self._failed_starts >= 2 * self.size + 1:
                    raise ServerError(f"The workers cannot start: {problem}", Reason.STARTUP_FAILED)
                self.changed.set()
                await asyncio.sleep(min(_RETRY_SECONDS, 0.2 * self._failed_starts / self.size))

    async def _run_worker(self, *, once: bool = False) -> str | None:
        """One worker's life, for one task or many. Returns what went wrong if it never became warm."""
        try:
            worker, lost, was_warm = Worker(self._settings, self._scratch / new_key()), False, False
            try:
                while await worker.ready():
                    if once and (was_warm or not self._queued_calls):
                        return None
                    was_warm = True
                    self._offer(worker)
                lost = True
            finally:
                self._warm.discard(worker)
                if worker in self._idle:
                    self._idle.remove(worker)
                await worker.end(lost=lost)
        except OSError as error:
            return str(error)
        return None if was_warm else worker.last_output.rpartition("\n")[2] or "it ended while warming up."

    def _offer(self, worker: Worker) -> None:
        self._warm.add(worker)
        self._idle.append(worker)
        self._failed_starts = 0
        if len(self._warm) == self.size:
            self._started = True
        self.changed.set()
        self._dispatch()
