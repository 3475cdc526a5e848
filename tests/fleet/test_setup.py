"""How a process joins a fleet, and what it says when it cannot."""

import signal
import subprocess

from tests.deploy.processes import Background, free_port, offline_environment
from tests.fleet.database import PASSWORD, query
from tests.server.clips import clip, shape
from tests.server.running import COMMAND, PATIENCE, wait_until
from tests.server.stubs import Caller, refused, spec


def failure(*words, **settings):
    flags = [f"--{name}={value}" for name, value in settings.items()]
    run = subprocess.run(
        [*COMMAND, *words, *flags], env=offline_environment(), capture_output=True, text=True
    )
    assert run.returncode and PASSWORD not in run.stderr and "Traceback" not in run.stderr
    return run.stderr.splitlines()[-1]


def test_what_waiting_cannot_cure_ends_the_start_with_one_sentence(fleet, shared, tmp_path):
    database, own = shared["database"], shared | {"data-dir": tmp_path / "own"}
    assert "--database and --storage" in failure("worker")
    assert "authentication failed" in failure(
        "worker", **own | {"database": database.replace("open", "shut")}
    )
    assert "%40" in failure("worker", **own | {"database": database.replace(PASSWORD, f"a@{PASSWORD}")})
    fleet.server().kill()
    assert "not the one" in failure("worker", **own | {"storage": tmp_path / "other"})
    query(database, "UPDATE fleet SET version = 99")
    assert "schema version 99" in failure("worker", **own)


def test_a_worker_waits_for_its_database_until_it_is_told_to_stop(tmp_path):
    database = f"postgresql://tests:{PASSWORD}@127.0.0.1:{free_port()}/jobs"
    flags = ["--database", database, "--storage", tmp_path, "--data-dir", tmp_path / "data"]
    worker = Background([*COMMAND, "worker", *flags], tmp_path / "log")
    try:
        worker.wait_for_line("Connection refused")
        worker.children()[0].send_signal(signal.SIGTERM)
        wait_until(lambda: '"stopped"' in worker.log.read_text(), "it to stop")
    finally:
        worker.kill()
    assert PASSWORD not in worker.log.read_text()


def test_any_server_answers_and_a_missing_mount_only_delays(fleet, shared, tmp_path):
    first, second = Caller(fleet.server("first")), Caller(fleet.server("second", max_input_pixels=160 * 120))
    job = first.submit(clip(), idempotency_key="k")
    assert second.submit(clip(), idempotency_key="k").id == job.id
    too_large = first.submit(clip(size="162x120"))
    worker = fleet.worker()
    shared["storage"].rename(tmp_path / "away")
    wait_until(lambda: worker.events("jobs held up"), "the worker to miss the storage")
    with refused("STORE_UNAVAILABLE") as refusal:
        first.submit(clip())
    assert refusal.retry_seconds and str(tmp_path) not in refusal.message
    (tmp_path / "away").rename(shared["storage"])
    assert shape(second.result(job.id)) == shape(first.scale(clip())) == ("80x60", 25)
    assert "--max-input-pixels" in first.wait(too_large.id).error.message, "the last server's limits hold"

    (stray := next(shared["storage"].iterdir()) / ("0" * 32)).write_text("written after it was swept up")
    (foreign := stray.with_name("holiday.mp4")).write_text("precious")
    fleet.query("UPDATE fleet SET listed = 0")
    wait_until(lambda: not stray.exists(), "the stray to go")
    assert foreign.exists() and first.result(job.id)


def test_a_worker_that_has_lost_its_mount_leaves_its_step_to_another(fleet, shared, tmp_path):
    caller = Caller(fleet.server())
    (mount := tmp_path / "mount").symlink_to(shared["storage"])
    cut_off = fleet.worker("cut-off", storage=mount)
    mount.unlink()
    job = caller.submit(clip())
    cut_off.wait_for("jobs held up")
    fleet.worker("other")
    assert shape(caller.result(job.id)) == ("80x60", 25)


def test_a_worker_that_must_stop_hands_its_step_back_and_waits_for_no_frozen_database(fleet, postgres):
    caller = Caller(fleet.server(lease_seconds="1h"))
    first = fleet.worker("first", drain_timeout_seconds=0)
    job = caller.submit(
        clip("mp4", 2500, "32x24"), spec("1280x960", preset="slow", job={"low_latency": True})
    )
    wait_until(lambda: caller.get(job.id).progress.frames, "the job to run")
    first.process.send_signal(signal.SIGTERM)
    assert first.process.wait() == 0
    second = fleet.worker("second", drain_timeout_seconds=0)
    wait_until(lambda: caller.get(job.id).attempts == 2, "the job to run again")
    postgres.signal(signal.SIGSTOP)
    try:
        for process in (second.process, caller.server.process):
            process.send_signal(signal.SIGTERM)
        assert second.process.wait(PATIENCE) == caller.server.process.wait(PATIENCE) == 0
    finally:
        postgres.signal(signal.SIGCONT)
