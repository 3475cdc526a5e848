"""One server's own jobs, in SQLite and its data folder, which share one thread."""

from __future__ import annotations

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncGenerator, Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from framescale.server.jobs.async_store import AsyncJobStore, result_lost
from framescale.server.jobs.folder import DataFolder
from framescale.server.jobs.records import Record, ResultFile, State, Submission
from framescale.server.jobs.store import JobStore
from framescale.server.ledger import Ledger
from framescale.server.settings import Settings
from framescale.server.shares import Claim
from framescale.server.threads import started_threads
from framescale.storage import CHUNK_BYTES, remove

_P = ParamSpec("_P")
_T = TypeVar("_T")


class LocalJobs(AsyncJobStore[JobStore]):
    def __init__(self, settings: Settings, folder: DataFolder, ledger: Ledger) -> None:
        super().__init__(ledger, folder.scratch)
        self.replica = settings.replica
        self._loop, self._thread = asyncio.get_running_loop(), started_threads(1, "jobs")
        self.store = self._thread.submit(JobStore, folder, settings.result_ttl_seconds).result()
        self.overreaching: Counter[str] = Counter()
        """By owner, the jobs that wait for more than its share of the disk, so that none is kept for them."""
        self.progress: dict[str, Callable[[], bytes]] = {}
        self.waiting_for: dict[str, str] = {}
        """Both by job."""
        self._latest_counts = self._thread.submit(self.store.counts).result()
        self.announce()

    def close(self) -> None:
        self._thread.submit(self.store.close).result()
        self._thread.shutdown()

    async def read(
        self, method: Callable[Concatenate[JobStore, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        return await asyncio.wrap_future(self._thread.submit(method, self.store, *args, **kwargs))

    async def write(
        self, method: Callable[Concatenate[JobStore, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        """The change is made and announced even if the caller is cancelled meanwhile."""

        def change() -> _T:
            try:
                return method(self.store, *args, **kwargs)
            finally:
                self._latest_counts = self.store.counts()

        done = asyncio.wrap_future(self._thread.submit(change))
        done.add_done_callback(self.announce)
        return await asyncio.shield(done)

    async def accept(self, submission: Submission, upload: Path | None) -> Record:
        return await self.write(JobStore.accept, submission, upload)

    async def cancel(self, job_id: str) -> None:
        await self.write(JobStore.end, job_id, State.CANCELLED)

    async def delete(self, job_id: str) -> None:
        await self.write(JobStore.delete, job_id)

    async def bequeath(self, heirs: Mapping[str, str]) -> None:
        await self.write(JobStore.bequeath, heirs)

    async def describe(self, job_id: str, description: bytes) -> None:
        await self.write(JobStore.describe, job_id, description)

    async def result_chunks(self, job_id: str, file: ResultFile, start: int) -> AsyncGenerator[bytes, None]:
        """Once open, the file stays whole for this call even if the job is deleted or expires."""
        path = self.store.result_path(job_id) / file.name
        try:
            if path.stat().st_size != file.size:
                raise result_lost()
            stream = path.open("rb")
        except FileNotFoundError:
            raise result_lost() from None
        with stream:
            stream.seek(start)
            while chunk := await asyncio.to_thread(stream.read, CHUNK_BYTES):
                yield chunk

    async def headroom(self, owner: str, workers: int) -> int:
        unfinished = self.counts.jobs_of(State.QUEUED, State.RUNNING)[owner]
        return min(unfinished, workers) * await self.read(JobStore.largest_input, owner)

    def live(self, record: Record) -> Record:
        if record.id not in self.progress and record.id not in self.waiting_for:
            return record
        progress = self.progress.get(record.id, bytes)()
        return replace(record, progress=progress, waiting_for=self.waiting_for.get(record.id, ""))

    def announce(self, _cause: object = None) -> None:
        self.counts = counts = self._latest_counts
        unfinished = counts.jobs_of(State.QUEUED, State.RUNNING)
        self.ledger.disk.settle(counts.bytes_of(*State), expected=unfinished - self.overreaching)
        super().announce()

    def discard(self, path: Path, claim: Claim) -> None:
        """After any change that may be taking it."""

        def removed(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # The server has stopped.
                self._loop.call_soon_threadsafe(claim.set, 0)

        self._thread.submit(remove, path).add_done_callback(removed)
