"""Alice is served whatever Bob does, and Bob has everything while she wants nothing."""

import time

import grpc
import psutil
import pytest

from framescale.v1 import frames_pb2, jobs_pb2, video_pb2
from tests.server.clips import clip, shape
from tests.server.running import wait_until, with_mounts
from tests.server.stubs import (
    ENDLESS,
    Y4M,
    Refused,
    frames_opening,
    gray_frame,
    neighbours,
    output,
    refused,
    spec,
    upload,
)

Request, Submit, Frames = (
    video_pb2.ScaleVideoRequest,
    jobs_pb2.SubmitJobRequest,
    frames_pb2.ScaleFramesRequest,
)
QUOTA = 4_000_000
LIMITS = {"max_queue": 4, "max_frame_streams": 4, "max_queued_jobs": 70, "max_stored_bytes": QUOTA}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("neighbours")
    with neighbours(folder, workers=2, max_frame_memory_bytes="64MiB", max_calls=100, **LIMITS) as both:
        yield both


@pytest.fixture
def both(shared):
    """Every call that a test opens through `Caller.open` ends with it."""
    yield shared
    for caller in shared:
        while caller.opened:
            caller.opened.pop().call.cancel()
    for caller in shared:
        wait_until(lambda server=caller.server: server.metric("calls_open") == 0, "the calls to end")
        caller.delete_all()
    shared[0].idle()


def opened(caller, method, count):
    wait_until(lambda: caller.server.metric("calls_open", method=method) == count, f"{count} of {method}")


def ended(streams):
    """The reasons of those that have."""
    return [Refused().read(each.call).reason for each in streams if each.call.done()]


def test_64_uploads_that_trickle_stop_no_download(both):
    alice, bob = both
    job = alice.submit(clip())
    expected = alice.result(job.id)
    uploads = [
        bob.open(bob.stub.SubmitJob.future, Submit(spec=spec()), Submit(chunk=b"x")) for _ in range(64)
    ]
    opened(bob, "SubmitJob", 64)
    with refused("OVERLOADED", "max_transfers"):
        bob.submit(clip())
    assert alice.fetch(job.id) == expected
    assert wait_until(lambda: ended(uploads)) == ["OVERLOADED"]


def test_calls_that_hold_every_worker_and_the_queue_stop_no_job_and_lose_nothing(both):
    alice, bob = both
    *messages, end = upload(clip())
    holders = [bob.open(bob.stub.ScaleVideo, *messages) for _ in range(2)]
    wait_until(lambda: bob.server.metric("workers", state="busy") == 2, "both workers")
    for _ in range(4):
        bob.open(bob.stub.ScaleVideo, Request(spec=spec()))
    wait_until(lambda: bob.server.metric("queue_length") == 4, "a full queue")
    assert shape(alice.result(alice.submit(clip()).id)) == shape(alice.scale(clip())) == ("80x60", 25)

    alice.occupy_worker()
    workers = [psutil.Process(pid) for pid in bob.server.workers()]
    stopped = set()
    while len(stopped) < 2:  # Bob's two take turns.
        stopped |= wait_until(lambda: {each.pid for each in workers if each.status() == "stopped"})
    waiting = alice.open(alice.stub.ScaleVideo, *upload(clip()))
    assert [shape(output(each.finish(end))) for each in holders] == [("80x60", 25)] * 2
    assert not waiting.call.done() or shape(output(waiting.finish())) == ("80x60", 25)


def test_a_full_queue_of_jobs_takes_a_newcomers_and_runs_it_first(both):
    alice, bob = both
    for _ in range(2):
        bob.occupy_worker()
    queued = [bob.submit(b"no video") for _ in range(70)]
    with refused("OVERLOADED", "max_queued_jobs"):
        bob.submit(b"no video")
    job = alice.submit(clip())
    assert job.queue_position == 1 and shape(alice.result(job.id)) == ("80x60", 25)
    assert bob.get(queued[0].id).attempts == 0


def test_every_call_in_one_owners_hands_stops_no_other(both):
    alice, bob = both
    for _ in range(100):
        bob.open(bob.stub.ScaleVideo)
    opened(bob, "ScaleVideo", 100)
    with refused("OVERLOADED", "max_calls"):
        bob.page()
    assert shape(alice.scale(clip())) == ("80x60", 25)


