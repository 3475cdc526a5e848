"""How a job enters the fleet, ends and goes. Every function blocks, and needs the fleet's lock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from framescale.server.fleet import files, queue
from framescale.server.fleet.files import StoredFile
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs import webhooks
from framescale.server.jobs.records import Record, State, Submission, Webhook
from framescale.server.ledger import JobLimits

_MOST_PARKED, _MOST_DELAYED = 2, 8
"""An owner's jobs stop starting once so many results wait for the quota, or so many joins for a URL.

Both hold objects that the quota does not count.
"""


def accept(db: Transaction, job: Submission, stored: Sequence[StoredFile]) -> Record:
    """Its server has checked the limits, but cannot have known what the others were taking."""
    if earlier := db.find(job.owner, job.idempotency_key):
        return earlier
    free_key(db, job)
    limits = JobLimits(db.settings).settle(db.counts())
    for resource, amount in ((limits.queued, 1), (limits.kept, 1), (limits.quota, job.stored_input_bytes)):
        if amount:
            resource.check(job.owner, amount)
    number = db.insert(job)
    files.adopt(db, number, stored)
    add_steps(db, number, "start")
    offer(db, job.owner)
    return db.record(number)


def free_key(db: Transaction, job: Submission) -> None:
    """An expired record would still hold it."""
    where = "owner = :owner AND idempotency_key = :idempotency_key AND expires <= :now"
    remove(db, where, owner=job.owner, idempotency_key=job.idempotency_key)


def add_steps(db: Transaction, job: int, kind: str, count: int = 1) -> None:
    db.query(
        """INSERT INTO steps (job, piece, kind, owner, place)
           SELECT number, piece, :kind, owner, place FROM jobs, generate_series(0, :last) AS piece
           WHERE number = :job""",
        job=job,
        kind=kind,
        last=count - 1,
    )


def next_step(db: Transaction, owner: str) -> Mapping[str, int] | None:
    """The `job` and `piece` of the owner's step that is to run first."""
    (held,) = db.query(
        """SELECT count(*) FILTER (WHERE state = 'parked') AS parked,
                  count(*) FILTER (WHERE state = 'delayed' AND kind = 'join') AS delayed
           FROM steps WHERE state IN ('parked', 'delayed') AND kind != 'deliver' AND owner = :owner""",
        owner=owner,
    )
    kinds = (
        "AND kind != 'start'" if held["parked"] >= _MOST_PARKED or held["delayed"] >= _MOST_DELAYED else ""
    )
    statement = f"SELECT job, piece FROM steps WHERE state = 'waiting' AND owner = :owner {kinds}"
    return next(iter(db.query(f"{statement} ORDER BY place, piece LIMIT 1", owner=owner)), None)


def largest_input(db: Transaction) -> int:
    """Return the size of the largest upload whose job has not ended."""
    statement = "SELECT max(stored_bytes) AS size FROM jobs WHERE number IN (SELECT job FROM steps)"
    return int(db.query(statement)[0]["size"] or 0)


def busy_owners(db: Transaction) -> list[str]:
    statement = "SELECT DISTINCT owner FROM usage WHERE records > 0 AND state IN ('queued', 'running')"
    return [row["owner"] for row in db.query(statement)]


def offer(db: Transaction, owner: str) -> None:
    """Gives an owner who has a step waiting a turn, ahead of those who have more steps running."""
    if next_step(db, owner):
        statement = "SELECT count(*) AS n FROM steps WHERE state = 'running' AND owner = :owner"
        queue.defer_turn(db, owner, -db.query(statement, owner=owner)[0]["n"])


def describe(db: Transaction, job_id: str, description: bytes) -> None:
    db.query(
        "UPDATE jobs SET description = :new WHERE id = :id AND ended IS NULL", id=job_id, new=description
    )


def end(
    db: Transaction,
    job_id: str,
    state: State,
    outcome: bytes = b"",
    stored_bytes: int = 0,
    *,
    keeps_files: bool = False,
) -> None:
    """Put a job into a final state, unless it is in one. Its webhook is stored with that.

    With `keeps_files`, all its objects stay until its record goes.
    """
    for row in db.query(
        """UPDATE jobs SET state = :state, outcome = :outcome, stored_bytes = :size, ended = :now,
                           expires = :now + :keep, progress = '', waiting_for = ''
           WHERE id = :id AND ended IS NULL RETURNING number, owner, length(options) AS has_options""",
        id=job_id,
        state=state.value,
        outcome=outcome,
        size=stored_bytes,
        keep=db.settings.result_ttl_seconds,
    ):
        db.query("DELETE FROM steps WHERE job = :job", job=row["number"])
        if not keeps_files:
            files.release(db, [row["number"]], but=files.RESULT if stored_bytes else "")
        if row["has_options"] and (webhook := webhooks.of_end(db.record(row["number"]))):
            add_webhook(db, webhook)
        offer(db, row["owner"])


def add_webhook(db: Transaction, webhook: Webhook) -> None:
    queue.defer_webhook(db, webhook.id, db.add_webhook(webhook))


def remove(db: Transaction, where: str, /, **values: object) -> int:
    """Jobs with all that they have. Returns how many."""
    gone = [row["number"] for row in db.query(f"DELETE FROM jobs WHERE {where} RETURNING number", **values)]
    if gone:
        files.release(db, gone)
    return len(gone)


def bequeath(db: Transaction, heirs: Mapping[str, str]) -> None:
    for owner, heir in heirs.items():
        if db.has_any(owner):
            db.hand_over(owner, heir)
            db.query("UPDATE steps SET owner = :heir WHERE owner = :owner", owner=owner, heir=heir)
            offer(db, heir)
