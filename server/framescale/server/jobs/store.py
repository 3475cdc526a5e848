"""The records of jobs, in SQLite, and the order in which they and their files reach the disk.

One rule keeps every accepted job through a crash at any point: a file is on disk before the record that needs
it is committed, and is removed only after the record that no longer needs it is. A crash can then leave a
file too many, which the next start sweeps up, but never one too few.

Every method blocks, and all must be called from one thread.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from framescale.errors import Reason, ServerError
from framescale.server.jobs import webhooks
from framescale.server.jobs.folder import DataFolder, keys, sweep
from framescale.server.jobs.queries import JobQueries, Row
from framescale.server.jobs.records import FREE_RECORD_BYTES, JobCounts, Record, State, Submission, Usage
from framescale.server.jobs.schema import SCHEMA_VERSION, migrate
from framescale.storage import publish, remove

__all__ = ["SCHEMA_VERSION", "JobStore", "Record", "State", "Submission"]

_T = TypeVar("_T")

_STORED = f"""stored_bytes + max(
    length(spec) + length(options) + length(description) + length(outcome) - {FREE_RECORD_BYTES}, 0)"""
_UNFINISHED = "state IN ('queued', 'running')"
_QUEUED = "state = 'queued' AND owner = :owner"
_NEAR_THE_FRONT = 100


class JobStore(JobQueries):
    def __init__(
        self, folder: DataFolder, keep_seconds: float, clock: Callable[[], float] = time.time
    ) -> None:
        self._folder = folder
        self._keep_seconds = keep_seconds
        self._clock = clock
        self._usage: dict[tuple[str, State], Usage] = {}
        try:
            self._db = self._with_reserve(self._open)
            self._recover()
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise ServerError(
                f"The job records in {folder.database} cannot be opened: {cause}.", Reason.STARTUP_FAILED
            ) from error

    def close(self) -> None:
        self._db.close()

    def input_path(self, job_id: str) -> Path:
        return self._folder.inputs / _key(job_id)

    def result_path(self, job_id: str) -> Path:
        return self._folder.results / _key(job_id)

    def pieces_path(self, job_id: str) -> Path:
        return self._folder.pieces / _key(job_id)

    def count_pieces(self, job_id: str) -> int:
        """From the folder, since a kill could fall between a piece and any other note of it."""
        try:
            return sum(map(str.isdigit, os.listdir(self.pieces_path(job_id))))
        except OSError:
            return 0

    def query(self, statement: str, /, **values: Any) -> list[Row]:
        with _as_os_error():
            return self._db.execute(statement, {**values, "now": self._clock()}).fetchall()

    def counts(self) -> JobCounts:
        return JobCounts(dict(self._usage))

    def largest_input(self, owner: str) -> int:
        """Of the jobs that have not ended."""
        return int(
            self._rows("max(stored_bytes)", "ended IS NULL AND owner = :owner", owner=owner).fetchone()[0]
            or 0
        )

    def accept(self, submission: Submission, upload: Path | None) -> Record:
        """Takes the upload and queues a job, unless its idempotency key has made one: returns either."""
        self.expire()  # An expired record would still hold its key.
        where = "owner = :owner AND idempotency_key = :idempotency_key"
        if earlier := self._one(where, owner=submission.owner, idempotency_key=submission.idempotency_key):
            return earlier
        self._folder.fill_reserve()  # New work may not use the room that accepted work needs to end.
        try:
            if upload:
                publish(upload, self.input_path(submission.id))
            with self._counting("id = :id", id=submission.id), self._transaction():
                self.insert(submission)
        except OSError as error:
            _take_back(self.input_path(submission.id), error)
            raise
        (record,) = self._records("id = :id", id=submission.id)
        return record

    def start_next(self, owner: str, passed_over: Collection[str] = ()) -> Record | None:
        """Marks the first of an owner's queued jobs as running."""
        where = "state = 'queued' AND owner = :owner AND id NOT IN (SELECT value FROM json_each(:ids))"
        ids = json.dumps(list(passed_over))
        row = self._rows(
            "id, kept_pieces", f"{where} ORDER BY place LIMIT 1", owner=owner, ids=ids
        ).fetchone()
        if row is None:
            return None
        if (pieces := self.count_pieces(row["id"])) > row["kept_pieces"]:
            self.advance(row["id"])
        self._write(
            """UPDATE jobs SET state = 'running', attempts = attempts + (outcome = x''), started = :now,
                               fruitless_starts = fruitless_starts + 1, kept_pieces = :pieces
               WHERE id = :id""",
            id=row["id"],
            pieces=pieces,
        )
        return self._one("id = :id", id=row["id"])

    def advance(self, job_id: str) -> None:
        """A job that has come further for good has all its tries again."""
        self._write("UPDATE jobs SET fruitless_starts = 0, failed_tries = 0 WHERE id = :id", id=job_id)

    def describe(self, job_id: str, description: bytes) -> None:
        with (
            _as_os_error(),
            self._counting("id = :id", id=job_id),
        ):  # Not from the reserve, which is for ending a job.
            self._db.execute("UPDATE jobs SET description = ? WHERE id = ?", (description, job_id))

    def requeue(self, job_id: str, *, failed: bool = True) -> None:
        """Gives a job its old place in the queue. Unless its try `failed`, that does not count."""
        self._write(
            """UPDATE jobs SET state = 'queued', failed_tries = failed_tries + :failed,
                               fruitless_starts = max(fruitless_starts - 1, 0)
               WHERE id = :id AND state = 'running'""",
            id=job_id,
            failed=failed,
        )

    def succeed(self, job_id: str, outcome: bytes, files: Path, synced_bytes: int | None = None) -> bool:
        """Takes the folder of result files, unless the job has meanwhile been cancelled or deleted.

        With `synced_bytes`, their size, they are on disk already and need no visit each. A job with output
        URLs does not end yet: its result is kept until it has been delivered.
        """
        job = self._one("id = :id AND state = 'running'", id=job_id)
        if job is None:
            return False
        size = sum(path.stat().st_size for path in files.iterdir()) if synced_bytes is None else synced_bytes
        remove(self.result_path(job_id))  # An earlier try may have left it.
        try:
            publish(files, self.result_path(job_id), synced=synced_bytes is not None)
            if not job.asked.output_urls:
                return self.end(job_id, State.SUCCEEDED, outcome, size)
            self._write(
                """UPDATE jobs SET outcome = :outcome, stored_bytes = :size, failed_tries = 0,
                                   fruitless_starts = 0
                   WHERE id = :id""",
                id=job_id,
                outcome=outcome,
                size=size,
            )
        except OSError as error:
            _take_back(self.result_path(job_id), error)
            raise
        self._remove_work(job_id)
        return True

    def end(self, job_id: str, state: State, outcome: bytes = b"", stored_bytes: int = 0) -> bool:
        """Puts a job into a final state, unless it is in one. Its webhook is stored with that."""

        def commit() -> bool:
            with self._transaction():
                if ended := self.query(
                    f"""UPDATE jobs SET state = :state, outcome = :outcome, stored_bytes = :size,
                                        ended = :now, expires = :now + :keep
                        WHERE id = :id AND {_UNFINISHED} RETURNING length(options) AS has_options""",
                    id=job_id,
                    state=state.value,
                    outcome=outcome,
                    size=stored_bytes,
                    keep=self._keep_seconds,
                ):
                    job = ended[0]["has_options"] and self._one("id = :id", id=job_id)
                    if webhook := job and webhooks.of_end(job):
                        self.add_webhook(webhook)
            return bool(ended)

        with self._counting("id = :id", id=job_id):
            ended = self._with_reserve(commit)
        if ended:
            self._remove_work(job_id)
            if not stored_bytes:
                remove(self.result_path(job_id))
        return ended

    def delete(self, job_id: str) -> None:
        if self._write("DELETE FROM jobs WHERE id = :id", id=job_id):
            self._remove_work(job_id)
            remove(self.result_path(job_id))

    def bequeath(self, heirs: Mapping[str, str]) -> None:
        for owner, heir in heirs.items():
            if self.has_any(owner):
                with self._counting("owner IN (:owner, :heir)", owner=owner, heir=heir), self._transaction():
                    self.hand_over(owner, heir)

    def due_webhooks(self, most: int) -> list[str]:
        statement = "SELECT id FROM webhooks WHERE due <= :now ORDER BY tries, priority DESC, due LIMIT :most"
        return [row["id"] for row in self.query(statement, most=most)]

    def oldest(self) -> Record | None:
        """Of any owner."""
        return self._one("1 ORDER BY number LIMIT 1")

    def has_expired(self) -> bool:
        return self._rows("1", "expires <= :now").fetchone() is not None

    def expire(self) -> int:
        """Removes the jobs whose time has passed, and counts them."""
        now = self._clock()
        expired = self._db.execute("SELECT id FROM jobs WHERE expires <= ?", (now,)).fetchall()
        if expired:
            self._write("DELETE FROM jobs WHERE expires <= :time", among="expires <= :time", time=now)
            for (job_id,) in expired:
                remove(self.result_path(job_id))
        return len(expired)

    def _open(self) -> sqlite3.Connection:
        path = self._folder.database
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        db = sqlite3.connect(path, isolation_level=None)
        try:
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                raise ServerError(
                    f"The job records in {path} have schema version {version}, and this framescale "
                    f"knows only version {SCHEMA_VERSION}; upgrade it, or name another --data-dir.",
                    Reason.STARTUP_FAILED,
                )
            if version == 0 and (keys(self._folder.inputs) or keys(self._folder.results)):
                raise ServerError(
                    f"The job records in {path} are missing, though jobs' files are there; "
                    "restore the records, or empty the folder.",
                    Reason.STARTUP_FAILED,
                )
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA fullfsync = ON")
            db.execute("PRAGMA foreign_keys = ON")
            db.execute("PRAGMA temp_store = MEMORY")
            db.execute("PRAGMA wal_autocheckpoint = 32")  # The log stays far smaller than the reserve.
            migrate(db, version)
        except BaseException:
            db.close()
            raise
        db.row_factory = sqlite3.Row
        return db

    def _recover(self) -> None:
        sweep(self._folder.scratch)
        for folder, where in (
            (self._folder.inputs, f"{_UNFINISHED} AND outcome = x''"),
            (self._folder.pieces, f"{_UNFINISHED} AND outcome = x''"),
            (self._folder.results, "stored_bytes > 0 AND outcome != x''"),
        ):
            sweep(folder, keep={_key(job_id) for (job_id,) in self._rows("id", where)})
        # The server's own death is seldom the job's doing, so it uses up none of the job's tries.
        self._write("UPDATE jobs SET state = 'queued' WHERE state = 'running'", among="0")
        self._tally(1, "1")
        with contextlib.suppress(OSError):  # On a full disk, results can still be fetched and deleted.
            self._folder.fill_reserve()

    def _remove_work(self, job_id: str) -> None:
        remove(self.input_path(job_id))
        if (pieces := self.pieces_path(job_id)).exists():
            remove(pieces)

    def _rows(self, columns: str, where: str, **values: Any) -> sqlite3.Cursor:
        return self._db.execute(f"SELECT {columns} FROM jobs WHERE {where}", {**values, "now": self._clock()})

    def _positions(self, queued: list[Record]) -> dict[int, int]:
        """The queue is counted from its nearer end, and then only as far as these reach."""
        places, numbers = [each.place for each in queued], [each.number for each in queued]
        span = {"owner": queued[0].owner, "first": min(places), "last": max(places)}
        last = self._count(
            f"SELECT 1 FROM jobs WHERE {_QUEUED} AND place <= :last LIMIT {_NEAR_THE_FRONT}", **span
        )
        if last == _NEAR_THE_FRONT:
            behind = self._count(f"SELECT 1 FROM jobs WHERE {_QUEUED} AND place > :last", **span)
            last = max(self._usage.get((queued[0].owner, State.QUEUED), Usage()).jobs - behind, last)
        if len(queued) == 1:
            return {places[0]: max(last, 1)}
        rows = self.query(
            f"""SELECT place, behind FROM (
                    SELECT number, place, row_number() OVER (ORDER BY place DESC) - 1 AS behind
                    FROM jobs WHERE {_QUEUED} AND place BETWEEN :first AND :last
                ) AS span WHERE number BETWEEN :least AND :most""",
            **span,
            least=min(numbers),
            most=max(numbers),
        )
        return dict.fromkeys(places, 1) | {row["place"]: max(last - row["behind"], 1) for row in rows}

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with _as_os_error(), self._db:
            self._db.execute("BEGIN")
            yield

    def _write(self, statement: str, among: str = "id = :id", **values: Any) -> bool:
        """Commits one statement, which changes only rows `among` these, and tells whether it changed any."""
        values["now"] = self._clock()
        with self._counting(among, **values):
            return self._with_reserve(lambda: self._db.execute(statement, values).rowcount > 0)

    @contextlib.contextmanager
    def _counting(self, where: str, **values: Any) -> Iterator[None]:
        """Keeps the counts true through a change to these rows, without a pass over all."""
        self._tally(-1, where, **values)
        try:
            yield
        finally:
            self._tally(1, where, **values)

    def _tally(self, sign: int, where: str, **values: Any) -> None:
        rows = self._rows(f"owner, state, count(*), sum({_STORED})", f"{where} GROUP BY 1, 2", **values)
        for owner, state, jobs, size in rows.fetchall():
            before = self._usage.pop(key := (owner, State(state)), Usage())
            if (after := Usage(before.jobs + sign * jobs, before.stored_bytes + sign * size)).jobs:
                self._usage[key] = after

    def _with_reserve(self, action: Callable[[], _T]) -> _T:
        try:
            with _as_os_error():
                return action()
        except OSError:
            self._folder.give_up_reserve()
        with _as_os_error():
            return action()


def _take_back(path: Path, error: OSError) -> None:
    """Only a full disk proves that no record was written; after a failed sync, one may yet turn up."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remove(path)


def _key(job_id: str) -> str:
    return job_id.rpartition(".")[2]


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """Makes the disk's failures look the same from SQLite as from a plain file."""
    try:
        yield
    except sqlite3.OperationalError as error:
        full = error.sqlite_errorname in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
        raise OSError(errno.ENOSPC if full else errno.EIO, str(error)) from error
