"""The fleet's jobs as one process sees them: the database and the storage together."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping, Sequence
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import psycopg

from framescale.errors import FramescaleError, Reason, ServerError
from framescale.server import metrics
from framescale.server.fleet import changes, files, queue, schema, stamps
from framescale.server.fleet.database import Connection, Database, refusal
from framescale.server.fleet.files import StoredFile
from framescale.server.fleet.freshness import Freshness, StaleStorage
from framescale.server.fleet.storage import BLOCK_BYTES, Contents, Storage, StorageFull
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.async_store import AsyncJobStore, persist, result_lost
from framescale.server.jobs.folder import new_key
from framescale.server.jobs.records import JobCounts, Record, ResultFile, State, Submission
from framescale.server.ledger import Ledger
from framescale.server.settings import Settings
from framescale.server.threads import detached
from framescale.storage import CHUNK_BYTES

_P = ParamSpec("_P")
_T = TypeVar("_T")
_POLL_SECONDS, _DEPTH_SECONDS = 0.2, 2.0
_LEAST_FREE_BYTES = 256 << 10


class FleetJobs(AsyncJobStore[Transaction]):
    replica = None
    storage: Storage

    def __init__(self, settings: Settings, ledger: Ledger, scratch: Path) -> None:
        super().__init__(ledger, scratch)
        assert settings.database
        self._settings, self.database = settings, Database(settings.database)
        self._changes = -1
        self.freshness = Freshness(self)

    async def open(self) -> None:
        """Sets a new fleet up. Raises `STORE_UNAVAILABLE` while a part is away, and else `ServerError`."""
        await self.database.open()
        try:
            await self.database.run(self.database.writing, schema.set_up)
        except psycopg.Error as error:
            raise refusal(error) from None
        (fleet,) = await self.read(Transaction.query, "SELECT id FROM fleet")
        place = self._settings.storage
        assert place
        self.storage = await detached(lambda: Storage(place, fleet["id"]))  # Its library takes time to load.
        await self.storage.open(await self.read(stamps.first))
        try:
            await self.freshness.verify_at_start()
        except StaleStorage as stale:
            sentence = f"The fleet's --storage cannot be used: {stale.CAUSE}."
            raise ServerError(sentence, Reason.STARTUP_FAILED) from None
        await self.write(Transaction.query, "UPDATE fleet SET has_storage = true")

    def close(self) -> None:
        self.database.close()

    async def read(
        self, method: Callable[Concatenate[Transaction, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        return await self.database.run(
            self.database.reading, lambda each: method(Transaction(each, self._settings), *args, **kwargs)
        )

    async def write(
        self, method: Callable[Concatenate[Transaction, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        """In one transaction, under the fleet's lock."""

        def change(connection: Connection) -> _T:
            with (db := Transaction(connection, self._settings)).locked():
                return method(db, *args, **kwargs)

        return await self.database.run(self.database.writing, change)

    async def follow(self) -> None:
        """Brings the news of all other processes, until cancelled."""
        measured = 0.0
        while True:
            await persist(self._catch_up)
            if time.monotonic() - measured > _DEPTH_SECONDS:
                (depth,) = await persist(
                    lambda: self.read(Transaction.query, "SELECT steps FROM queue_depth")
                )
                metrics.QUEUE_DEPTH.set(depth["steps"])
                measured = time.monotonic()
            await asyncio.sleep(_POLL_SECONDS)

    async def accept(self, submission: Submission, upload: Path | None) -> Record:
        await self.check_room(size := submission.stored_input_bytes)
        async with self.written({files.INPUT: [upload]} if upload else {}) as stored:
            try:
                await self.check_room(size, is_written=True)  # Other uploads may have come meanwhile.
            except StorageFull:
                for each in stored:
                    await self.storage.remove(each.key)
                raise
            record = await self.write(changes.accept, submission, stored)
        await self._hear_own_news()
        return record

    async def check_room(self, size: int, *, is_written: bool = False) -> None:
        """Keep room for the results of accepted jobs, as much as their inputs take or a quarter of all.

        At least the largest input's size stays free, so that one job after another can always end.
        """
        if not (room := await self.storage.room()):
            return
        spare = room.free_bytes - _LEAST_FREE_BYTES - (0 if is_written else size)
        waiting = self.counts.bytes_of(State.QUEUED, State.RUNNING).total() + size
        if spare < waiting and (
            spare < max(size, room.total_bytes // 4) or spare < await self.read(changes.largest_input)
        ):
            raise StorageFull(
                "The fleet's storage is nearly full, and the rest is kept for the jobs that it has accepted; "
                "try again when some have ended, or delete finished jobs."
            )

    async def cancel(self, job_id: str) -> None:
        await self.write(changes.end, job_id, State.CANCELLED)
        await self._hear_own_news()

    async def delete(self, job_id: str) -> None:
        await self.write(changes.remove, "id = :id", id=job_id)
        await self._hear_own_news()

    async def bequeath(self, heirs: Mapping[str, str]) -> None:
        await persist(lambda: self.write(changes.bequeath, heirs))

    async def describe(self, job_id: str, description: bytes) -> None:
        await persist(lambda: self.write(changes.describe, job_id, description))

    async def result_chunks(self, job_id: str, file: ResultFile, start: int) -> AsyncGenerator[bytes, None]:
        if not (found := await self.read(files.of_job, job_id, [files.RESULT])):
            raise result_lost()
        async with self._holding(key := found[0].key):
            for offset in range(start, file.size, BLOCK_BYTES):
                size = min(BLOCK_BYTES, file.size - offset)
                if (block := await self.read_object(key, file.offset + offset, size)) is None:
                    raise result_lost()
                for each in range(0, size, CHUNK_BYTES):
                    yield block[each : each + CHUNK_BYTES]

    async def read_object(self, key: str, start: int, size: int) -> bytes | None:
        """Return part of an object, or `None` if it is lost from the storage that a server has as well."""
        if len(data := await self.storage.read(key, start, size)) < size:
            await self.freshness.verify()  # This refuses an old copy without waiting for a server.
            await self.freshness.confirm()
            data = await self.storage.read(key, start, size)  # The storage may have come back meanwhile.
        return data if len(data) == size else None

    @contextlib.asynccontextmanager
    async def written(self, contents: Contents) -> AsyncIterator[Sequence[StoredFile]]:
        """As one new object, which is swept up unless the block has a job adopt it."""
        if not contents:
            yield ()
            return
        await self.read(files.register, key := new_key())
        async with self._holding(key):
            stored = await self.storage.write(key, contents)
            await self.freshness.verify()
            yield stored

    @contextlib.asynccontextmanager
    async def _holding(self, key: str) -> AsyncIterator[None]:
        async def renew() -> None:
            pause = queue.HEARTBEAT_SECONDS
            while True:
                await asyncio.sleep(pause)
                with contextlib.suppress(FramescaleError):
                    pause = await self.read(files.hold, key) / 4

        renewing = asyncio.create_task(renew())
        try:
            yield
        finally:
            renewing.cancel()

    async def _hear_own_news(self) -> None:
        """So that a caller's next call finds the room that its last one took or freed."""
        with contextlib.suppress(FramescaleError):
            await self._catch_up()

    async def _catch_up(self) -> None:
        def news(db: Transaction) -> tuple[int, JobCounts] | None:
            return None if (latest := db.changes()) == seen else (latest, db.counts())

        seen = self._changes
        # A database that was restored counts from an earlier number.
        if (found := await self.read(news)) and (found[0] > self._changes or seen == self._changes):
            self._changes, self.counts = found
            self.announce()
