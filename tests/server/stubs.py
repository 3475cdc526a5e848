"""Calling a server as a program in any language would: generated stubs and default channel options."""

import contextlib
import functools
import hashlib
import queue
from dataclasses import dataclass

import grpc
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_status import rpc_status

from framescale.v1 import frames_pb2, jobs_pb2, service_pb2_grpc, spec_pb2, video_pb2
from tests.server.running import PATIENCE, running_server, wait_until

Y4M, TS, MP4 = spec_pb2.FORMAT_Y4M, spec_pb2.FORMAT_TS, spec_pb2.FORMAT_MP4


def spec(size="80x60", format=MP4, outputs=1, job=None, **options):
    if format != Y4M:
        options.setdefault("preset", "ultrafast")
    return spec_pb2.VideoSpec(outputs=[dict(size=size, format=format, **options)] * outputs, **(job or {}))


QUICK = {"size": "80x60", "preset": "ultrafast"}
"""As options of a `Client`."""
ENDLESS = spec("1280x960", preset="slow", crf=1)
"""With a long clip, work that goes on until the test ends it."""


def upload(video, asked=None, kind=video_pb2.ScaleVideoRequest, chunk=1 << 20, **beside):
    """The messages of a whole upload."""
    chunks = [kind(chunk=video[start : start + chunk]) for start in range(0, len(video), chunk)]
    return [kind(spec=asked or spec(), **beside), *chunks, kind(end={"size_bytes": len(video)})]


def raw_upload(count, width=80, height=60, **video):
    """The messages of a whole raw video, which is gray."""
    kind, size = video_pb2.ScaleVideoRequest, width * height
    piece = kind(piece={"width": width, "height": height, "data": bytes(size)})
    opening = kind(raw_video={"spec": spec(), "pix_fmt": "gray", "fps": "25", **video})
    return [opening, *[piece] * count, kind(end={"size_bytes": count * size})]


def output(events, index=0):
    """One output's bytes, checked against the result."""
    data = b"".join(e.chunk.data for e in events if e.HasField("chunk") and e.chunk.output_index == index)
    made = events[-1].result.outputs[index]
    assert (made.size_bytes, made.sha256) == (len(data), hashlib.sha256(data).hexdigest())
    return data


@dataclass
class Refused:
    code: grpc.StatusCode = None
    reason: str = ""
    message: str = ""
    facts: dict = None
    retry_seconds: float | None = None

    def read(self, error):
        self.code, self.message = error.code(), error.details()
        status = rpc_status.from_call(error)
        assert status, f"no details came with {self.code}: {self.message}"
        for detail in status.details:
            if detail.Unpack(info := error_details_pb2.ErrorInfo()):
                assert info.domain == "framescale"
                self.reason, self.facts = info.reason, dict(info.metadata)
            elif detail.Unpack(retry := error_details_pb2.RetryInfo()):
                self.retry_seconds = retry.retry_delay.ToTimedelta().total_seconds()
        return self


@contextlib.contextmanager
def refused(reason, setting=None):
    """The block must fail for this reason and, for a limit, name its setting to programs and to people."""
    seen = Refused()
    try:
        yield seen
    except grpc.RpcError as error:
        seen.read(error)
    assert seen.code, f"it succeeded, and should have been refused as {reason}"
    assert (seen.reason, seen.facts.get("setting")) == (reason, setting), seen.message
    if setting:
        assert "--" + setting.replace("_", "-") in seen.message


class OpenStream:
    """A call whose requests the test sends one at a time."""

    def __init__(self, start, *messages):
        self._messages = queue.SimpleQueue()
        self.send(*messages)
        self.call = start(iter(self._messages.get, None), timeout=PATIENCE)
        self.call.add_done_callback(lambda _: self.close())

    def send(self, *messages):
        for message in messages:
            self._messages.put(message)

    def close(self):
        self._messages.put(None)

    def finish(self, *messages):
        self.send(*messages)
        self.close()
        return list(self.call)


