"""Workers die and disks fail, and each costs no more than it must."""

import os
import signal
from pathlib import Path

import grpc
import pytest

from framescale.v1 import jobs_pb2
from tests.server.clips import clip, shape
from tests.server.running import wait_until, with_mounts
from tests.server.stubs import TS, Y4M, OpenStream, Refused, calling, refused, spec, upload

Submit = jobs_pb2.SubmitJobRequest


def test_a_worker_that_dies_costs_only_its_own_call(tmp_path):
    messages = upload(clip("ts", 250), spec(format=TS))
    with calling(tmp_path, workers=2) as caller:
        streams = [OpenStream(caller.stub.ScaleVideo, *messages[:-1]) for _ in range(2)]
        assert all(next(stream.call).HasField("accepted") for stream in streams)
        victim, spared = caller.server.workers()
        os.kill(victim, signal.SIGKILL)
        caller.server.wait_for("worker lost")
        outcomes = set()
        for stream in streams:
            try:
                outcomes.add(stream.finish(messages[-1])[-1].result.outputs[0].frames)
            except grpc.RpcError as error:
                outcomes.add(Refused().read(error).reason)
        assert outcomes == {"WORKER_DIED", 250}
        wait_until(lambda: caller.server.metric("workers", state="idle") == 2, "a new worker")
        assert spared in caller.server.workers()
        assert caller.server.metric("workers_lost_total", cause="died") == 1
        assert caller.health() == "SERVING"


def test_a_job_outlasts_a_failure_to_store_its_result(tmp_path):
    with calling(tmp_path) as caller:
        before, results = caller.occupy_worker(), caller.server.data_dir / "results"
        job = caller.submit(clip())
        between = OpenStream(caller.stub.ScaleVideo, *upload(clip())[:1])  # It holds off the second try.
        wait_until(lambda: caller.server.metric("queue_length"), "a waiting call")
        results.rmdir()
        before.call.cancel()
        caller.server.wait_for("job interrupted")
        results.mkdir()
        between.call.cancel()
        assert shape(caller.result(job.id)) == ("80x60", 25)
        assert caller.get(job.id).attempts == 2


@pytest.fixture
def cramped(tmp_path):
    """A caller of a server whose data folder is a disk of 8 MiB."""
    disk = tmp_path / "disk"
    disk.mkdir()
    if not (on_small_disk := with_mounts('mount -t tmpfs -o size=8m tmpfs "$1"', disk)):
        pytest.skip("a small file system cannot be mounted here")
    with calling(tmp_path, data_dir=disk, prefix=on_small_disk) as caller:
        yield caller


def test_later_uploads_leave_room_for_the_jobs_before_them(cramped):
    busy = cramped.occupy_worker()
    first = cramped.submit(clip("y4m", 50, options=()), spec("120x90", Y4M))
    with refused("DISK_FULL") as refusal:
        for _ in range(90):
            cramped.submit(bytes(100_000))
    assert refusal.retry_seconds
    busy.call.cancel()
    assert shape(cramped.result(first.id)) == ("120x90", 50)


def test_a_full_disk_fails_only_the_job_that_could_never_fit(cramped):
    caller, disk = cramped, cramped.server.data_dir
    filler = Path(f"/proc/{caller.server.pid}/root{disk}/filler")
    kept = caller.submit(clip())
    expected = caller.result(kept.id)

    with refused("DISK_FULL") as refusal:
        caller.submit(bytes(9 << 20))
    assert refusal.code == grpc.StatusCode.RESOURCE_EXHAUSTED
    with refused("DISK_FULL"):  # With its length stated, before any of it is sent.
        OpenStream(
            caller.stub.SubmitJob.future, Submit(spec=spec(), expected_size_bytes=9 << 20)
        ).call.result()
    # A result outgrows the disk: in the job's own files, then in the worker's.
    for asked in (spec("960x720", Y4M), spec("1280x960", crf=0)):
        error = caller.wait(caller.submit(clip("ts", 100), asked).id).error
        assert error.reason == "DISK_FULL"
        assert "disk" in error.message
        assert str(disk) not in error.message

    with refused("DISK_FULL"):  # A call's spool.
        caller.scale(clip("mp4") + (9 << 20).to_bytes(4) + b"free" + bytes((9 << 20) - 8))

    # Something else takes the last byte while a job waits.
    busy = caller.occupy_worker()
    waiting = caller.submit(clip(), spec("320x240", Y4M))
    with pytest.raises(OSError, match="No space"), filler.open("wb") as file:
        file.write(bytes(9 << 20))
    with refused("DISK_FULL"):
        caller.submit(clip())
    busy.call.cancel()
    assert "disk" in next(each.waiting_for for each in caller.watch(waiting.id) if each.waiting_for)
    assert caller.fetch(kept.id) == expected
    caller.delete(kept.id)

    filler.unlink()
    assert shape(caller.result(waiting.id)) == ("320x240", 25)
    assert shape(caller.result(caller.submit(clip()).id)) == ("80x60", 25)
    assert caller.health() == "SERVING"
