"""A job store as the event loop uses it, with news of each change for the ledger and for watchers."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from pathlib import Path
from typing import Concatenate, Generic, ParamSpec, TypeVar

from framescale.errors import FramescaleError, Reason
from framescale.server import metrics
from framescale.server.jobs.folder import new_key
from framescale.server.jobs.queries import JobQueries
from framescale.server.jobs.records import JobCounts, Record, ResultFile, State, Submission
from framescale.server.ledger import Ledger
from framescale.server.logs import log
from framescale.server.shares import Claim
from framescale.storage import remove

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Store = TypeVar("_Store", bound=JobQueries)
_LONGEST_PAUSE = 2.0


class AsyncJobStore(ABC, Generic[_Store]):
    replica: str | None
    """The one server that has these jobs; `None` in a fleet."""

    def __init__(self, ledger: Ledger, scratch: Path) -> None:
        self.ledger, self._scratch = ledger, scratch
        self.counts = JobCounts({})
        self.next_change = asyncio.Event()
        """Get this event before reading the store and wait on it afterwards, to miss no change."""

    @abstractmethod
    async def read(
        self, method: Callable[Concatenate[_Store, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        """For whatever changes no job."""

    @abstractmethod
    async def accept(self, submission: Submission, upload: Path | None) -> Record:
        """Queues a job, unless its idempotency key has made one: returns either. It may take the upload."""

    @abstractmethod
    async def cancel(self, job_id: str) -> None: ...

    @abstractmethod
    async def delete(self, job_id: str) -> None: ...

    @abstractmethod
    async def bequeath(self, heirs: Mapping[str, str]) -> None:
        """Gives all that each of these owners has to its heir."""

    @abstractmethod
    def result_chunks(self, job_id: str, file: ResultFile, start: int) -> AsyncGenerator[bytes, None]:
        """Raises `result_lost()` unless the file is there, and whole."""

    @abstractmethod
    async def describe(self, job_id: str, description: bytes) -> None: ...

    async def headroom(self, owner: str, workers: int) -> int:
        """The disk that the owner's uploads must leave free for its waiting jobs."""
        return 0

    async def check_room(self, size: int) -> None:
        """Raise if a new job's input of this size would take room that accepted jobs need elsewhere."""
        return

    def live(self, record: Record) -> Record:
        """With its progress, and what it waits for."""
        return record

    def announce(self, _cause: object = None) -> None:
        self.ledger.jobs.settle(self.counts)
        metrics.STORED_BYTES.set(self.counts.stored_bytes)
        for state in State:
            metrics.JOBS.labels(state).set(self.counts.jobs_of(state).total())
        self.next_change.set()
        self.next_change = asyncio.Event()

    def staging_path(self) -> Path:
        """For a file or folder on its way into the store. It does not exist yet."""
        return self._scratch / new_key()

    def discard(self, path: Path, claim: Claim) -> None:
        """Removes it, and then releases the claim on its room."""
        with contextlib.suppress(RuntimeError):  # The server has stopped.
            removal = asyncio.get_running_loop().run_in_executor(None, remove, path)
            removal.add_done_callback(lambda _: claim.set(0))


def result_lost() -> FramescaleError:
    return FramescaleError("The job's result is no longer whole in the server's storage.", Reason.DATA_LOST)


async def persist(
    action: Callable[[], Awaitable[_T]], *, own_disk: bool = True, seconds: float = math.inf
) -> _T:
    """Tries until the database, the storage or the `own_disk` allows it, or for so many `seconds`."""
    pause, deadline = 0.1, math.inf
    while True:
        try:
            return await action()
        except (OSError, FramescaleError) as error:
            if not (
                error.reason == Reason.STORE_UNAVAILABLE if isinstance(error, FramescaleError) else own_disk
            ):
                raise
            if time.monotonic() > (deadline := min(deadline, time.monotonic() + seconds)):
                raise
            log("jobs held up", logging.ERROR, problem=problem_of(error))
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def problem_of(error: Exception) -> str:
    """With the notes, which no caller is shown."""
    return " ".join([str(error), *getattr(error, "__notes__", ())])
