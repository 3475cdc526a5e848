"""The records of jobs, in SQLite, and the order in which they and their files reach the disk.

One rule keeps every accepted job through a crash at any point: a file is on disk before the record that needs
it is committed, and is removed only after the record that no longer needs it is. A crash can then leave a
file too many, which the next start sweeps up, but never one too few.

Every method blocks, and all must be called from one thread.
"""

from __future__ import annotations

import contextlib
import enum
import errno
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from framescale.errors import Reason, ServerError
from framescale.server.jobs.folder import DataFolder, keys, sweep
from framescale.storage import publish, remove

SCHEMA_VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,  -- the order of acceptance
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    idempotency_key TEXT,
    spec BLOB NOT NULL,
    input_bytes INTEGER NOT NULL,
    input_sha256 TEXT NOT NULL,
    state TEXT NOT NULL,
    stored_bytes INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    failed_tries INTEGER NOT NULL DEFAULT 0,
    created REAL NOT NULL,
    started REAL,
    ended REAL,
    expires REAL,
    description BLOB NOT NULL DEFAULT x'',
    outcome BLOB NOT NULL DEFAULT x'',
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX jobs_by_state ON jobs (state, number, stored_bytes);
CREATE INDEX jobs_by_owner ON jobs (owner, number);
CREATE INDEX jobs_by_expiry ON jobs (expires);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""

_T = TypeVar("_T")


