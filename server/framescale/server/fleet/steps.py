"""The course of a step in the records.

Every function blocks, and all but `report` and those that only read need the fleet's lock. Each that takes a
step changes nothing once that step is no longer held by its claim.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from framescale.server.fleet import changes, files, queue
from framescale.server.fleet.files import StoredFile
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.queries import Row
from framescale.server.jobs.records import Record, State
from framescale.server.jobs.setbacks import WAITS_FOR_QUOTA
from framescale.server.ledger import JobLimits
from framescale.server.settings import Settings
from framescale.v1.video_pb2 import Progress

_NEARLY_ALL = 0.999
_HELD = "turn = :turn AND token = :token"


@dataclass(frozen=True)
class Step:
    turn: int
    token: str
    """The name of this claim on the step, which no other claim ever has."""
    kind: str
    piece: int
    starts: int
    failed_tries: int
    outage_seconds: float
    """For how long one of its job's URLs has been away."""
    elapsed_seconds: float
    """Since its job started."""
    record: Record
    settings: Settings

    @property
    def claim(self) -> dict[str, Any]:
        """The values that `_HELD` needs."""
        return {"turn": self.turn, "token": self.token}


def claim(db: Transaction, owner: str, turn: int, token: str) -> Step | None:
    """Take the owner's first step. A repeat with the same token returns the same step."""
    is_used = db.query("SELECT 1 FROM steps WHERE turn = :turn", turn=turn)
    if not is_used and queue.is_current(db, turn) and (first := changes.next_step(db, owner)):
        (row,) = db.query(
            """UPDATE steps SET state = 'running', turn = :turn, token = :token, starts = starts + 1,
                                frames = 0, seconds = 0
               WHERE job = :job AND piece = :piece RETURNING (kind = 'start')::int AS is_start""",
            **first,
            turn=turn,
            token=token,
        )
        db.query(
            """UPDATE jobs SET state = 'running', waiting_for = '', attempts = attempts + :is_start,
                               started = CASE :is_start WHEN 1 THEN :now ELSE started END
               WHERE number = :job""",
            **row,
            job=first["job"],
        )
    changes.offer(db, owner)
    for row in db.query(
        f"""SELECT job, kind, piece, starts, failed_tries, coalesce(:now - outage_began, 0) AS outage_seconds,
                  :now - started AS elapsed_seconds
           FROM steps JOIN jobs ON number = job WHERE {_HELD}""",
        turn=turn,
        token=token,
    ):
        facts = dict(row)
        return Step(turn=turn, token=token, record=db.record(facts.pop("job")), settings=db.settings, **facts)
    return None


def is_held(db: Transaction, step: Step) -> bool:
    """Return whether the step is still held by its claim."""
    return bool(_held(db, step))


def report(db: Transaction, step: Step, progress: Progress | None) -> bool:
    """Returns `is_held`."""
    if progress and step.kind == "piece":
        statement = f"UPDATE steps SET frames = :frames, seconds = :seconds WHERE {_HELD}"
        db.query(statement, **step.claim, frames=progress.frames, seconds=progress.position_seconds)
        progress = _progress_of_pieces(db, step.record.number)
    if progress:
        statement = f"UPDATE jobs SET progress = :new WHERE number = (SELECT job FROM steps WHERE {_HELD})"
        db.query(statement, **step.claim, new=progress.SerializeToString())
    return is_held(db, step)


def note_input(db: Transaction, step: Step, size: int, sha256: str) -> None:
    if is_held(db, step):
        db.note_input(step.record.id, size, sha256)


def spread(db: Transaction, step: Step, stored: Sequence[StoredFile], count: int, progress: bytes) -> None:
    """Put a step for each piece in place of the job's start. With no pieces, the join does all the work."""
    if done := _finish(db, step):
        files.adopt(db, done["job"], stored)
        db.query("UPDATE jobs SET progress = :new WHERE number = :job", job=done["job"], new=progress)
        changes.add_steps(db, done["job"], "piece" if count else "join", count or 1)
        changes.offer(db, done["owner"])


