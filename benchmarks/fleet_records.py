"""What a fleet's database takes to accept, claim and list jobs, with 1,000 records and with 100,000.

All are one owner's, and either a tenth or all of them are queued. These are the transactions alone, as a
server or a worker makes them, on a PostgreSQL on this machine that waits for its disk. Last, several
processes take short jobs through all of theirs, to show how many a second the fleet's lock lets through.
"""

from __future__ import annotations

import contextlib
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from benchmarks.timing import cpu_name
from framescale.server.fleet import changes, files, schema, steps
from framescale.server.fleet.database import Database
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.folder import new_key
from framescale.server.jobs.records import JobFilter, State, Submission
from framescale.server.settings import Settings
from tests.fleet.database import running_postgres

_SIZES, _ROUNDS, _PAGE = (1000, 100_000), 100, 50
_PROCESSES, _SECONDS = 4, 10
_OWNER, _NEWEST = "me", 1 << 62


class Records:
    def __init__(self, url: str) -> None:
        self.url = url
        self.db = db = Transaction(Database(url).connect(), Settings(max_queued_jobs=10**6))
        schema.set_up(db.connection)
        (self._worker,) = db.query("SELECT * FROM procrastinate_register_worker_v1()")

    def fill(self, count: int, queued: int) -> None:
        """Every 20th of the oldest 1,000 has a rare label and, unless it is queued, has failed."""
        self.db.query(
            """INSERT INTO jobs (id, owner, idempotency_key, spec, options, priority, input_bytes,
                                 input_sha256, state, stored_bytes, created, ended, expires)
               SELECT md5(n::text), :owner, md5(n::text)::bytea, repeat('s', 200)::bytea, '', 0, 1, '',
                      CASE WHEN n > :ended THEN 'queued' WHEN n <= 1000 AND mod(n, 20) = 0 THEN 'failed'
                           ELSE 'succeeded' END,
                      1, :now, CASE WHEN n <= :ended THEN :now END, CASE WHEN n <= :ended THEN :now + 1e6 END
               FROM generate_series(1, :count) AS n""",
            owner=_OWNER,
            count=count,
            ended=count - queued,
        )
        for statement in (
            """INSERT INTO steps (job, kind, owner, place)
               SELECT number, 'start', owner, place FROM jobs WHERE state = 'queued'""",
            """INSERT INTO labels SELECT owner, 'batch=' || (number <= 1000 AND mod(number, 20) = 0), number
               FROM jobs""",
            "INSERT INTO objects SELECT id, number, 0 FROM jobs",
            "INSERT INTO files SELECT number, 'input', id, 0, 1, '' FROM jobs",
            "VACUUM ANALYZE",  # As autovacuum would have, while they came.
        ):
            self.db.query(statement)
        self._middle = count // 2

    def submit(self) -> None:
        job = Submission(f"fleet.{new_key()}", _OWNER, new_key(), bytes(200), 1, "")
        self.db.find(job.owner, job.idempotency_key)
        stored = self._written(files.INPUT)
        with self.db.locked():
            changes.accept(self.db, job, stored)

    def claim(self) -> None:
        self._step = None
        fetch = "SELECT id FROM procrastinate_fetch_job_v2('{turns}', :worker_id) WHERE id IS NOT NULL"
        for turn in self.db.query(fetch, **self._worker):
            with self.db.locked():
                self._step = steps.claim(self.db, _OWNER, turn["id"], new_key())

    def finish(self) -> bool:
        if step := self._step:
            with self.db.locked():
                changes.describe(self.db, step.record.id, bytes(500))
            stored = self._written(files.RESULT)
            with self.db.locked():
                steps.keep_result(self.db, step, stored, bytes(300), 1)
            self.db.query("SELECT procrastinate_finish_job_v1(:turn, 'succeeded', true)", turn=step.turn)
        return bool(step)

    def operations(self) -> dict[str, Callable[[], object]]:
        def page(before: int = _NEWEST, **wanted: tuple) -> Callable[[], object]:
            return lambda: self.db.page(_OWNER, before, _PAGE, wanted=JobFilter(**wanted))

        return {
            "submit": self.submit,
            "claim": self.claim,
            "finish": self.finish,
            "list the first page": page(),
            "list a page halfway": page(self._middle),
            "list a rare label": page(labels=("batch=true",)),
            "list a rare state": page(states=(State.FAILED,)),
        }

    def _written(self, name: str) -> list[files.StoredFile]:
        files.register(self.db, key := new_key())
        return [files.StoredFile(name, key, 0, 1, "")]


def compare(fleets: list[Records]) -> None:
    times: dict[str, list[list[float]]] = {}
    for _ in range(_ROUNDS):
        for place, records in enumerate(fleets):
            for name, operation in records.operations().items():
                began = time.perf_counter()
                operation()
                times.setdefault(name, [[] for _ in fleets])[place].append(time.perf_counter() - began)
    for name, both in times.items():
        few, many = (1000 * statistics.median(each) for each in both)
        print(f"  {name:22}{few:6.2f} ms {many:6.2f} ms {many / few:6.2f} times")


def churn(url: str) -> int:
    records, deadline, finished = Records(url), time.monotonic() + _SECONDS, 0
    with contextlib.closing(records.db.connection):
        while time.monotonic() < deadline:
            records.submit()
            records.claim()
            finished += records.finish()
    return finished


def main() -> None:
    print(cpu_name())
    with running_postgres(durable=True) as postgres:
        for title, share in (("A tenth queued", 10), ("All queued", 1)):
            fleets = [Records(postgres.new_database()) for _ in _SIZES]
            for records, count in zip(fleets, _SIZES, strict=True):
                records.fill(count, count // share)
            print(f"{title:24}{_SIZES[0]:9,} {_SIZES[1]:9,}")
            compare(fleets)
        with ProcessPoolExecutor(_PROCESSES) as pool:
            finished = sum(pool.map(churn, [fleets[-1].url] * _PROCESSES))
        print(f"{_PROCESSES} processes take {finished / _SECONDS:.0f} jobs a second through the records")


if __name__ == "__main__":
    main()
