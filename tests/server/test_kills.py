"""SIGKILL, for the server or its worker, at seeded moments of a job's life."""

import contextlib
import os
import random
import signal
import time
from pathlib import Path

import grpc

from framescale.v1 import jobs_pb2
from tests.extent import WHOLE
from tests.server.clips import clip, shape
from tests.server.running import Server, parent_of, wait_until
from tests.server.stubs import Y4M, Caller, OpenStream, Refused, spec, upload

Submit = jobs_pb2.SubmitJobRequest
PHASES = ("upload", "queue", "run", "commit")
MOMENTS = [(("server", "worker")[n // 4 % 2], PHASES[n % 4]) for n in range(30 if WHOLE else 16)]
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


def test_sigkill_at_any_moment_loses_no_job_and_serves_no_partial_result(tmp_path):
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
        assert sum(job.attempts > 1 for job in jobs) >= len(MOMENTS) // 8, (
            "the kills interrupted too few jobs to prove anything"
        )
        assert all(trial.caller.fetch(job.id) == trial.expected for job in jobs)
        data = trial.server.data_dir
        wait_until(lambda: not [*data.glob("inputs/*"), *data.glob("scratch/*")], "leftovers to go")
        assert len(os.listdir(data / "results")) == len(jobs)
    finally:
        trial.stop()
