"""A long job over several workers, of which some die, freeze or leave."""

import signal

import pytest

from framescale.client import Client
from tests.fleet.machines import Fleet
from tests.fleet.videos import LONG, grays, grays_in, video_of
from tests.jobs.website import running_website
from tests.server.running import wait_until

VALUES = grays(1, 650)
PIECES = 6


@pytest.fixture(scope="module")
def site():
    with running_website() as running:
        yield running


@pytest.fixture(scope="module")
def fleet(postgres, site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    shared = {"database": postgres.new_database(), "storage": folder / "storage", "allow_url": site.url}
    with Fleet(folder, shared) as running:
        running.storage, running.front = shared["storage"], running.server()
        running.workers = [running.worker(name) for name in "ab"]
        yield running


@pytest.fixture
def client(fleet):
    for worker in fleet.workers:
        worker.wait_for("ready")
    with Client(fleet.front.address) as connected:
        yield connected


def of_job(process, event, job):
    return [each for each in process.events(event) if each["job_id"] == job.id]


def wait_for_piece(worker, job):
    wait_until(
        lambda: any(each["step"] == "piece" for each in of_job(worker, "step started", job)), "a piece"
    )


def result(job):
    job.wait()
    return grays_in(b"".join(job.download()), LONG)


def test_both_workers_make_pieces_and_the_progress_is_that_of_all(fleet, client):
    job = client.submit(video_of(VALUES), **LONG)
    seen = [each.progress for each in job.watch() if each.progress and each.progress.frames]
    assert result(job) == VALUES and [each.code for each in job.wait().warnings] == ["NOT_FOR_BROWSERS"]
    made = [[each["piece"] for each in of_job(worker, "piece finished", job)] for worker in fleet.workers]
    assert all(made) and sorted(made[0] + made[1]) == list(range(PIECES))
    assert max(each.frames for each in seen) > len(VALUES) / 3
    assert all(each.fraction == pytest.approx(each.frames / len(VALUES), abs=0.01) for each in seen)
    wait_until(lambda: len(list(fleet.storage.glob("*/*"))) == 2, "all but the result and the marker to go")
    assert sum(each.metric("frames_total") for each in fleet.workers) == len(VALUES)


def test_a_frozen_workers_piece_is_made_again_and_what_it_brings_later_is_refused(fleet, client):
    job = client.submit(video_of(VALUES), **LONG)
    sleeper, thaw = fleet.freeze_at_work(fleet.workers, "piece")
    with thaw:
        made = job.wait().output
        stored = fleet.query("SELECT * FROM files")
    wait_until(lambda: sleeper.metric("workers", state="idle"), "the sleeper to let go")
    assert fleet.events("steps taken back")
    assert fleet.query("SELECT * FROM files") == stored
    assert job.wait().output == made and result(job) == VALUES


def test_lost_and_damaged_pieces_are_made_again(fleet, client):
    job = client.submit(video_of(VALUES), **LONG)
    where = "SELECT key FROM files WHERE name IN ('0.packets', '1.packets')"
    lost, damaged = wait_until(lambda: len(rows := fleet.query(where)) == 2 and rows, "two pieces")
    next(fleet.storage.glob(f"*/{lost['key']}")).unlink()
    with next(fleet.storage.glob(f"*/{damaged['key']}")).open("r+b") as file:
        file.seek(200)
        file.write(b"damage")
    assert result(job) == VALUES


def test_a_video_that_changes_at_its_url_is_scaled_anew(fleet, client, site):
    site.files["/in.mp4"], other = video_of(VALUES[:330]), video_of(VALUES[:-331:-1])

    def change():
        if len(site.seen("/in.mp4")) > 1 and fleet.query("SELECT 1 FROM steps WHERE kind = 'join'"):
            site.files["/in.mp4"] = other

    site.faults["/in.mp4"] = change
    job = client.submit(f"{site.url}/in.mp4", remote=True, **LONG)
    assert result(job) == VALUES[:-331:-1] and job.status().input_size_bytes == len(other)


def test_cancelling_stops_every_piece(fleet, client):
    job = client.submit(video_of(VALUES * 10), **LONG)
    fleet.wait_for_steps("kind = 'piece' AND state = 'running'", 2)
    wait_until(lambda: fleet.front.metric("queue_depth") > 40, "the pieces to count")
    job.cancel()
    wait_until(lambda: all(each.metric("workers", state="idle") for each in fleet.workers), "idle workers")
    assert fleet.query("SELECT steps FROM queue_depth") == [{"steps": 0}]


def test_a_worker_that_is_told_to_stop_finishes_its_piece_and_a_dead_ones_is_made_again(fleet, client):
    job, (leaving, dying) = client.submit(video_of(VALUES * 2), **LONG), fleet.workers
    wait_for_piece(leaving, job)
    leaving.process.send_signal(signal.SIGTERM)
    assert leaving.process.wait() == 0
    begun = [each for each in of_job(leaving, "step started", job) if each["step"] == "piece"]
    assert len(of_job(leaving, "piece finished", job)) == len(begun)
    with fleet.freeze_at_work([dying], "piece")[1]:
        dying.kill()
    fleet.worker("c")
    assert result(job) == VALUES * 2 and job.status().attempts == 1
