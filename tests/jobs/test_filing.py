"""Labels, priorities and the filters of a listing, and a folder that meets a full queue."""

import asyncio
import contextlib
import os
import threading

import pytest

from framescale.client import AsyncClient, Client, InvalidOption
from tests.cli.command import framescale, start
from tests.server.clips import clip
from tests.server.running import PATIENCE
from tests.server.stubs import QUICK, calling, refused

MOST_QUEUED = 5


@pytest.fixture(scope="module")
def caller(store, site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    with calling(folder, **store, allow_url=site.url, max_queued_jobs=MOST_QUEUED) as caller:
        yield caller
        assert not caller.server.strange_lines()


@pytest.fixture
def client(caller):
    with Client(caller.server.address) as connected:
        for each in list(connected.list_jobs()):
            connected.job(each.id).delete()
        yield connected


@contextlib.contextmanager
def busy_worker(client, site):
    """It waits for the input of a job."""
    asked, free = threading.Event(), threading.Event()
    site.faults["/slow"] = lambda: asked.set() or (free.wait(PATIENCE) and 404)
    client.submit(f"{site.url}/slow", remote=True, **QUICK)
    assert asked.wait(PATIENCE)
    try:
        yield
    finally:
        free.set()


def test_filters_hold_across_pages(client, caller):
    ids = []
    for number in range(6):
        labels = {"third": str(number % 3), "all": "a=b é", "even": str(number % 2 == 0)}
        job = client.submit(clip() if number < 2 else b"x", labels=labels, **QUICK)
        assert list(job.watch())[-1].labels == labels
        ids.append(job.id)

    def listed(**filters):
        return [ids.index(each.id) for each in client.list_jobs(page_size=1, **filters)]

    assert listed(labels={"all": "a=b é"}) == listed(state=["failed", "succeeded"]) == [5, 4, 3, 2, 1, 0]
    assert listed(labels={"third": "1"}) == [4, 1]
    assert listed(labels={"even": "True", "third": "1"}) == [4]
    assert listed(state="succeeded") == [1, 0]
    assert listed(state="failed", labels={"even": "True"}) == [4, 2]
    assert listed(labels={"third": ""}) == listed(state="queued") == []
    assert caller.page(labels=["third=1"]).filtered and not caller.page().filtered
    client.job(ids[4]).delete()

    async def asynchronously():
        async with AsyncClient(caller.server.address) as other:
            assert await other.webhook_secret() == client.webhook_secret()
            return [each.id async for each in other.list_jobs(state="succeeded", labels={"third": "1"})]

    assert listed(labels={"third": "1"}) == [1] and asyncio.run(asynchronously()) == [ids[1]]


def test_the_highest_priority_starts_first_and_equals_in_order(client, site):
    with busy_worker(client, site):
        jobs = [client.submit(clip(), priority=each, **QUICK) for each in (0, -100, 100, 0, 7)]
        assert [job.status().queue_position for job in jobs] == [3, 5, 1, 4, 2]
        assert [each.queue_position for each in client.list_jobs(state="queued")] == [2, 4, 1, 5, 3]
    ends = [list(job.watch())[-1] for job in jobs]
    assert [ends.index(each) for each in sorted(ends, key=lambda each: each.start_time)] == [2, 4, 0, 3, 1]
    assert ends[1].priority == -100


def test_a_repeat_returns_the_job_as_it_was_first_filed(client):
    first = client.submit(clip(), idempotency_key="once", **QUICK)
    again = client.submit(clip(), idempotency_key="once", labels={"a": "b"}, priority=1, **QUICK)
    assert (again.id, again.status().labels, again.status().priority) == (first.id, {}, 0)


def test_what_cannot_be_filed(client, caller):
    for arguments, words in [
        ({"priority": 101}, "from -100 to 100"),
        ({"priority": 1 << 40}, "from -100 to 100"),
        ({"priority": "high"}, "whole number"),
        ({"labels": {"a b": "c"}}, "letters, digits"),
        ({"labels": {"a": "\n"}}, "printable"),
        ({"labels": {"a": "x" * 257}}, "at most 256"),
        ({"labels": {"a": 1}}, "text to text"),
        ({"labels": {"a": "\udcff"}}, "text to text"),
        ({"labels": dict.fromkeys(map(str, range(17)), "")}, "at most 16"),
    ]:
        with pytest.raises(InvalidOption, match=words):
            client.submit(b"x", **arguments, **QUICK)
    for filters, words in [
        ({"state": "done"}, "no state 'done'"),
        ({"labels": {"a=b": "c"}}, "cannot hold ="),
    ]:
        with pytest.raises(InvalidOption, match=words):
            list(client.list_jobs(**filters))
    for request in ({"labels": ["a"]}, {"states": [99]}):
        with refused("INVALID_OPTION"):
            caller.page(**request)
    assert not list(client.list_jobs())


def test_a_folder_waits_for_a_full_queue_and_a_rerun_uploads_nothing(client, caller, site, tmp_path):
    for number in range(MOST_QUEUED + 1):
        (tmp_path / f"{number}.ts").write_bytes(clip())
    words = (
        "jobs",
        "submit",
        tmp_path,
        "--size",
        "30p",
        "--retry-seconds",
        0,
        "--server",
        caller.server.address,
    )
    with busy_worker(client, site):
        command = start(*words)
        first = [command.stdout.readline() for _ in range(MOST_QUEUED)]
        assert b"queue" in command.stderr.readline()
    with command:
        first += command.stdout.readlines()
    assert (command.returncode, len(set(first))) == (0, MOST_QUEUED + 1)

    # Other bytes of the same size and time would be a conflict, if they were sent.
    before = (tmp_path / "0.ts").stat()
    (tmp_path / "0.ts").write_bytes(bytes(before.st_size))
    os.utime(tmp_path / "0.ts", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert framescale(*words) == (b"".join(first).decode(), "")
