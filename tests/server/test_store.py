"""The order in which records and files reach the disk, and what a crash between any two steps leaves."""

import contextlib
import errno
import itertools
import os
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from framescale.errors import ServerError
from framescale.server.jobs.folder import DataFolder, default_root, new_key
from framescale.server.jobs.store import SCHEMA_VERSION, JobStore, State, Submission

KEY = "0123456789abcdef" * 2
JOB = f"local.{KEY}"


@contextlib.contextmanager
def opened(root, clock=lambda: 1000.0):
    with (
        contextlib.closing(DataFolder(root)) as folder,
        contextlib.closing(JobStore(folder, 60, clock)) as store,
    ):
        yield store


def accept(store, root, job_id=JOB, key=None, owner="me"):
    upload = root / "scratch" / new_key()
    upload.write_bytes(b"input")
    return store.accept(Submission(job_id, owner, key, b"spec", 5, "sum"), upload)


def succeed(store, root, job_id=JOB):
    files = root / "scratch" / new_key()
    files.mkdir()
    (files / "0").write_bytes(b"output!")
    return store.succeed(job_id, b"outcome", files)


def live_a_life(root, step):
    """One job from acceptance to deletion, calling `step` before everything that changes the disk."""

    def announced(name):
        action = getattr(os, name)

        def act(*arguments, **options):
            target = os.readlink(f"/proc/self/fd/{arguments[0]}") if name == "fsync" else arguments[-1]
            place = Path(root, target).relative_to(root).parts
            step(" ".join([name, *("KEY" if len(part) == 32 else part for part in place)]))
            return action(*arguments, **options)

        return act

    with opened(root) as store, pytest.MonkeyPatch.context() as patch:
        assert store._db.execute("PRAGMA synchronous").fetchone()[0] == 2, "a commit must wait for the disk"
        store._db.set_trace_callback(
            lambda sql: sql.startswith(("SELECT", "BEGIN", "--")) or step(sql.split()[0])
        )
        for name in ("fsync", "rename", "unlink", "rmdir"):
            patch.setattr(os, name, announced(name))
        accept(store, root)
        step("accepted")
        store.start_next("me")
        succeed(store, root)
        step("succeeded")
        store.delete(JOB)


def test_files_are_on_disk_before_their_record_and_go_after_it(tmp_path):
    steps = []
    live_a_life(tmp_path.resolve(), steps.append)
    assert steps == [
        *("fsync scratch KEY", "rename inputs KEY", "fsync inputs", "INSERT", "COMMIT", "accepted"),
        "UPDATE",
        "unlink results KEY",
        *("fsync scratch KEY 0", "fsync scratch KEY", "rename results KEY", "fsync results", "UPDATE"),
        *("COMMIT", "unlink inputs KEY", "succeeded"),
        *("DELETE", "DELETE", "unlink inputs KEY", "unlink 0", "rmdir results KEY"),  # The second, labels.
    ]