def test_a_frame_that_is_only_announced_gives_way(both):
    alice, bob = both
    announced = Frames(piece={"width": 3700, "height": 3700, "data": b"x", "more": True})
    hog = bob.open(bob.stub.ScaleFrames, frames_opening(), announced)
    next(hog.call)

    def is_full():
        try:
            bob.open(bob.stub.ScaleFrames, frames_opening()).finish(gray_frame(1000, 1000))
        except grpc.RpcError as error:
            return Refused().read(error).facts["setting"] == "max_frame_memory_bytes"

    wait_until(is_full, "Bob to hold the frame memory", seconds=10)
    answers = alice.open(alice.stub.ScaleFrames, frames_opening()).finish(gray_frame(1000, 1000))
    assert answers[-1].piece.width == 500
    with refused("OVERLOADED", "max_frame_memory_bytes"):
        list(hog.call)


def test_every_frame_stream_in_one_owners_hands_stops_no_other(both):
    alice, bob = both
    streams = [bob.open(bob.stub.ScaleFrames, frames_opening()) for _ in range(4)]
    assert all(next(each.call).HasField("accepted") for each in streams)
    assert alice.open(alice.stub.ScaleFrames, frames_opening()).finish(gray_frame(8, 8))[-1].piece.width == 4


@pytest.mark.parametrize(
    "options, size",
    [
        ({"kernel": "sinc", "size": "2000x1"}, (16384, 1)),
        ({"kernel": "thin-plate", "size": "16384x2"}, (16000, 2)),
        ({"kernel": "lanczos3", "size": "1000x1", "pix_fmt": "rgba", "linear_light": True}, (1000, 2000)),
    ],
    ids=["tables", "radial", "work rows"],
)
def test_a_converter_is_costed_before_it_is_built(both, options, size):
    _, bob = both
    status = psutil.Process(bob.server.pid)
    before = status.memory_info().rss
    opening = Frames(spec={"pix_fmt": "gray", "fit": "FIT_STRETCH"} | options)
    with refused("LIMIT_EXCEEDED", "max_frame_memory_bytes"):
        bob.open(bob.stub.ScaleFrames, opening).finish(
            Frames(piece=dict(zip(("width", "height"), size, strict=True), more=True))
        )
    with open(f"/proc/{bob.server.pid}/status") as file:
        peak = next(int(line.split()[1]) << 10 for line in file if line.startswith("VmHWM"))
    assert peak < before + (128 << 20)


def test_later_uploads_cannot_take_the_quota_from_an_accepted_job(both):
    alice, bob = both
    busy, _ = alice.occupy_worker(), bob.occupy_worker()
    job = alice.submit(clip(), spec("240x180", Y4M))
    with refused("QUOTA_EXCEEDED", "max_stored_bytes") as refusal:
        for _ in range(41):
            bob.submit(bytes(100_000))
    assert refusal.retry_seconds and len(bob.page().jobs) == 20
    busy.call.cancel()
    assert shape(alice.result(job.id)) == ("240x180", 25)
    assert bob.server.metric("stored_bytes") <= QUOTA


def test_one_owner_may_fill_the_quota_and_a_newcomer_still_has_a_share(both):
    alice, bob = both
    for _ in range(2):
        bob.occupy_worker()
    bob.submit(bytes(QUOTA))
    with refused("QUOTA_EXCEEDED", "max_stored_bytes") as refusal:
        bob.submit(b"x")
    assert refusal.retry_seconds is None
    assert shape(alice.result(alice.submit(clip()).id)) == ("80x60", 25)


