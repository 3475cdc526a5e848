"""A fleet whose storage is an old copy or is full, or whose database is restored from a backup."""

import shutil
import subprocess
import threading
from pathlib import Path

import pytest

from framescale.client import Client, FramescaleError
from tests.fleet.machines import Fleet, frozen
from tests.fleet.test_setup import failure
from tests.fleet.videos import LONG, SHORT, grays, grays_in, signed_grays, video_of
from tests.jobs.test_urls import played
from tests.jobs.website import running_website
from tests.server.clips import clip
from tests.server.running import PATIENCE, wait_until, with_mounts

VALUES = grays(2, 30)


def frames_of(job, options=SHORT):
    job.wait(timeout=PATIENCE)
    return grays_in(b"".join(job.download()), options)


def wait_for_stamp(fleet):
    wait_until(lambda: fleet.query("SELECT 1 FROM fleet WHERE stamped_changes = changes"), "a stamp")


def wait_for_problem(process, words):
    wait_until(lambda: any(words in each["problem"] for each in process.events("jobs held up")), words)


def test_a_worker_with_an_old_copy_does_not_start(fleet, shared, tmp_path):
    with Client(fleet.server().address) as client:
        shutil.copytree(shared["storage"], tmp_path / "copy")
        job = client.submit(video_of(VALUES), **SHORT)
        wait_for_stamp(fleet)
        own = {"storage": tmp_path / "copy", "data-dir": tmp_path / "own"}
        assert "an older copy" in failure("worker", **shared | own)
        fleet.worker()
        assert frames_of(job) == VALUES


@pytest.mark.parametrize("has_the_input", [True, False], ids=["a copy of now", "swapped while it runs"])
def test_a_worker_whose_copy_looks_recent_takes_no_work(fleet, shared, tmp_path, has_the_input):
    with Client(fleet.server().address) as client:
        (mount := tmp_path / "mount").symlink_to(shared["storage"])
        if has_the_input:
            job = client.submit(video_of(VALUES), **SHORT)
        else:
            stale = fleet.worker("stale", storage=mount)
            assert frames_of(client.submit(video_of(VALUES), **SHORT)) == VALUES
        wait_for_stamp(fleet)
        mount.unlink()
        shutil.copytree(shared["storage"], mount)
        copied = set(mount.glob("*/*"))
        if has_the_input:
            stale = fleet.worker("stale", storage=mount)
        else:
            job = client.submit(video_of(VALUES), **SHORT)
        wait_for_problem(stale, "an older copy")
        assert not job.status().done
        fleet.worker("good")
        assert frames_of(job) == VALUES and set(mount.glob("*/*")) == copied


def test_an_input_that_is_really_lost_is_said_and_the_rest_is_kept(fleet, shared):
    with Client(fleet.server().address) as client:
        job = client.submit(video_of(VALUES), **SHORT)
        (stored,) = (
            next(shared["storage"].glob(f"*/{e['key']}")) for e in fleet.query("SELECT key FROM files")
        )
        stored.write_bytes(stored.read_bytes()[:-1])
        fleet.worker()
        assert list(job.watch())[-1].error.reason == "DATA_LOST"
        assert fleet.query("SELECT key FROM objects WHERE job IS NOT NULL") == [{"key": stored.name}]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_old_stamp_that_is_written_late_does_not_stop_the_fleet(fleet, shared, restarts):
    with Client((server := fleet.server()).address) as client:
        fleet.worker()
        old = (marker := next(shared["storage"].glob("*/marker"))).read_bytes()
        assert frames_of(client.submit(video_of(VALUES), **SHORT)) == VALUES
        wait_for_stamp(fleet)
        if restarts:
            server.kill()
        marker.write_bytes(old)
        if restarts:
            fleet.server()
        assert frames_of(client.submit(video_of(VALUES), **SHORT)) == VALUES


def test_an_older_backup_of_the_storage_is_used_only_on_request(fleet, shared, tmp_path):
    with Client((server := fleet.server()).address) as client:
        kept = client.submit(video_of(VALUES), **SHORT)
        shutil.copytree(shared["storage"], backup := tmp_path / "backup")
        lost = client.submit(video_of(VALUES), **SHORT)
        wait_for_stamp(fleet)
        server.kill()
        own = {"storage": backup, "data-dir": tmp_path / "own", "listen": "127.0.0.1:0"}
        assert "an older copy" in failure("serve", **shared | own)
        fleet.query("UPDATE framescale.fleet SET stamps = '{}'")
        fleet.server(storage=backup), fleet.worker(storage=backup)
        assert frames_of(kept) == VALUES and list(lost.watch())[-1].error.reason == "DATA_LOST"


