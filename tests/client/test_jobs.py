import os
import re

import pytest

from framescale.client import (
    BadInput,
    Cancelled,
    Client,
    InvalidOption,
    JobNotFound,
    JobNotReady,
    TimedOut,
)
from tests.client.relay import Relay
from tests.server.clips import clip, shape
from tests.server.running import running_server


@pytest.fixture(autouse=True)
def no_jobs(remote):
    for status in list(remote.list_jobs()):
        remote.job(status.id).delete()


@pytest.fixture
def busy_worker(remote):
    """Holds the server's one worker, so that jobs stay queued until the generator is closed."""
    reading, writing = os.pipe()
    os.write(writing, clip(frames=20, size="64x48"))
    with open(reading, "rb") as pipe, open(writing, "wb"):
        chunks = remote.stream_video(pipe, size="24p", format="ts", low_latency=True)
        next(chunks)
        yield chunks
        chunks.close()


def test_submit_disconnect_and_fetch(server, remote, video, tmp_path):
    with Client(server.address) as first:
        job_id = first.submit(video, size="60p,30p").id
    job = remote.job(job_id)
    assert [output.frames for output in job.wait().outputs] == [25, 25]
    job.fetch(tmp_path / "{size}.mp4")
    assert shape((tmp_path / "60p.mp4").read_bytes()) == ("80x60", 25)
    assert b"".join(job.download(1, offset=100)) == (tmp_path / "30p.mp4").read_bytes()[100:]
    with pytest.raises(InvalidOption, match=r"fetch it as .*\{size}\.mp4"):
        job.fetch(tmp_path / "{size}.webm")
    job.delete()
    with pytest.raises(JobNotFound):
        job.status()


def test_queued_jobs(remote, video, busy_worker, tmp_path):
    first, second = (remote.submit(video, size="60p") for _ in range(2))
    assert (second.status().state, second.status().queue_position) == ("queued", 2)
    with pytest.raises(JobNotReady):
        second.fetch(tmp_path / "out.mp4")
    with pytest.raises(TimedOut, match="carries on"):
        second.wait(timeout=0.1)
    assert first.cancel().state == "cancelled"
    with pytest.raises(Cancelled):
        first.wait()

    states = []

    def note(status):
        states.append(status.state)
        busy_worker.close()

    second.fetch(tmp_path / "out.mp4", wait=True, on_status=note)
    assert (states[0], states[-1]) == ("queued", "succeeded")
    assert [path.name for path in tmp_path.iterdir()] == ["out.mp4"]


def test_a_failed_job_raises_what_the_call_would_have(remote, tmp_path):
    job = remote.submit(b"words, words\n" * 999, size="60p")
    with pytest.raises(BadInput) as raised:
        job.fetch(tmp_path / "out.mp4", wait=True)
    assert raised.value.reason == job.status().error.reason == "NOT_A_VIDEO"
    assert not list(tmp_path.iterdir())


def test_listing_goes_through_every_page(remote):
    ids = [remote.submit(b"x", size="60p").id for _ in range(5)]
    assert [status.id for status in remote.list_jobs(page_size=2)] == ids[::-1]


def test_an_idempotency_key(remote, video):
    job = remote.submit(video, size="60p", idempotency_key="order 1 ✓")
    assert remote.submit(video, size="60p", idempotency_key="order 1 ✓").id == job.id
    with pytest.raises(InvalidOption, match="another video or other options"):
        remote.submit(video, size="30p", idempotency_key="order 1 ✓")


def test_a_submission_that_breaks_off_or_loses_its_answer_makes_one_job(server, remote):
    source = clip("y4m", frames=150, options=())
    cuts = (
        lambda up, _down, _data: up > 3 << 20,
        lambda _up, _down, data: re.search(rb"local\.[0-9a-f]{32}", data),
    )
    with Relay(server.address, *cuts) as relay, Client(relay.address) as unlucky:
        job = unlucky.submit(source, size="30p")
        assert not relay.cuts
        assert job.wait().output.frames == 150
    assert [(status.id, status.input_size_bytes) for status in remote.list_jobs()] == [(job.id, len(source))]


def test_a_download_that_breaks_off_resumes(server, remote, video, tmp_path):
    job = remote.submit(video, size="800x600", format="y4m")
    job.wait()
    cuts = [lambda _up, down, _data: down > 6 << 20] * 2
    with Relay(server.address, *cuts) as relay, Client(relay.address) as unlucky:
        unlucky.job(job.id).fetch(tmp_path / "out.y4m")
        assert not relay.cuts
    assert shape((tmp_path / "out.y4m").read_bytes()) == ("800x600", 25)


def test_waiting_outlasts_a_restart(video, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address = "unix:socket"  # Unlike a port, nobody can take it between the two servers.
    with Client(address, retry_seconds=120) as client:
        with running_server(tmp_path, listen=address, workers=1, warm=False):
            job = client.submit(video, size="60p")
            statuses = job.watch()
            first = next(statuses)
        with running_server(tmp_path, listen=address, workers=1, warm=False):
            assert [first, *statuses][-1].result.output.frames == 25
