"""What keeps a job through any order of events, tried one transaction at a time on a real database."""

import contextlib
import random

import pytest

from framescale.errors import FramescaleError
from framescale.server.fleet import changes, files, queue, schema, steps
from framescale.server.fleet.database import Database
from framescale.server.fleet.files import StoredFile
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.folder import new_key
from framescale.server.jobs.records import State, Submission, Webhook
from framescale.server.settings import Settings
from framescale.v1.jobs_pb2 import JobOptions
from framescale.v1.video_pb2 import Progress


@pytest.fixture
def db(postgres):
    with contextlib.closing(Database(postgres.new_database()).connect()) as connection:
        schema.set_up(connection)
        yield Transaction(connection, Settings(max_queued_jobs=20))


def written(db, name):
    files.register(db, key := new_key())
    return [StoredFile(name, key, 0, 5, "sum")]


def accept(db, owner="me"):
    job = Submission(f"fleet.{new_key()}", owner, None, b"spec", 5, "sum")
    return changes.accept(db, job, written(db, files.INPUT))


def take_turn(db):
    """As a new worker of Procrastinate's does."""
    (worker,) = db.query("SELECT * FROM procrastinate_register_worker_v1()")
    (turn,) = db.query("SELECT * FROM procrastinate_fetch_job_v2('{turns}', :worker_id)", **worker)
    return steps.claim(db, turn["args"]["subject"], turn["id"], new_key())


def fall_silent(db):
    db.query("UPDATE procrastinate_workers SET last_heartbeat = to_timestamp(0)")
    queue.recover_stalled(db, silent_since=1)
    return steps.take_back(db)


def test_a_worker_that_wakes_up_changes_nothing(db):
    job = accept(db)
    old = take_turn(db)
    assert fall_silent(db) == 1
    new = take_turn(db)
    before = [db.query(f"SELECT * FROM {table}") for table in ("jobs", "steps", "files")]
    assert steps.claim(db, "me", old.turn, old.token) is None
    assert not steps.report(db, old, Progress(frames=7))
    assert not steps.keep_result(db, old, written(db, files.RESULT), b"old", 0)
    assert not steps.end(db, old, State.FAILED, b"old")
    steps.spread(db, old, written(db, "settings"), 3, b"")
    steps.keep_piece(db, old, written(db, "0"), Progress())
    steps.note_input(db, old, 9, "other")
    steps.delay(db, old, 60, "waits", None)
    steps.discard_pieces(db, old, 9, "other")
    steps.retry(db, old)
    assert [db.query(f"SELECT * FROM {table}") for table in ("jobs", "steps", "files")] == before
    steps.keep_result(db, new, result := written(db, files.RESULT), b"new", 0)
    assert (db.record(job.number).outcome, files.of_job(db, job.id)) == (b"new", result)


def test_a_turn_whose_number_comes_again_after_a_restore_is_not_the_old_claims(db):
    with db.connection.transaction(force_rollback=True):
        accept(db, "alice")
        old = take_turn(db)
    for counter in ("procrastinate_jobs_id_seq", "jobs_number_seq"):
        db.query(f"ALTER SEQUENCE {counter} RESTART")
    job = accept(db, "bob")
    new = take_turn(db)
    assert (new.turn, new.record.number) == (old.turn, old.record.number)
    assert steps.claim(db, "alice", old.turn, old.token) is None
    assert not steps.keep_result(db, old, written(db, files.RESULT), b"alice's", 0)
    steps.keep_piece(db, old, written(db, "0"), Progress())
    assert steps.is_held(db, new) and [each.name for each in files.of_job(db, job.id)] == [files.INPUT]


def test_only_the_last_of_a_jobs_deliverers_to_stop_takes_its_files_back(db):
    job = accept(db)
    assert steps.begin_delivery(db, old := take_turn(db)) and steps.is_last_deliverer(db, old)
    fall_silent(db)
    assert steps.begin_delivery(db, new := take_turn(db)) and not steps.is_last_deliverer(db, old)
    changes.end(db, job.id, State.CANCELLED)
    assert [steps.end_delivery(db, each) for each in (new, old)] == [False, True]


def test_a_webhook_whose_task_was_lost_is_queued_again(db):
    changes.add_webhook(db, Webhook("msg_1", "me", "fleet.1", "https://example.com", b"{}"))
    db.query("DELETE FROM procrastinate_jobs")
    for _ in range(2):
        queue.defer_forgotten_webhooks(db)
    assert db.query("SELECT args FROM procrastinate_jobs") == [{"args": {"subject": "msg_1"}}]