def test_a_spool_that_fills_the_disk_gives_way_to_a_job(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if not (prefix := with_mounts('mount -t tmpfs -o size=16m tmpfs "$1"', disk)):
        pytest.skip("a small file system cannot be mounted here")

    def spool(size):
        """A video with its index last, which is kept on disk until it has all come."""
        return bob.open(bob.stub.ScaleVideo, *upload(clip("mp4")[:4000] + bytes(size))[:-1])

    def free():
        return psutil.disk_usage(f"/proc/{bob.server.pid}/root{disk}").free

    with neighbours(tmp_path, data_dir=disk, prefix=prefix, workers=2) as (alice, bob):
        early = spool(14 << 20)
        wait_until(lambda: free() < 2 << 20, "the disk to fill")
        assert shape(alice.result(alice.submit(clip(), spec("320x240", Y4M)).id)) == ("320x240", 25)
        with refused("DISK_FULL"):
            list(early.call)

        busy, other = alice.occupy_worker(), bob.occupy_worker()
        job = alice.submit(clip(), spec("320x240", Y4M))
        other.send(*upload(clip("mp4")[:4000] + bytes(12 << 20))[1:-1])
        with refused("DISK_FULL"):
            list(other.call)
        busy.call.cancel()
        assert shape(alice.result(job.id)) == ("320x240", 25)


def test_two_jobs_that_each_need_most_of_the_disk_both_finish(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if not (prefix := with_mounts('mount -t tmpfs -o size=16m tmpfs "$1"', disk)):
        pytest.skip("a small file system cannot be mounted here")
    with neighbours(tmp_path, data_dir=disk, prefix=prefix, max_extra_workers=0) as both:
        busy = both[0].occupy_worker()
        jobs = {caller: caller.submit(clip("ts", 85), spec("320x240", Y4M)).id for caller in both}
        busy.call.cancel()
        while jobs:
            done = wait_until(lambda: [each for each in jobs if each.get(jobs[each]).HasField("end_time")])[0]
            assert shape(done.result(jobs[done])) == ("320x240", 85)
            done.delete(jobs.pop(done))


def test_out_of_memory_the_owner_who_holds_most_gives_way_and_its_job_waits(tmp_path):
    limit = "mount -t tmpfs tmpfs /sys/fs/cgroup && echo 1000000000 > /sys/fs/cgroup/memory.max"
    if not (prefix := with_mounts(limit)):
        pytest.skip("a container's view of the system cannot be mounted here")
    with neighbours(tmp_path, prefix=prefix, workers=2, max_extra_workers=0) as (alice, bob):
        frames = alice.open(alice.stub.ScaleFrames, frames_opening())
        side = {"width": 6000, "height": 6000, "more": True}
        frames.send(
            Frames(piece=side | {"data": b"x"}), *[Frames(piece={"data": bytes(3 << 20), "more": True})] * 11
        )
        job = bob.submit(clip("ts", 250), spec("1760x1320", preset="veryslow"))
        assert "memory" in next(each.waiting_for for each in bob.watch(job.id) if each.waiting_for)
        assert not frames.call.done()
        frames.call.cancel()
        wait_until(lambda: bob.get(job.id).attempts == 2, "the job to start again")


def test_only_real_progress_resets_the_idle_clock(tmp_path):
    with neighbours(tmp_path, max_idle_seconds=1) as (_, bob):
        empty_piece = Frames(piece={"width": 3000, "height": 3000, "more": True})
        streams = {
            bob.open(bob.stub.ScaleVideo, Request(spec=ENDLESS)): Request(chunk=b""),
            bob.open(bob.stub.SubmitJob.future, Submit(spec=spec())): Submit(chunk=b""),
            bob.open(bob.stub.ScaleFrames, frames_opening()): empty_piece,
        }
        next(list(streams)[-1].call)
        for _ in range(200):
            for stream, message in streams.items():
                stream.send(message)
            if len(ended(streams)) < len(streams):
                time.sleep(0.1)
        assert ended(streams) == ["IDLE_TIMEOUT"] * 3


def test_answers_that_are_not_read_are_counted(tmp_path):
    with neighbours(tmp_path, max_unread_bytes="3MiB") as (alice, bob):
        job = bob.wait(bob.submit(clip("ts", 50), spec("640x480", Y4M)).id)
        request, unread = jobs_pb2.FetchResultRequest(job_id=job.id), []
        with refused("OVERLOADED", "max_unread_bytes"):
            for _ in range(20):
                unread.append(bob.stub.FetchResult(request, **bob.options))
                next(unread[-1])
                time.sleep(0.1)
        assert shape(alice.result(alice.submit(clip()).id)) == ("80x60", 25)
