"""Servers and workers are killed, stopped and starved of disk, and no accepted job is lost."""

import contextlib
import os
import random
import signal
import time
from pathlib import Path

import grpc
import pytest

from framescale.v1 import jobs_pb2
from tests.server.clips import clip, shape
from tests.server.running import Server, parent_of, wait_until, with_mounts
from tests.server.stubs import ENDLESS, TS, Y4M, Caller, OpenStream, Refused, calling, refused, spec, upload

Submit = jobs_pb2.SubmitJobRequest
PHASES = ("upload", "queue", "run", "commit")
MOMENTS = [(("server", "worker")[n // 4 % 2], PHASES[n % 4]) for n in range(30)]
ASKED = spec("320x240", Y4M)


class Trial:
    """One data folder through many deaths, with every job that a server on it has accepted."""

    def __init__(self, folder, video):
        self.folder, self.video, self.accepted = folder, video, []
        self.start()
        self.expected = self.caller.scale(video, ASKED)

    def start(self):
        self.server = Server(self.folder, workers=1)
        self.caller = Caller(self.server)

    def stop(self):
        self.server.kill()
        self.caller.channel.close()

    def submit(self, key):
        self.accepted.append(self.caller.submit(self.video, ASKED, idempotency_key=key).id)

    def written(self):
        """The bytes of the result that is being made, or all of them once it has left the scratch folder."""
        if len(os.listdir(self.server.data_dir / "results")) == len(self.accepted):
            return len(self.expected)
        with contextlib.suppress(OSError):
            return sum(path.stat().st_size for path in self.server.scratch.glob("*/0-*"))
        return 0

    def reach(self, phase, key, chance):
        """Takes a new job to a random moment of the phase. Returns the call that is then open, if any."""
        if phase == "upload":
            messages = upload(self.video, ASKED, Submit, chunk=9000, idempotency_key=key)
            sent = chance.choice([len(messages), chance.randrange(2, len(messages))])
            stream = OpenStream(self.caller.stub.SubmitJob.future, *messages[:sent])
            spin(lambda: stream.call.done() or any(map(Path.is_file, self.server.scratch.iterdir())))
            time.sleep(chance.uniform(0, 0.01))
            return stream
        busy = self.caller.occupy_worker() if phase == "queue" else None
        self.submit(key)
        if phase == "queue":
            self.submit(f"{key} behind")
        else:
            goal = len(self.expected) * (chance.uniform(0.01, 0.7) if phase == "run" else 1)
            spin(lambda: self.written() >= goal)
        time.sleep(chance.uniform(0, 0.002))
        return busy

    def check_whole_or_nothing(self, job_id):
        try:
            assert self.caller.fetch(job_id) == self.expected
        except grpc.RpcError as error:
            assert Refused().read(error).reason == "JOB_NOT_FINISHED"


def spin(condition):
    wait_until(condition, "the moment to kill", pause=0.0002)


def test_sigkill_at_30_moments_loses_no_job_and_serves_no_partial_result(tmp_path):
    chance, trial = random.Random(7), Trial(tmp_path, clip("ts", 100))
    try:
        assert shape(trial.expected) == ("320x240", 100)
        for number, (victim, phase) in enumerate(MOMENTS):
            key, known = f"job {number}", len(trial.accepted)
            wait_until(lambda: trial.server.metric("workers", state="idle"), "a warm worker")
            (worker,) = trial.server.workers()
            stream = trial.reach(phase, key, chance)
            os.kill(trial.server.pid if victim == "server" else worker, signal.SIGKILL)
            wait_until(lambda worker=worker: parent_of(worker) is None, "the worker to end")
            if stream:
                stream.call.cancel()
            if victim == "server":
                trial.stop()
                trial.start()
            if phase == "upload":
                trial.submit(key)  # What a client does when it has had no answer.
            for job_id in trial.accepted[known:]:
                trial.check_whole_or_nothing(job_id)
                assert trial.caller.result(job_id) == trial.expected, (victim, phase)
        jobs = trial.caller.page(page_size=1000).jobs
        assert [job.id for job in jobs] == trial.accepted[::-1]
        assert sum(job.attempts > 1 for job in jobs) >= 3, (
            "the kills interrupted too few jobs to prove anything"
        )
        assert all(trial.caller.fetch(job.id) == trial.expected for job in jobs)
        data = trial.server.data_dir
        wait_until(lambda: not [*data.glob("inputs/*"), *data.glob("scratch/*")], "leftovers to go")
        assert len(os.listdir(data / "results")) == len(jobs)
    finally:
        trial.stop()


def test_a_job_that_keeps_killing_its_worker_fails_after_three_tries(caller):
    poison, next_job = caller.submit(clip("mp4", 2500, "32x24"), ENDLESS), caller.submit(clip())
    for attempt in (1, 2, 3):
        wait_until(lambda attempt=attempt: caller.get(poison.id).attempts == attempt, "the next try")
        os.kill(*caller.server.workers(), signal.SIGKILL)
    failed = caller.wait(poison.id)
    assert (failed.state, failed.attempts) == (jobs_pb2.JOB_STATE_FAILED, 3)
    assert failed.error.reason == "WORKER_DIED"
    assert "3 tries" in failed.error.message
    assert shape(caller.result(next_job.id)) == ("80x60", 25)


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


def test_a_full_disk_fails_the_job_clearly_and_the_server_recovers(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if not (on_small_disk := with_mounts('mount -t tmpfs -o size=8m tmpfs "$1"', disk)):
        pytest.skip("a small file system cannot be mounted here")
    with calling(tmp_path, data_dir=disk, prefix=on_small_disk) as caller:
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

        # Something else takes the last byte while a job waits.
        busy = caller.occupy_worker()
        waiting = caller.submit(clip(), spec("960x720", Y4M))
        with pytest.raises(OSError, match="No space"), filler.open("wb") as file:
            file.write(bytes(9 << 20))
        with refused("DISK_FULL"):
            caller.submit(clip())
        busy.call.cancel()
        assert caller.wait(waiting.id).error.reason == "DISK_FULL"
        assert caller.fetch(kept.id) == expected
        caller.delete(kept.id)

        filler.unlink()
        assert shape(caller.result(caller.submit(clip()).id)) == ("80x60", 25)
        assert caller.health() == "SERVING"