def test_a_worker_that_sleeps_through_a_restore_brings_nothing_to_another_job(fleet, shared, postgres):
    """Both videos are black around every cut, so that only their names tell their pieces apart."""
    alices, bobs = signed_grays(1, 440), signed_grays(2, 440)
    server, sleeper = fleet.server(), fleet.worker("sleeper")
    sleeper.wait_for("ready")
    backup = postgres.back_up(shared["database"])
    with Client(server.address) as client:
        lost = client.submit(video_of(alices), **LONG)
        with fleet.freeze_at_work([sleeper], "piece")[1]:
            wait_for_stamp(fleet)
            objects = set(shared["storage"].glob("*/*"))
            postgres.restore(shared["database"], backup)
            job, other = client.submit(video_of(bobs), **LONG), fleet.worker("other")
            _, thaw = fleet.freeze_at_work([other], "piece")
        with thaw:
            wait_until(lambda: sleeper.events("step withdrawn") or sleeper.events("piece finished"))
        assert frames_of(job, LONG) == bobs
        assert not [each for each in sleeper.events("piece finished") if each["job_id"] == lost.id]
    server.wait_for("the database is older than the storage")
    fleet.query("UPDATE fleet SET listed = 0")
    wait_until(lambda: len(set(shared["storage"].glob("*/*")) - objects) == 1, "a sweep")
    assert all(each.exists() for each in objects), "a later backup would need them"


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_worker_that_wakes_in_a_delivery_leaves_a_later_jobs_files_alone(shared, tmp_path, overwrite):
    has_come, count = threading.Event(), iter(range(1000))
    with running_website() as site, Fleet(tmp_path, shared | {"allow_url": site.url}) as fleet:
        options = {"output": f"{site.url}/a.m3u8", "keyframe_interval": 0.4, "overwrite": overwrite, **SHORT}
        server, sleeper = fleet.server(), fleet.worker("sleeper")
        thaw = frozen(sleeper)

        def freeze(request):
            if request.method == "PUT" and next(count) == 3:
                thaw.__enter__()
                has_come.set()

        site.on_request = freeze
        with Client(server.address) as client:
            job = client.submit(clip(frames=60), **options)
            assert has_come.wait(PATIENCE)
            job.cancel()
            fleet.worker("other")
            result = client.submit(clip(frames=60), **options).wait()
        thaw.__exit__(None, None, None)
        theirs = {part or "a.m3u8" for part in result.output.parts}
        site.wait_for_clean_up("/", theirs)
        assert played(site.under("/"), "a.m3u8", tmp_path) == ("32x24", 60)


@pytest.fixture
def small_storage(shared, tmp_path):
    """A folder of 6 MiB, which other processes reach through the root of the one that has mounted it."""
    (disk := tmp_path / "disk").mkdir()
    if not (prefix := with_mounts('mount -t tmpfs -o size=6m tmpfs "$1"', disk)):
        pytest.skip("a small file system cannot be mounted here")
    command = [*prefix, "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        shared["storage"] = Path(f"/proc/{holder.pid}/root{disk}")
        yield shared["storage"]


def test_uploads_leave_room_for_the_jobs_that_were_accepted(small_storage, fleet):
    video = video_of(VALUES) + (200_000).to_bytes(4) + b"free" + bytes(200_000 - 8)
    with Client(fleet.server().address, retry_seconds=0) as client:
        jobs = []
        with pytest.raises(FramescaleError, match="storage is nearly full") as refusal:
            for _ in range(40):
                jobs.append(client.submit(video, **SHORT))
        assert refusal.value.reason == "DISK_FULL" and len(jobs) > 15
        fleet.worker()
        assert all(frames_of(job) == VALUES for job in jobs)


def test_a_job_waits_while_something_else_fills_the_storage(small_storage, fleet):
    values = grays(5, 330)
    with Client(fleet.server().address, retry_seconds=0) as client:
        job = client.submit(video_of(values), **LONG)
        with (
            pytest.raises(OSError, match="No space"),
            (filler := small_storage / "filler").open("wb") as file,
        ):
            file.write(bytes(7 << 20))
        with pytest.raises(FramescaleError, match="storage is nearly full"):
            client.submit(video_of(VALUES), **SHORT)
        fleet.worker()
        assert "room in the fleet's storage" in next(e.waiting_for for e in job.watch() if e.waiting_for)
        filler.unlink()
        assert frames_of(job, LONG) == values