DIE_AT_STEP = """
import itertools, os, pathlib, sys
from tests.server.test_store import live_a_life

for fatal in range(21):
    if not os.fork():
        count = itertools.count()
        root = pathlib.Path(sys.argv[1], str(fatal))
        live_a_life(root, lambda _: next(count) == fatal and os.kill(os.getpid(), 9))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def test_sigkill_before_any_step_leaves_a_whole_job_or_none(tmp_path):
    command = [sys.executable, "-c", DIE_AT_STEP, tmp_path.resolve()]
    deaths = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True
    )
    assert deaths.stdout.split() == [str(-signal.SIGKILL)] * 21
    found = []
    for root in (tmp_path / str(step) for step in range(21)):
        with opened(root) as store:
            record = store.get("me", JOB)
        files = {
            str(path.relative_to(root)): path.is_file() and path.read_bytes() for path in root.glob("*/**/*")
        }
        found.append((record and record.state, files))
    queued = State.QUEUED, {f"inputs/{KEY}": b"input"}
    succeeded = State.SUCCEEDED, {f"results/{KEY}": False, f"results/{KEY}/0": b"output!"}
    assert found == [(None, {})] * 5 + [queued] * 9 + [succeeded] * 4 + [(None, {})] * 3


@pytest.mark.parametrize(("number", "kept"), [(errno.EIO, True), (errno.ENOSPC, False)])
def test_an_input_stays_while_its_record_may_have_been_written(tmp_path, monkeypatch, number, kept):
    def failing_sync(path):
        if path.name == "inputs":
            raise OSError(number, "the disk fails")

    with opened(tmp_path) as store, monkeypatch.context() as patch:
        patch.setattr("framescale.storage.files.sync", failing_sync)
        with pytest.raises(OSError, match="the disk fails"):
            accept(store, tmp_path)
        assert (store.get("me", JOB), store.input_path(JOB).exists()) == (None, kept)
    with opened(tmp_path) as store:
        assert not store.input_path(JOB).exists()


def test_jobs_are_kept_under_the_home_or_else_in_a_private_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert default_root("50051") == (tmp_path / ".local/state/framescale/50051", True)
    monkeypatch.setenv("HOME", os.devnull)
    root, lasting = default_root("50051")
    assert (root.parents[1], lasting) == (tmp_path, False)
    root.parent.chmod(0o777)
    with pytest.raises(ServerError, match="--data-dir"):
        default_root("50051")


def test_restarts_use_up_no_tries_and_keep_the_order(tmp_path):
    with opened(tmp_path) as store:
        accept(store, tmp_path)
        second = accept(store, tmp_path, f"local.{new_key()}")
    for attempt in range(1, 6):
        with opened(tmp_path) as store:
            assert store.get("me", second.id).queue_position == 2
            record = store.start_next("me")
            assert (record.id, record.attempts, record.failed_tries) == (JOB, attempt, 0)


def test_a_piece_counts_from_the_moment_that_it_is_on_disk(tmp_path):
    def restart(*written):
        with opened(tmp_path) as store:
            record = store.start_next("me")
            store.pieces_path(JOB).mkdir(exist_ok=True)
            for name in written:
                (store.pieces_path(JOB) / name).touch()
            return record.fruitless_starts, record.failed_tries

    with opened(tmp_path) as store:
        accept(store, tmp_path)
        store.requeue(store.start_next("me").id)
    assert [restart("settings", "0.packets", "unfinished"), restart("0")] == [(1, 1), (2, 1)]
    assert [restart(), restart("1"), restart()] == [(1, 0), (2, 0), (1, 0)]


def test_a_cancelled_job_cannot_succeed_or_return_to_the_queue(tmp_path):
    with opened(tmp_path) as store:
        accept(store, tmp_path)
        store.start_next("me")
        assert store.end(JOB, State.CANCELLED)
        store.requeue(JOB)
        assert not succeed(store, tmp_path)
        assert not store.end(JOB, State.FAILED)
        assert store.get("me", JOB).state is State.CANCELLED
        assert store.counts().stored_bytes == 0
    assert not list(itertools.chain(tmp_path.glob("inputs/*"), tmp_path.glob("results/*")))


def test_a_job_goes_at_its_stated_time_and_frees_its_key(tmp_path):
    now = 1000.0
    with opened(tmp_path, lambda: now) as store:
        accept(store, tmp_path, key="k")
        now = 5000.0
        assert store.expire() == 0, "a job that has not ended never expires"
        store.start_next("me")
        succeed(store, tmp_path)
        assert (store.get("me", JOB).expires, store.counts().stored_bytes) == (5060, 7)
        now = 5059.9
        assert accept(store, tmp_path, f"local.{new_key()}", key="k").id == JOB
        now = 5060.0
        assert (store.get("me", JOB), store.find("me", "k"), store.page("me", 99, 9)) == (None, None, [])
        assert accept(store, tmp_path, f"local.{new_key()}", key="k").id != JOB
    assert not list(tmp_path.glob("results/*"))


def test_a_newer_schema_is_refused_by_name_and_nothing_is_touched(tmp_path):
    with opened(tmp_path) as store:
        accept(store, tmp_path)
    (tmp_path / "scratch" / KEY).write_text("of some use to a later version")
    with contextlib.closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as db:
        db.execute(f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(ServerError, match=f"schema version {SCHEMA_VERSION + 1}"), opened(tmp_path):
        pass
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(b"not a database" * 99), Path.unlink])
def test_damaged_or_missing_records_stop_the_start_and_cost_no_file(tmp_path, damage):
    with opened(tmp_path) as store:
        accept(store, tmp_path)
    damage(tmp_path / "jobs.sqlite3")
    for _ in range(2):
        with pytest.raises(ServerError, match="job records"), opened(tmp_path):
            pass
    assert (tmp_path / "inputs" / KEY).read_bytes() == b"input"


def test_files_that_are_not_ours_are_left_alone(tmp_path):
    theirs = [tmp_path / name / "holiday.mp4" for name in ("inputs", "results", "scratch")]
    for path in theirs:
        path.parent.mkdir()
        path.write_text("precious")
    with opened(tmp_path):
        assert all(path.exists() for path in theirs)
