"""The job store as the event loop uses it: on its own thread, with its quota and news of each change."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from framescale.errors import FramescaleError, Reason
from framescale.server import metrics
from framescale.server.jobs.folder import DataFolder, new_key
from framescale.server.jobs.store import JobStore, State
from framescale.server.settings import Settings
from framescale.server.threads import started_threads
from framescale.storage import remove, sync_all

_P = ParamSpec("_P")
_T = TypeVar("_T")


class AsyncJobStore:
    def __init__(self, settings: Settings, folder: DataFolder, workers: int) -> None:
        self._workers = workers
        self._quota = settings.max_stored_bytes
        self._scratch = folder.scratch
        self._thread = started_threads(1, "jobs")
        self.store = self._thread.submit(JobStore, folder, settings.result_ttl_seconds).result()
        self.next_change = asyncio.Event()
        """Get this event before reading the store and wait on it afterwards, to miss no change."""
        self._claimed_bytes = 0
        self._thread.submit(self._count).result()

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
                self._count()

        done = asyncio.wrap_future(self._thread.submit(change))
        done.add_done_callback(self.announce)
        return await asyncio.shield(done)

    def announce(self, _cause: object = None) -> None:
        self.next_change.set()
        self.next_change = asyncio.Event()

    @contextlib.contextmanager
    def staging(self, credit_bytes: int = 0) -> Iterator[StagingArea]:
        """Space for files on their way into the store. Storing them frees `credit_bytes` of the quota."""
        staging = StagingArea(self._scratch / new_key(), self._claim, credit_bytes)
        try:
            yield staging
        finally:
            self._claimed_bytes -= staging.claimed_bytes
            # On the store's thread, this waits for a change that may be taking the files.
            self._thread.submit(remove, staging.path)

    def check_upload(self, size: int) -> None:
        """Refuses more bytes of input unless they fit, with room to spare for the jobs already accepted."""
        self._check_quota(size)
        counts, free = self.counts, shutil.disk_usage(self._scratch).free
        if size > free:
            raise OSError(errno.ENOSPC, "The upload is larger than the free space")
        at_once = min(self._workers, counts.jobs[State.QUEUED] + counts.jobs[State.RUNNING])
        if size > free - at_once * counts.largest_input_bytes:
            raise FramescaleError(
                "The server's disk is nearly full, and the rest is kept for the jobs that it has accepted; "
                "try again when some have ended.",
                Reason.DISK_FULL,
                retry_after=5,
            )

    def _check_quota(self, size: int) -> None:
        if self.counts.stored_bytes + self._claimed_bytes + size > self._quota:
            raise FramescaleError(
                f"Jobs may use {self._quota:,} bytes of the server's disk, and this one does not fit; "
                "delete finished jobs.",
                Reason.QUOTA_EXCEEDED,
                limit="max_stored_bytes",
            )

    def _claim(self, size: int) -> None:
        self._check_quota(size)
        self._claimed_bytes += size

    def _count(self) -> None:
        self.counts = counts = self.store.counts()
        metrics.STORED_BYTES.set(counts.stored_bytes)
        for state, count in counts.jobs.items():
            metrics.JOBS.labels(state).set(count)


class StagingArea:
    """A path in the scratch folder, not yet made, and the part of the quota that its bytes have taken."""

    def __init__(self, path: Path, claim: Callable[[int], None], credit_bytes: int) -> None:
        self.path = path
        self.claimed_bytes = 0
        self._claim = claim
        self._credit_bytes = credit_bytes

    async def append(self, file: Path, data: bytes) -> None:
        covered = min(len(data), self._credit_bytes)
        self._credit_bytes -= covered
        if beyond := len(data) - covered:
            self._claim(beyond)
            self.claimed_bytes += beyond
        writing = asyncio.ensure_future(asyncio.to_thread(_append, file, data))
        try:
            await asyncio.shield(writing)
        except asyncio.CancelledError:
            await asyncio.wait([writing])  # Or it could make the file again after its removal.
            raise

    async def flush(self) -> None:
        """Does the slow part of publishing ahead, where it holds up no other call about jobs."""
        await asyncio.to_thread(sync_all, self.path)


def _append(file: Path, data: bytes) -> None:
    with open(file, "ab") as stream:
        stream.write(data)