def keep_piece(db: Transaction, step: Step, stored: Sequence[StoredFile], progress: Progress) -> None:
    """After a piece that could not be made, or one too many for the limits, the rest is left to the join."""
    if not (done := _finish(db, step)):
        return
    files.adopt(db, job := done["job"], stored)
    (sums,) = db.query(
        """UPDATE jobs SET piece_frames = piece_frames + :frames, piece_seconds = piece_seconds + :seconds,
                           piece_bytes = piece_bytes + :size
           WHERE number = :job RETURNING piece_bytes""",
        job=job,
        frames=progress.frames,
        seconds=progress.position_seconds,
        size=sum(each.size for each in stored),
    )
    most_bytes = min(db.settings.max_output_bytes, db.settings.max_stored_bytes)
    goes_on = stored and sums["piece_bytes"] <= most_bytes
    if not goes_on:
        db.query("DELETE FROM steps WHERE job = :job", job=job)
    whole = _progress_of_pieces(db, job).SerializeToString() if goes_on else b""
    db.query("UPDATE jobs SET progress = :new WHERE number = :job", job=job, new=whole)
    if not db.query("SELECT 1 FROM steps WHERE job = :job LIMIT 1", job=job):
        changes.add_steps(db, job, "join")
    changes.offer(db, done["owner"])


def discard_pieces(db: Transaction, step: Step, size: int, sha256: str) -> None:
    """The video at the job's URL is now this one, and not the one that was cut."""
    if held := _held(db, step):
        files.release(db, [held["job"]])
        db.query("UPDATE jobs SET progress = '' WHERE number = :job", job=held["job"])
        db.note_input(step.record.id, size, sha256)


def release_pieces(db: Transaction, step: Step) -> None:
    """Give up a job's pieces, to make room for its result."""
    if held := _held(db, step):
        files.release(db, [held["job"]], but=files.INPUT)


def keep_result(
    db: Transaction, step: Step, stored: Sequence[StoredFile], outcome: bytes, growth: int
) -> bool:
    """Whether the step is now to deliver it. A result that the quota has no room for is parked."""
    if not (held := _held(db, step)) or held["kind"] == "deliver":
        return bool(held)
    files.release(db, [job := held["job"]])
    files.adopt(db, job, stored)
    if growth:
        admit_parked(db)  # Or a caller who fetches and deletes in order could wait for ever.
    if not growth or JobLimits(db.settings).settle(db.counts()).quota.has_room(held["owner"], growth):
        return _admit(db, step.record, outcome, stored[0].size)
    statement = "UPDATE jobs SET outcome = :outcome, waiting_for = :sentence WHERE number = :job"
    db.query(statement, job=job, outcome=outcome, sentence=WAITS_FOR_QUOTA)
    statement = "UPDATE steps SET state = 'parked', turn = NULL, growth = :growth WHERE job = :job"
    db.query(statement, job=job, growth=growth)
    changes.offer(db, held["owner"])
    return False


def admit_parked(db: Transaction) -> int:
    """The results that now fit, oldest first. Where nothing else can go on, waiting inputs do not count."""
    admitted = 0
    for row in db.query("SELECT job, owner, growth FROM steps WHERE state = 'parked' ORDER BY job"):
        counts = db.counts()
        quota = JobLimits(db.settings).settle(counts).quota
        has_room = quota.has_room(row["owner"], row["growth"])
        if not has_room and _has_other_work(db):
            continue
        record = db.record(row["job"])
        inputs = counts.bytes_of(State.QUEUED, State.RUNNING).total() - record.stored_input_bytes
        if has_room or quota.total - inputs + row["growth"] <= quota.limit():
            (result,) = files.of_job(db, record.id, [files.RESULT])
            if _admit(db, record, record.outcome, result.size):
                give_back(db, "job = :job", job=record.number)
            admitted += 1
    return admitted


def end(db: Transaction, step: Step, state: State, outcome: bytes, *, keeps_files: bool = False) -> bool:
    """End the step's job with no result to keep, and return whether the step was still held."""
    if held := _held(db, step):
        changes.end(db, step.record.id, state, outcome, keeps_files=keeps_files)
    return bool(held)


def begin_delivery(db: Transaction, step: Step) -> bool:
    """Note that this claim may write the job's URLs from now on, and return whether the step is held."""
    if held := _held(db, step):
        statement = "UPDATE jobs SET deliverers = array_remove(deliverers, :token) || :token::text"
        db.query(f"{statement} WHERE number = :job", job=held["job"], token=step.token)
    return bool(held)


def is_last_deliverer(db: Transaction, step: Step) -> bool:
    """Return whether no later claim is delivering the job, or has delivered it."""
    where = "id = :id AND state != 'succeeded' AND deliverers[cardinality(deliverers)] = :token"
    return bool(db.query(f"SELECT 1 FROM jobs WHERE {where}", id=step.record.id, token=step.token))


