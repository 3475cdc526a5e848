"""Real Envoy, with the shipped configuration but for its addresses, in front of two real servers."""

import contextlib
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import pytest

from framescale.client import Client, JobNotFound, Unavailable
from framescale.v1 import jobs_pb2
from tests.client.relay import Relay
from tests.deploy.proxy import NAMES, POD, Replicas
from tests.server import stubs
from tests.server.clips import clip, shape
from tests.server.running import PATIENCE, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Envoy is installed on Linux")


@pytest.fixture(scope="module")
def proxy(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Replicas(tmp_path_factory.mktemp("envoy"), stack)


@pytest.fixture
def caller(proxy):
    """Generated stubs, which repeat no call."""
    with stubs.Caller(SimpleNamespace(address=proxy.address)) as caller:
        yield caller


@pytest.fixture
def client(proxy):
    with Client(proxy.address, retry_seconds=0) as client:
        yield client


def replica_of(call):
    return dict(call.initial_metadata())["x-framescale-replica"]


def open_frames(caller):
    """A stream that has been answered once, and stays open."""
    stream = stubs.OpenStream(caller.stub.ScaleFrames, stubs.frames_opening(), stubs.gray_frame(64, 48))
    next(stream.call)
    return stream


def submit_to_both(client, tag):
    """A job on each replica, by its name."""
    jobs = {}
    for number in range(64):
        job = client.submit(clip(), size="80x60", preset="ultrafast", idempotency_key=f"{tag}{number}")
        jobs.setdefault(job.id.partition(".")[0], (job, f"{tag}{number}"))
        if len(jobs) == 2:
            return jobs
    raise AssertionError("every job went to one replica")


def test_each_stream_goes_to_the_replica_with_fewest(proxy, caller):
    streams = [open_frames(caller) for _ in range(8)]
    replicas = [replica_of(stream.call) for stream in streams]
    assert all(set(replicas[n : n + 2]) == set(NAMES) for n in range(0, 8, 2))
    for stream in streams[1:]:
        stream.finish()
    for _ in range(4):
        wait_until(lambda: proxy.stat("cluster.least-busy.upstream_rq_active") == "1")
        call = caller.stub.ScaleVideo(iter(stubs.upload(clip())), timeout=PATIENCE)
        assert shape(stubs.output(list(call))) == ("80x60", 25)
        assert replica_of(call) != replicas[0]
    streams[0].finish()


def test_a_job_is_found_on_its_replica(client, tmp_path):
    for name, (job, key) in submit_to_both(client, "found").items():
        for _ in range(3):
            assert client.submit(clip(), size="80x60", preset="ultrafast", idempotency_key=key).id == job.id
        client.job(job.id).fetch(tmp_path / f"{name}.mp4", wait=True)
        assert shape((tmp_path / f"{name}.mp4").read_bytes()) == ("80x60", 25)
        job.delete()
        with pytest.raises(JobNotFound):
            job.status()
    with pytest.raises(JobNotFound, match="names the server local"):
        client.job("local." + job.id.partition(".")[2]).status()


def test_a_listing_is_all_the_jobs_of_one_replica(proxy, client):
    submit_to_both(client, "listed")
    submit_to_both(client, "too")
    held = {}
    for name, server in proxy.servers.items():
        with Client(server.address) as direct:
            held[name] = [job.id for job in direct.list_jobs()]
        assert len(held[name]) >= 2
        assert [job.id for job in client.list_jobs(page_size=1, replica=name)] == held[name]
    for _ in range(6):
        assert [job.id for job in client.list_jobs(page_size=1)] in held.values()


def test_a_refusal_keeps_its_reason(caller):
    with stubs.refused("NOT_A_VIDEO"):
        caller.scale(b"words " * 1000)


def test_draining_a_replica_fails_no_request(proxy, caller, client, tmp_path):
    job, _ = submit_to_both(client, "drained")[NAMES[0]]
    job.wait()
    opening, *rest = stubs.upload(clip(), chunk=4096)
    route = [("x-framescale-replica", NAMES[0])]
    held = stubs.OpenStream(lambda *a, **k: caller.stub.ScaleVideo(*a, **k, metadata=route), opening, rest[0])
    draining, answered = proxy.servers[NAMES[0]], []
    wait_until(lambda: draining.metric("calls_open", method="ScaleVideo"))

    def keep_calling():
        while draining.process.poll() is None or not answered or answered[-1][0]:
            alive = draining.process.poll() is None
            stream = open_frames(caller)
            stream.finish()
            submitted = caller.stub.SubmitJob(iter(stubs.upload(clip(), kind=jobs_pb2.SubmitJobRequest)))
            answered.append((alive, replica_of(stream.call), submitted.job.id.partition(".")[0]))
            time.sleep(0.2)

    def refuses_work():
        with stubs.Caller(draining) as direct, contextlib.suppress(grpc.RpcError):
            open_frames(direct).finish()
            return False
        return True

    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(keep_calling)
        try:
            wait_until(lambda: answered or traffic.done())
            draining.process.send_signal(signal.SIGTERM)
            wait_until(refuses_work, pause=0.2)
            assert job.fetch(tmp_path / "out.mp4").output.frames == 25
            assert shape(stubs.output(held.finish(*rest[1:]))) == ("80x60", 25)
            assert draining.process.wait(PATIENCE) == 0
        finally:
            draining.kill()
    traffic.result()
    assert answered[-1] == (False, NAMES[1], NAMES[1])

    with pytest.raises(Unavailable):
        job.status()
    with Client(proxy.address, retry_seconds=PATIENCE) as newcomer, ThreadPoolExecutor(1) as pool:
        refusals = int(proxy.stat("cluster.owner.upstream_cx_connect_fail"))
        asking = pool.submit(newcomer.job(job.id).status)
        wait_until(
            lambda: int(proxy.stat("cluster.owner.upstream_cx_connect_fail")) > refusals + 4 or asking.done()
        )
        proxy.start(NAMES[0])
        assert asking.result().state == "succeeded"
    proxy.wait_for_health(2)


def test_a_client_that_waits_on_300_jobs_can_still_call(proxy, client):
    job = client.submit(clip("mp4", 2500, "32x24"), size="1280x960", preset="placebo")
    with contextlib.ExitStack() as watchers:
        watchers.callback(job.delete)
        for _ in range(300):
            assert not next(watchers.enter_context(contextlib.closing(job.watch(timeout=PATIENCE)))).done
        assert job.cancel().state == "cancelled"


def test_an_upload_that_breaks_is_resumed_on_its_replica(proxy):
    video = clip("y4m", frames=300, options=())
    with Relay(proxy.address, lambda up, *_: up > 6 << 20) as relay, Client(relay.address) as unlucky:
        job = unlucky.submit(video, size="30p")
        assert job.wait().output.frames == 300 and not relay.cuts
    calls = {name: each.metric("calls_total", method="GetUpload") for name, each in proxy.servers.items()}
    assert [name for name in NAMES if calls[name]] == [job.id.partition(".")[0]]


def test_envoys_stop_hook_waits_for_open_streams(proxy, caller):
    """Last, as it leaves Envoy drained."""
    stream = open_frames(caller)
    *shell, script = POD["lifecycle"]["preStop"]["exec"]["command"]
    script = script.replace("/9901", f"/{proxy.admin_port}").replace("sleep 5", "")
    with subprocess.Popen(
        ["timeout", str(PATIENCE), *shell, script], stdout=subprocess.PIPE, text=True
    ) as hook:
        lines = iter(hook.stdout)
        assert "200 OK" in next(lines)
        assert any("downstream_rq_active: 1" in line for line in lines)
        assert len(stream.finish(stubs.gray_frame(64, 48))) >= 1
        assert hook.wait() == 0
