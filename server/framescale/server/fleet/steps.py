"""The course of a step in the records.

Every function blocks, and all but `is_held` and `report` need the fleet's lock. Each that takes a step
changes nothing once that step is no longer its turn's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Step:
    turn: int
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


def claim(db: Transaction, owner: str, turn: int) -> Step | None:
    if not _held(db, turn) and queue.is_current(db, turn) and (first := changes.next_step(db, owner)):
        (row,) = db.query(
            """UPDATE steps SET state = 'running', turn = :turn, starts = starts + 1, frames = 0, seconds = 0
               WHERE job = :job AND piece = :piece RETURNING (kind = 'start')::int AS is_start""",
            **first,
            turn=turn,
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
        """SELECT job, kind, piece, starts, failed_tries, coalesce(:now - outage_began, 0) AS outage_seconds,
                  :now - started AS elapsed_seconds
           FROM steps JOIN jobs ON number = job WHERE turn = :turn""",
        turn=turn,
    ):
        facts = dict(row)
        return Step(turn=turn, record=db.record(facts.pop("job")), settings=db.settings, **facts)
    return None


def is_held(db: Transaction, step: Step) -> bool:
    """Whether the step is still its turn's."""
    return bool(_held(db, step.turn))


def report(db: Transaction, step: Step, progress: Progress | None) -> bool:
    """Returns `is_held`."""
    if progress and step.kind == "piece":
        statement = "UPDATE steps SET frames = :frames, seconds = :seconds WHERE turn = :turn"
        db.query(statement, turn=step.turn, frames=progress.frames, seconds=progress.position_seconds)
        progress = _progress_of_pieces(db, step.record.number)
    if progress:
        statement = (
            "UPDATE jobs SET progress = :new WHERE number = (SELECT job FROM steps WHERE turn = :turn)"
        )
        db.query(statement, turn=step.turn, new=progress.SerializeToString())
    return is_held(db, step)


def note_input(db: Transaction, step: Step, size: int, sha256: str) -> None:
    if is_held(db, step):
        db.note_input(step.record.id, size, sha256)


def spread(db: Transaction, step: Step, stored: Sequence[StoredFile], count: int, progress: bytes) -> None:
    """A step for each piece takes the place of the job's start."""
    if done := _finish(db, step):
        files.adopt(db, done["job"], stored)
        db.query("UPDATE jobs SET progress = :new WHERE number = :job", job=done["job"], new=progress)
        changes.add_steps(db, done["job"], "piece", count)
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
    if held := _held(db, step.turn):
        files.release(db, [held["job"]])
        db.query("UPDATE jobs SET progress = '' WHERE number = :job", job=held["job"])
        db.note_input(step.record.id, size, sha256)


def keep_result(
    db: Transaction, step: Step, stored: Sequence[StoredFile], outcome: bytes, growth: int
) -> bool:
    """Whether the step is now to deliver it. A result that the quota has no room for is parked."""
    if not (held := _held(db, step.turn)) or held["kind"] == "deliver":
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


def end(db: Transaction, step: Step, state: State, outcome: bytes) -> bool:
    """With no result to keep."""
    if held := _held(db, step.turn):
        changes.end(db, step.record.id, state, outcome)
    return bool(held)


def retry(db: Transaction, step: Step) -> None:
    """After a try that failed."""
    statement = "UPDATE steps SET failed_tries = failed_tries + 1, starts = starts - 1 WHERE turn = :turn"
    db.query(statement, turn=step.turn)
    give_back(db, "turn = :turn", turn=step.turn)


def delay(db: Transaction, step: Step, seconds: float, sentence: str, outage_seconds: float | None) -> None:
    """It uses up no try, and the owner's other steps go ahead meanwhile."""
    for row in db.query(
        """UPDATE steps SET state = 'delayed', turn = NULL, due = :now + :seconds, starts = starts - 1,
                            outage_began = :now - :outage::float8
           WHERE turn = :turn RETURNING job, kind, owner""",
        turn=step.turn,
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


def _held(db: Transaction, turn: int) -> Row | None:
    return next(iter(db.query("SELECT job, kind, owner FROM steps WHERE turn = :turn", turn=turn)), None)


def _finish(db: Transaction, step: Step) -> Row | None:
    rows = db.query("DELETE FROM steps WHERE turn = :turn RETURNING job, owner", turn=step.turn)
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