def test_a_transaction_whose_answer_was_lost_can_be_repeated(db):
    job = accept(db)
    start = take_turn(db)
    assert (
        steps.claim(db, "me", start.turn, start.token).record == start.record and start.record.attempts == 1
    )
    for _ in range(2):
        steps.spread(db, start, written(db, "settings"), 2, b"")
    for piece in (take_turn(db), take_turn(db)):
        for _ in range(2):
            steps.keep_piece(db, piece, written(db, str(piece.piece)), Progress(frames=10))
    assert db.query("SELECT kind FROM steps") == [{"kind": "join"}]
    assert Progress.FromString(db.record(job.number).progress).frames == 20


def test_a_turn_goes_to_the_owner_with_the_fewest_steps_running(db):
    for _ in range(9):
        accept(db, "bob")
    assert [take_turn(db).record.owner for _ in range(3)] == ["bob"] * 3
    for _ in range(9):
        accept(db, "alice")
    assert "".join(take_turn(db).record.owner[0] for _ in range(7)) == "aaababa"


def test_an_object_is_either_adopted_or_swept_up(db):
    kept, late = accept(db), written(db, files.RESULT)
    step = take_turn(db)
    assert files.doom(db) == []
    db.query("UPDATE objects SET held_until = 0")
    assert files.doom(db) == [late[0].key]
    files.hold(db, late[0].key)
    with pytest.raises(FramescaleError, match="storage is away"), db.locked():
        steps.keep_result(db, step, late, b"outcome", 0)
    assert [each.name for each in files.of_job(db, kept.id)] == [files.INPUT]


def test_the_limits_count_what_every_server_has_accepted(db):
    for _ in range(20):
        accept(db)
    with pytest.raises(FramescaleError, match="no more than 20 queued jobs"):
        accept(db)
    assert db.counts().usage == {("me", State.QUEUED): (20, 100)}


def test_an_owners_jobs_stop_starting_while_eight_joins_wait_for_their_urls(db):
    for _ in range(9):
        accept(db)
    for _ in range(8):
        steps.spread(db, take_turn(db), written(db, "settings"), 1, b"")
        steps.keep_piece(db, take_turn(db), written(db, "0"), Progress())
        assert changes.next_step(db, "me")
        steps.delay(db, take_turn(db), 60, "The input is away.", 0)
    assert changes.next_step(db, "me") is None


def test_positions_and_counts_follow_every_change(db):
    chance, db.settings = random.Random(1), Settings()
    waiting = []
    for _ in range(120):
        db.query(
            "SELECT setval('jobs_number_seq', nextval('jobs_number_seq') + :gap)", gap=chance.randrange(99)
        )
        asked = JobOptions(priority=chance.choice([-100, 0, 0, 7])).SerializeToString()
        waiting.append(
            changes.accept(db, Submission(f"fleet.{new_key()}", "me", None, b"", 5, "", asked), [])
        )
        waiting.sort(key=lambda each: (-each.asked.priority, each.number))
        if (action := chance.randrange(8)) == 0:
            assert take_turn(db).record.id == waiting.pop(0).id
        elif action == 1:
            changes.end(db, waiting.pop(chance.randrange(len(waiting))).id, State.CANCELLED)
        elif action == 2:
            changes.remove(db, "id = :id", id=waiting.pop(chance.randrange(len(waiting))).id)
    changes.bequeath(db, {"me": "heir"})
    positions = {
        each.id: each.queue_position for each in db.page("heir", 1 << 62, 200) if each.queue_position
    }
    assert positions == {each.id: place for place, each in enumerate(waiting, 1)}
    assert db.counts().usage["heir", State.QUEUED] == (len(waiting), 5 * len(waiting))


def test_room_in_the_quota_goes_to_a_parked_result_before_a_new_one(db):
    db.settings = Settings(max_stored_bytes=100)
    jobs = [accept(db) for _ in range(3)]
    for job in jobs:
        result = [written(db, files.RESULT)[0]._replace(size=60)]
        if job is jobs[2]:
            changes.remove(db, "id = :id", id=jobs[0].id)
        steps.keep_result(db, take_turn(db), result, b"outcome", 55)
    assert [db.state(job.id) for job in jobs] == [None, State.SUCCEEDED, State.RUNNING]
