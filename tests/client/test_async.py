import asyncio
import inspect
import itertools
import threading

import numpy as np
import pytest

from framescale.client import (
    AsyncClient,
    AsyncFrameStream,
    AsyncJob,
    BadInput,
    Client,
    FrameStream,
    Job,
)
from framescale.engine import Scaler
from tests.client.pictures import noise, same
from tests.server.clips import clip, shape
from tests.server.running import wait_until


@pytest.fixture
def run(server):
    def run(scenario):
        async def connected():
            async with AsyncClient(server.address) as client:
                return await scenario(client)

        return asyncio.run(connected())

    return run


def methods(kind):
    return {
        name: [(each.name, each.kind, each.default) for each in inspect.signature(method).parameters.values()]
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if not name.startswith("_")
    }


@pytest.mark.parametrize(
    ("ours", "theirs"), [(AsyncClient, Client), (AsyncJob, Job), (AsyncFrameStream, FrameStream)]
)
def test_it_has_the_methods_of_the_blocking_client(ours, theirs):
    assert methods(ours) == methods(theirs)


def test_videos_at_once_with_callbacks_on_the_loop(run, video, tmp_path):
    threads = set()

    async def note(_progress):
        threads.add(threading.current_thread())

    async def source():
        yield video.read_bytes()

    async def scenario(client):
        await client.check_health()
        assert (await client.probe(video)).source.video.width == 160
        await asyncio.gather(
            client.scale_video(video, tmp_path / "a.mp4", size="60p", on_progress=note),
            client.scale_video(source(), tmp_path / "b.mp4", size="30p"),
        )
        return b"".join([chunk.data async for chunk in client.stream_video(video, size="90p")])

    assert shape(run(scenario)) == ("120x90", 25)
    assert [shape((tmp_path / name).read_bytes())[0] for name in ("a.mp4", "b.mp4")] == ["80x60", "40x30"]
    assert threads == {threading.current_thread()}


def test_jobs(run, video, tmp_path):
    async def scenario(client):
        job = await client.submit(video, size="60p")
        assert job.id in [status.id async for status in client.list_jobs()]
        assert (await job.wait()).output.frames == 25
        await job.fetch(tmp_path / "out.mp4")
        await job.delete()
        with pytest.raises(BadInput):
            await (await client.submit(b"words", size="60p")).wait()

    run(scenario)
    assert shape((tmp_path / "out.mp4").read_bytes()) == ("80x60", 25)


def test_frames_and_the_callers_exception(run):
    sent, failure, answers = [noise((64, 48), seed=seed) for seed in range(4)], TimeoutError("camera"), []

    async def frames():
        for planes in sent[:3]:
            yield planes
        raise failure

    async def scenario(client):
        with pytest.raises(TimeoutError) as raised:
            async for frame in client.scale_frames(frames(), size="50%"):
                answers.append(frame)
        assert raised.value is failure
        async with client.open_frames(size="50%") as stream:
            answers.append(await stream.scale(sent[3]))

    run(scenario)
    scaler = Scaler((64, 48), (32, 24))
    assert all(same(got.planes, scaler.scale(planes)) for got, planes in zip(answers, sent, strict=True))


def test_an_open_stream_outlasts_cancelled_frames(run):
    async def scenario(client):
        async with client.open_frames(size="50%") as stream:
            for shade in range(10):
                hasty = asyncio.create_task(stream.scale(np.full((48, 64), 255, np.uint8)))
                await asyncio.sleep(shade / 2000)
                hasty.cancel()
                assert ((await stream.scale(np.full((48, 64), shade, np.uint8))).array == shade).all()

    run(scenario)


def test_leaving_the_loop_cancels_the_call(run, server):
    async def scenario(client):
        async for _ in client.scale_frames(itertools.repeat(noise((64, 48))), size="50%"):
            assert server.metric("calls_open", method="ScaleFrames") >= 1
            break
        await asyncio.to_thread(wait_until, lambda: server.metric("calls_open", method="ScaleFrames") == 0)

    run(scenario)


def test_cancelling_a_task_ends_its_call_and_leaves_nothing(run, server, tmp_path):
    async def scenario(client):
        working, released = asyncio.Event(), asyncio.Event()

        async def source():
            try:
                yield clip(frames=50)
                await asyncio.Event().wait()
            finally:
                released.set()

        task = asyncio.create_task(
            client.scale_video(
                source(),
                tmp_path / "out.ts",
                size="60p",
                low_latency=True,
                on_progress=lambda _: working.set(),
            )
        )
        await working.wait()
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        assert not list(tmp_path.iterdir())
        await released.wait()
        await asyncio.to_thread(wait_until, lambda: server.metric("workers", state="idle") == 1)

    run(scenario)
