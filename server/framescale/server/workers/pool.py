"""The warm workers, and the queue for them."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import pickle
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from pathlib import Path

from framescale.errors import Reason, ServerError
from framescale.server import memory, metrics
from framescale.server.calls import Call
from framescale.server.jobs.folder import new_key
from framescale.server.ledger import Ledger, short_of_memory
from framescale.server.logs import log
from framescale.server.settings import Settings
from framescale.server.shares import Standing
from framescale.server.workers import confinement, turns
from framescale.server.workers.process import Worker
from framescale.server.workers.session import Session
from framescale.server.workers.wire import Packet, Task

_CHECK_SECONDS, _RETRY_SECONDS = 0.1, 10
_SLICE_SECONDS = 0.5
_SURPLUS_SECONDS = 2.0
"""How long an extra worker that nothing needs is kept."""


@dataclass(eq=False)
class _Request:
    owner: str
    standing: Standing
    session: asyncio.Future[Session]


class WorkerPool:
    """Owners take turns, and each one's work goes in the order in which it came."""

    def __init__(
        self, settings: Settings, ledger: Ledger, cpus: int, scratch: Path, is_shared: Callable[[], bool]
    ) -> None:
        self.size = ledger.free_workers = settings.worker_count(cpus)
        self._settings, self._ledger = settings, ledger
        self._cpus, self._scratch, self._is_shared = cpus, scratch, is_shared
        self._warm: set[Worker] = set()
        self._idle: list[Worker] = []
        self._busy: dict[Session, Worker] = {}
        self._waiting: dict[str, deque[_Request]] = {}
        """By owner, in the order of their turns."""
        self._extras: dict[asyncio.Task[None], Worker | None] = {}
        self._keeps_standby, self._started = False, not self.size
        self._failed_starts = 0
        self.changed = asyncio.Event()
        """Set whenever `usable` may have changed."""
        metrics.WORKERS.labels("idle").set_function(lambda: len(self._idle))
        metrics.WORKERS.labels("busy").set_function(lambda: len(self._warm) - len(self._idle))
        metrics.QUEUE.set_function(lambda: ledger.queue.total)

    @property
    def usable(self) -> bool:
        """All workers have warmed up once; and some are warm now, or are being replaced without trouble."""
        return self._started and bool(self._warm or not self._failed_starts)

    async def run(self) -> None:
        """Keeps the workers alive until cancelled. Raises ServerError if the first ones cannot start."""
        if lacking := confinement.missing():
            hint = "a video that takes over a decoder could reach all that the server can"
            log("workers cannot be fully confined", logging.WARNING, missing=" and ".join(lacking), hint=hint)
        async with asyncio.TaskGroup() as group:
            for _ in range(self.size):
                group.create_task(self._keep_one())
            needed_at = 0.0
            while True:
                await asyncio.sleep(_CHECK_SECONDS)
                self._guard_memory()
                self._dispatch()
                if (missing := self._extras_needed() - len(self._extras)) > 0:
                    self._extras[group.create_task(self._run_extra())] = None
                if missing >= 0:
                    needed_at = time.monotonic()
                elif time.monotonic() - needed_at > _SURPLUS_SECONDS:
                    self._dismiss_extra()

    @contextlib.asynccontextmanager
    async def session(self, call: Call, task: Task) -> AsyncIterator[Session]:
        """Runs a call's task, after a wait in the queue if that has room. Leaving cancels the task."""
        began = time.monotonic()
        async with self._request(call.owner, Standing.CALL, first=task.probe) as request:
            with self._ledger.queue.claim(call) as place:
                if not request.session.done():
                    await place.resize(1)
                session = await request.session
            metrics.QUEUE_SECONDS.observe(time.monotonic() - began)
            call.standing = Standing.JOB  # From here on it has work to lose.
            await self.assign(session, task)
            yield session

    @contextlib.asynccontextmanager
    async def reserve(self, owner: str) -> AsyncIterator[Session]:
        """A worker for a durable job, which waits elsewhere and is chosen only once a worker is free."""
        async with self._request(owner, Standing.JOB, first=False) as request:
            yield await request.session

    async def assign(self, session: Session, task: Task) -> None:
        threads = self._settings.thread_count(self._cpus, min(len(self._busy), self.size))
        await session.send(Packet.TASK, pickle.dumps(replace(task, threads=threads)))

    def release(self, session: Session) -> None:
        """Cancels its task, if that is not over."""
        session.close()
        if worker := self._busy.pop(session, None):
            worker.suspend(False)
            self._dispatch()

    @contextlib.asynccontextmanager
    async def _request(self, owner: str, standing: Standing, *, first: bool) -> AsyncIterator[_Request]:
        request = _Request(owner, standing, asyncio.get_running_loop().create_future())
        queue = self._waiting.setdefault(owner, deque())
        (queue.appendleft if first else queue.append)(request)
        try:
            self._dispatch()
            yield request
        finally:
            self._withdraw(request)
            if request.session.done() and not request.session.cancelled() and not request.session.exception():
                self.release(request.session.result())

    def _withdraw(self, request: _Request) -> None:
        if request in (queue := self._waiting.get(request.owner, deque())):
            queue.remove(request)
            if not queue:
                del self._waiting[request.owner]

    def _seats(self) -> list[turns.Seat]:
        return [turns.Seat(worker.owner, worker.paused) for worker in self._busy.values()]

    def _next_owner(self) -> str | None:
        most = self.size + self._settings.max_extra_workers
        return turns.next_owner(self._waiting, self._seats(), self.size, most, spare=self._is_shared())

    def _dispatch(self) -> None:
        while self._idle and (owner := self._next_owner()) is not None:
            if not (request := self._waiting[owner][0]).session.done():
                worker = self._idle.pop()
                try:
                    session = worker.begin(owner, request.standing)
                except ConnectionError:
                    continue  # It is about to be replaced.
                except OSError as error:
                    self._idle.append(worker)
                    request.session.set_exception(error)
                else:
                    self._busy[session] = worker
                    request.session.set_result(session)
                    self._waiting[owner] = self._waiting.pop(owner)
            self._withdraw(request)
        self._ledger.free_workers = max(self.size - len(self._busy), 0)
        turn = int(time.monotonic() / _SLICE_SECONDS)
        stopped = turns.suspended(self._seats(), self.size, turn, self._ledger.traffic.streaming())
        for place, worker in enumerate(self._busy.values()):
            worker.suspend(place in stopped)

    def _guard_memory(self) -> None:
        """Out of memory, a container may lose all its processes, so some work is ended before then."""
        ledger, own = self._ledger, memory.resident_bytes(os.getpid())
        if not ledger.memory.claims:
            ledger.resting_bytes[self] = own
        elif own + sum(worker.resident_bytes() for worker in self._warm) > ledger.memory_ceiling:
            ledger.memory.shed(short_of_memory())

    def _extras_needed(self) -> int:
        """A shared server that has once been full keeps one warm, so that a newcomer need not wait for it."""
        is_full = len(self._busy) >= max(self.size, 1)
        self._keeps_standby = self._is_shared() and (self._keeps_standby or is_full)
        wanted = len(self._busy) + (self._next_owner() is not None) - self.size
        return min(max(wanted, self._keeps_standby), self._settings.max_extra_workers)

    def _dismiss_extra(self) -> None:
        for task, worker in self._extras.items():
            if worker in self._idle:
                self._idle.remove(worker)
                task.cancel()
                return

    async def _run_extra(self) -> None:
        task = asyncio.current_task()
        assert task
        try:
            if problem := await self._run_worker():
                log("worker could not start", logging.ERROR, problem=problem)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            del self._extras[task]

    async def _keep_one(self) -> None:
        while True:
            if (problem := await self._run_worker()) is not None:
                log("worker could not start", logging.ERROR, problem=problem)
                self._failed_starts += 1
                if not self._started and self._failed_starts >= 2 * self.size + 1:
                    raise ServerError(f"The workers cannot start: {problem}", Reason.STARTUP_FAILED)
                self.changed.set()
                await asyncio.sleep(min(_RETRY_SECONDS, 0.2 * self._failed_starts / self.size))

    async def _run_worker(self) -> str | None:
        """One worker's life. Returns what went wrong if it never became warm."""
        try:
            worker, lost, was_warm = (
                Worker(self._settings, self._ledger, self._scratch / new_key()),
                False,
                False,
            )
            if (task := asyncio.current_task()) in self._extras:
                self._extras[task] = worker
            try:
                while await worker.ready():
                    was_warm = True
                    self._offer(worker)
                lost = True
            finally:
                self._vacate(worker)
                self._warm.discard(worker)
                if worker in self._idle:
                    self._idle.remove(worker)
                await worker.end(lost=lost)
        except OSError as error:
            return str(error)
        return None if was_warm else worker.last_output.rpartition("\n")[2] or "it ended while warming up."

    def _vacate(self, worker: Worker) -> None:
        """Its task's last events may still be on their way to a slow client."""
        self._busy = {session: each for session, each in self._busy.items() if each is not worker}
        worker.suspend(False)

    def _offer(self, worker: Worker) -> None:
        self._vacate(worker)
        self._warm.add(worker)
        self._idle.append(worker)
        self._failed_starts = 0
        if len(self._warm) >= self.size:
            self._started = True
        self.changed.set()
        self._dispatch()