class Caller:
    def __init__(self, server, channel=None, token=None):
        self.server, self.opened = server, []
        self.channel = channel or grpc.insecure_channel(server.address)
        self.stub = service_pb2_grpc.ScalerServiceStub(self.channel)
        self.options = {
            "timeout": PATIENCE,
            "metadata": [("authorization", f"Bearer {token}")] if token else [],
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()

    def health(self, service=""):
        request = health_pb2.HealthCheckRequest(service=service)
        answer = health_pb2_grpc.HealthStub(self.channel).Check(request, timeout=PATIENCE)
        return answer.ServingStatus.Name(answer.status)

    def exchange(self, messages):
        return list(self.stub.ScaleVideo(iter(messages), **self.options))

    def scale(self, video, asked=None, **options):
        return output(self.exchange(upload(video, asked, **options)))

    def idle(self):
        """Waits until no call is open and no worker has anything to do."""
        server = self.server
        wait_until(
            lambda: server.metric("calls_open") == server.metric("workers", state="busy") == 0, "quiet"
        )

    def open(self, method, *messages):
        """An `OpenStream` with this caller's token."""
        self.opened.append(
            OpenStream(functools.partial(method, metadata=self.options["metadata"]), *messages)
        )
        return self.opened[-1]

    def occupy_worker(self):
        """A call that has a worker and has sent nothing but its spec."""
        server = self.server
        wait_until(lambda: server.metric("workers", state="idle"), "an idle worker")
        served = server.metric("queue_seconds_count")
        stream = self.open(self.stub.ScaleVideo, video_pb2.ScaleVideoRequest(spec=spec()))
        wait_until(lambda: server.metric("queue_seconds_count") > served, "a worker")
        return stream

    def submit(self, video, asked=None, **options):
        messages = upload(video, asked, jobs_pb2.SubmitJobRequest, **options)
        return self.stub.SubmitJob(iter(messages), **self.options).job

    def get(self, job_id):
        return self.stub.GetJob(jobs_pb2.GetJobRequest(job_id=job_id), **self.options).job

    def page(self, **request):
        return self.stub.ListJobs(jobs_pb2.ListJobsRequest(**request), **self.options)

    def watch(self, job_id):
        return (
            event.job for event in self.stub.WatchJob(jobs_pb2.WatchJobRequest(job_id=job_id), **self.options)
        )

    def wait(self, job_id):
        return list(self.watch(job_id))[-1]

    def fetch(self, job_id, **request):
        answers = self.stub.FetchResult(jobs_pb2.FetchResultRequest(job_id=job_id, **request), **self.options)
        return b"".join(answer.chunk for answer in answers)

    def result(self, job_id):
        job = self.wait(job_id)
        assert job.state == jobs_pb2.JOB_STATE_SUCCEEDED, job.error
        data = self.fetch(job_id)
        assert hashlib.sha256(data).hexdigest() == job.result.outputs[0].sha256
        return data

    def cancel(self, job_id):
        return self.stub.CancelJob(jobs_pb2.CancelJobRequest(job_id=job_id), **self.options).job

    def delete(self, job_id):
        self.stub.DeleteJob(jobs_pb2.DeleteJobRequest(job_id=job_id), **self.options)

    def delete_all(self):
        for job in self.page(page_size=1000).jobs:
            self.delete(job.id)


def frames_opening(size="50%"):
    return frames_pb2.ScaleFramesRequest(spec={"size": size, "pix_fmt": "gray"})


def gray_frame(width, height):
    return frames_pb2.ScaleFramesRequest(
        piece={"width": width, "height": height, "data": bytes(width * height)}
    )


@contextlib.contextmanager
def calling(folder, **settings):
    """A caller of a server of its own, which has one worker unless told otherwise."""
    with running_server(folder, **{"workers": 1} | settings) as server, Caller(server) as caller:
        yield caller


@contextlib.contextmanager
def neighbours(folder, **settings):
    """Alice and Bob, each on a connection of their own to a server that knows both."""
    (folder / "tokens").write_text("alice: first\nbob: second\n")
    with running_server(folder, **{"workers": 1, "token_file": folder / "tokens"} | settings) as server:
        own = [("grpc.use_local_subchannel_pool", 1)]
        alice, bob = (
            Caller(server, grpc.insecure_channel(server.address, own), t) for t in ("first", "second")
        )
        with alice, bob:
            yield alice, bob
        assert not server.strange_lines()