def end_delivery(db: Transaction, step: Step) -> bool:
    """Note that this claim writes no more, and return whether the job is over and nobody can deliver it."""
    rows = db.query(
        """UPDATE jobs SET deliverers = array_remove(deliverers, :token)
           WHERE id = :id AND :token = ANY(deliverers)
           RETURNING deliverers = '{}' AND state IN ('failed', 'cancelled') AS is_over""",
        id=step.record.id,
        token=step.token,
    )
    return any(row["is_over"] for row in rows)


def retry(db: Transaction, step: Step) -> None:
    """After a try that failed."""
    statement = f"UPDATE steps SET failed_tries = failed_tries + 1, starts = starts - 1 WHERE {_HELD}"
    db.query(statement, **step.claim)
    give_back(db, _HELD, **step.claim)


def delay(db: Transaction, step: Step, seconds: float, sentence: str, outage_seconds: float | None) -> None:
    """It uses up no try, and the owner's other steps go ahead meanwhile."""
    for row in db.query(
        f"""UPDATE steps SET state = 'delayed', turn = NULL, due = :now + :seconds, starts = starts - 1,
                            outage_began = :now - :outage::float8
           WHERE {_HELD} RETURNING job, kind, owner""",
        **step.claim,
        seconds=seconds,
        outage=outage_seconds,
    ):
        statement = "UPDATE jobs SET waiting_for = :sentence WHERE number = :job"
        db.query(statement, job=row["job"], sentence=sentence.replace("\0", ""))
        _queue_again(db, [row])


def take_back(db: Transaction) -> int:
    """The steps whose turns are gone. Returns how many."""
    is_gone = "NOT EXISTS (SELECT 1 FROM procrastinate_jobs WHERE id = turn)"
    return len(give_back(db, f"state = 'running' AND {is_gone}"))


def give_back(db: Transaction, where: str, **values: object) -> list[Row]:
    """These steps wait again, in their old places."""
    statement = f"UPDATE steps SET state = 'waiting', turn = NULL WHERE {where} RETURNING job, kind, owner"
    _queue_again(db, rows := db.query(statement, **values))
    return rows


def _queue_again(db: Transaction, steps: Sequence[Row]) -> None:
    if unstarted := [each["job"] for each in steps if each["kind"] == "start"]:
        db.query("UPDATE jobs SET state = 'queued', progress = '' WHERE number = ANY(:jobs)", jobs=unstarted)
    for owner in {each["owner"] for each in steps}:
        changes.offer(db, owner)


def _admit(db: Transaction, job: Record, outcome: bytes, size: int) -> bool:
    """The result counts against the quota from now on. Returns whether it has yet to be delivered."""
    if not job.asked.output_urls:
        changes.end(db, job.id, State.SUCCEEDED, outcome, size)
        return False
    statement = (
        "UPDATE jobs SET outcome = :outcome, stored_bytes = :size, waiting_for = '' WHERE number = :job"
    )
    db.query(statement, job=job.number, outcome=outcome, size=size)
    statement = "UPDATE steps SET kind = 'deliver', starts = 1, failed_tries = 0, outage_began = NULL"
    db.query(f"{statement} WHERE job = :job", job=job.number)
    return True


def _has_other_work(db: Transaction) -> bool:
    is_running = db.query("SELECT 1 FROM steps WHERE state = 'running' LIMIT 1")
    return bool(is_running) or any(changes.next_step(db, owner) for owner in changes.busy_owners(db))


def _held(db: Transaction, step: Step) -> Row | None:
    return next(iter(db.query(f"SELECT job, kind, owner FROM steps WHERE {_HELD}", **step.claim)), None)


def _finish(db: Transaction, step: Step) -> Row | None:
    rows = db.query(f"DELETE FROM steps WHERE {_HELD} RETURNING job, owner", **step.claim)
    return rows[0] if rows else None


def _progress_of_pieces(db: Transaction, job: int) -> Progress:
    """The job's start has left the total."""
    whole = Progress()
    for row in db.query(
        """SELECT progress, :now - started AS elapsed,
                  piece_frames + coalesce(sum(frames), 0)::bigint AS frames,
                  piece_seconds + coalesce(sum(seconds), 0) AS seconds
           FROM jobs LEFT JOIN steps ON job = number AND steps.state = 'running'
           WHERE number = :job GROUP BY number""",
        job=job,
    ):
        whole.ParseFromString(row["progress"])
        whole.frames, whole.position_seconds = row["frames"], row["seconds"]
        whole.elapsed_seconds = row["elapsed"]
    if whole.total_frames and whole.frames:
        whole.fraction = min(whole.frames / whole.total_frames, _NEARLY_ALL)
        whole.remaining_seconds = whole.elapsed_seconds * (1 / whole.fraction - 1)
    return whole