class State(enum.StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def final(self) -> bool:
        return self not in (State.QUEUED, State.RUNNING)


@dataclass(frozen=True)
class Submission:
    id: str
    owner: str
    idempotency_key: str | None
    spec: bytes
    input_bytes: int
    input_sha256: str


@dataclass(frozen=True)
class Record(Submission):
    number: int
    state: State
    attempts: int
    failed_tries: int
    created: float
    started: float | None
    ended: float | None
    expires: float | None
    description: bytes
    """What the input is and the outputs will be, serialised."""
    outcome: bytes
    """The serialised result or error."""
    queue_position: int


@dataclass(frozen=True)
class JobCounts:
    jobs: Mapping[State, int]
    stored_bytes: int
    largest_input_bytes: int


_SELECT = "SELECT {}, {} FROM jobs".format(
    ", ".join(field.name for field in fields(Record) if field.name != "queue_position"),
    """CASE state WHEN 'queued'
         THEN (SELECT count(*) FROM jobs AS ahead
               WHERE ahead.state = 'queued' AND ahead.number <= jobs.number)
         ELSE 0 END AS queue_position""",
)
# A job is gone at its stated time, whenever its files are swept up.
_LIVE = "(expires IS NULL OR expires > :now)"


class JobStore:
    def __init__(
        self, folder: DataFolder, keep_seconds: float, clock: Callable[[], float] = time.time
    ) -> None:
        self._folder = folder
        self._keep_seconds = keep_seconds
        self._clock = clock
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

    def get(self, owner: str, job_id: str) -> Record | None:
        return self._one(f"id = :id AND owner = :owner AND {_LIVE}", id=job_id, owner=owner)

    def find(self, owner: str, idempotency_key: str | None) -> Record | None:
        return self._one(
            f"owner = :owner AND idempotency_key = :key AND {_LIVE}", owner=owner, key=idempotency_key
        )

    def page(self, owner: str, before: int, size: int) -> list[Record]:
        """The owner's jobs with a number below `before`, newest first."""
        where = f"owner = :owner AND number < :before AND {_LIVE} ORDER BY number DESC LIMIT :size"
        return self._all(where, owner=owner, before=before, size=size)

    def counts(self) -> JobCounts:
        rows = self._db.execute(
            "SELECT state, count(*), sum(stored_bytes), max(stored_bytes) FROM jobs GROUP BY state"
        ).fetchall()
        return JobCounts(
            jobs=dict.fromkeys(State, 0) | {State(state): count for state, count, _, _ in rows},
            stored_bytes=sum(size for _, _, size, _ in rows),
            largest_input_bytes=max(
                (most for state, _, _, most in rows if not State(state).final), default=0
            ),
        )

    def accept(self, submission: Submission, upload: Path) -> Record:
        """Takes the upload and queues a job, unless its idempotency key has made one: returns either."""
        self.expire()  # An expired record would still hold its key.
        where = "owner = :owner AND idempotency_key = :idempotency_key"
        if earlier := self._one(where, **vars(submission)):
            return earlier
        self._folder.fill_reserve()  # New work may not use the room that accepted work needs to end.
        try:
            publish(upload, self.input_path(submission.id))
            with _as_os_error():
                self._db.execute(
                    """INSERT INTO jobs (id, owner, idempotency_key, spec, input_bytes, input_sha256, state,
                                         stored_bytes, created)
                       VALUES (:id, :owner, :idempotency_key, :spec, :input_bytes, :input_sha256, 'queued',
                               :input_bytes, :now)""",
                    {**vars(submission), "now": self._clock()},
                )
        except OSError as error:
            _take_back(self.input_path(submission.id), error)
            raise
        return self._all("id = :id", id=submission.id)[0]

    def start_next(self) -> Record | None:
        """Marks the oldest queued job as running."""
        record = self._one("state = 'queued' ORDER BY number LIMIT 1")
        if record is None:
            return None
        self._write(
            "UPDATE jobs SET state = 'running', attempts = attempts + 1, started = :now WHERE id = :id",
            id=record.id,
        )
        return self._one("id = :id", id=record.id)

    def describe(self, job_id: str, description: bytes) -> None:
        with _as_os_error():  # Not from the reserve, which is for ending a job.
            self._db.execute("UPDATE jobs SET description = ? WHERE id = ?", (description, job_id))

    def requeue(self, job_id: str) -> None:
        """Gives a job whose try has failed its old place in the queue."""
        self._write(
            """UPDATE jobs SET state = 'queued', failed_tries = failed_tries + 1
               WHERE id = :id AND state = 'running'""",
            id=job_id,
        )

    def succeed(self, job_id: str, outcome: bytes, files: Path) -> bool:
        """Takes the folder of result files, unless the job has meanwhile been cancelled or deleted."""
        if not self._one("id = :id AND state = 'running'", id=job_id):
            return False
        size = sum(path.stat().st_size for path in files.iterdir())
        remove(self.result_path(job_id))  # An earlier try may have left it.
        try:
            publish(files, self.result_path(job_id))
            return self.end(job_id, State.SUCCEEDED, outcome, size)
        except OSError as error:
            _take_back(self.result_path(job_id), error)
            raise

    def end(self, job_id: str, state: State, outcome: bytes = b"", stored_bytes: int = 0) -> bool:
        """Puts a job into a final state, unless it is in one."""
        ended = self._write(
            """UPDATE jobs SET state = :state, outcome = :outcome, stored_bytes = :size, ended = :now,
                               expires = :now + :keep
               WHERE id = :id AND state IN ('queued', 'running')""",
            id=job_id,
            state=state.value,
            outcome=outcome,
            size=stored_bytes,
            keep=self._keep_seconds,
        )
        if ended:
            remove(self.input_path(job_id))
        return ended

    def delete(self, job_id: str) -> None:
        if self._write("DELETE FROM jobs WHERE id = :id", id=job_id):
            remove(self.input_path(job_id))
            remove(self.result_path(job_id))

    def has_expired(self) -> bool:
        return self._one("expires <= :now LIMIT 1") is not None

    def expire(self) -> int:
        """Removes the jobs whose time has passed, and counts them."""
        now = self._clock()
        expired = self._db.execute("SELECT id FROM jobs WHERE expires <= ?", (now,)).fetchall()
        if expired:
            self._write("DELETE FROM jobs WHERE expires <= :time", time=now)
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
            db.execute("PRAGMA temp_store = MEMORY")
            db.execute("PRAGMA wal_autocheckpoint = 32")  # The log stays far smaller than the reserve.
            if version == 0:
                db.executescript(_SCHEMA)
        except BaseException:
            db.close()
            raise
        db.row_factory = sqlite3.Row
        return db

    def _recover(self) -> None:
        sweep(self._folder.scratch)
        for folder, states in (
            (self._folder.inputs, "'queued', 'running'"),
            (self._folder.results, "'succeeded'"),
        ):
            rows = self._db.execute(f"SELECT id FROM jobs WHERE state IN ({states})")
            sweep(folder, keep={_key(job_id) for (job_id,) in rows})
        # The server's own death is not the job's doing, so it uses up none of the job's tries.
        self._write("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        with contextlib.suppress(OSError):  # On a full disk, results can still be fetched and deleted.
            self._folder.fill_reserve()

    def _one(self, where: str, **values: Any) -> Record | None:
        return next(iter(self._all(where, **values)), None)

    def _all(self, where: str, **values: Any) -> list[Record]:
        rows = self._db.execute(f"{_SELECT} WHERE {where}", {**values, "now": self._clock()})
        return [Record(**{**row, "state": State(row["state"])}) for row in rows]

    def _write(self, statement: str, **values: Any) -> bool:
        """Commits one statement, and tells whether it changed anything."""
        values["now"] = self._clock()
        return self._with_reserve(lambda: self._db.execute(statement, values).rowcount > 0)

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
