"""`framescale scale --cluster`, and a cluster that fails."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import distributed
import pytest

from framescale import cluster, media
from framescale.cluster import encoding
from tests.cli.command import framescale, refusal
from tests.deploy.comparing import contents, job
from tests.deploy.processes import DaskCluster, free_port
from tests.server.running import wait_until

LONG = (
    "long.mp4",
    "-f lavfi -i testsrc2=s=192x128:r=25:d=12 -f lavfi -i sine=d=12",
    "-c:v libx264 -preset veryfast -x264-params keyint=16:scenecut=0:open-gop=1",
)


@pytest.fixture(scope="module")
def expected(make, tmp_path_factory):
    path = tmp_path_factory.mktemp("alone") / "out.mkv"
    list(media.run(job(), make(*LONG), files={0: path}))
    return contents(path)


def test_the_command_uses_both_workers(dask, make, expected, tmp_path):
    def executed(dask_worker):
        return dask_worker.state.executed_count

    out = tmp_path / "out.mkv"
    with distributed.Client(dask.address, set_as_default=False) as client:
        before = client.run(executed)
        printed, errors = framescale(
            "scale", make(*LONG), out, "--size", "96x", "--codec", "ffv1", "--cluster", dask.address, "--json"
        )
        after = client.run(executed)
    assert errors == "" and json.loads(printed)["outputs"][0]["frames"] == 300
    assert contents(out) == expected
    assert len(after) == 2 and all(after[worker] > before[worker] for worker in after)


def test_one_piece_is_a_warning_on_stderr(dask, make, tmp_path):
    _, errors = framescale(
        "scale", make(*LONG), tmp_path / "out.y4m", "--size", "32x", "--cluster", dask.address
    )
    assert "warning: The video ran as one piece, on this machine" in errors and "300 frames" in errors


def test_few_pieces_are_out_at_once_and_none_stays_behind(dask, workers, make, tmp_path):
    def tasks():
        return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    with distributed.Client(dask.address, set_as_default=False) as client:
        wait_until(lambda: not tasks(), "earlier tasks to be forgotten")
        out = tmp_path / "out.mkv"
        with closing(cluster.run(job(), make(*LONG), workers, piece_seconds=0.1, files={0: out})) as events:
            counts = [tasks() for _ in zip(range(10), events, strict=False)]
        # Two for each worker, and as many whose release may not have arrived yet.
        assert 1 < max(counts) <= 8
        wait_until(lambda: not tasks(), "the tasks to be forgotten")
    assert not out.exists()


def test_a_worker_with_another_format_of_pieces_is_refused(workers, make, monkeypatch):
    monkeypatch.setattr(encoding, "_HEADING", b"framescale pieces 0\n")
    with pytest.raises(cluster.ClusterError, match="another format of pieces; install the same on all"):
        list(cluster.run(job(), make(*LONG), workers))


def test_losing_a_worker_changes_nothing_and_losing_all_is_said(make, expected, tmp_path):
    out, source = tmp_path / "out.mkv", make(*LONG)

    def run(workers, midway):
        for event in cluster.run(job(), source, workers, piece_seconds=0.1, files={0: out}):
            if isinstance(event, media.Progress) and midway and event.frames > 50 and midway():
                midway = None
        assert midway is None

    def kill_one_with_work():
        holders = client.run_on_scheduler(
            lambda dask_scheduler: [each.name for each in dask_scheduler.workers.values() if each.processing]
        )
        for name in holders[:1]:
            dask.workers[name].kill()
        return holders

    def kill_all_as_a_result_is_fetched(future):
        for worker in dask.workers.values():
            worker.kill()
        return fetch(future)

    with DaskCluster(tmp_path) as dask, cluster.Cluster(dask.address, patience=5) as workers:
        with distributed.Client(dask.address, set_as_default=False) as client:
            run(workers, kill_one_with_work)
        assert contents(out) == expected
        wait_until(lambda: workers.slots() == 1, "the scheduler to miss the worker")

        fetch, workers._result = workers._result, kill_all_as_a_result_is_fetched
        with pytest.raises(cluster.ClusterError, match="has had no worker for 5 seconds"):
            run(workers, None)
        assert not out.exists()


def test_a_scheduler_that_stops_answering_ends_the_command(make, tmp_path):
    (folder := tmp_path / "dask").mkdir()
    out = tmp_path / "out.mp4"
    words = ("scale", make(*LONG), out, "--size", "768x", "--preset", "placebo", "--retry-seconds", "3")
    with DaskCluster(folder, workers=1) as dask, ThreadPoolExecutor(1) as pool:
        with distributed.Client(dask.address, set_as_default=False) as client:
            command = pool.submit(refusal, *words, "--cluster", dask.address)
            wait_until(lambda: any(client.processing().values()) or command.done(), "a piece to start")
        for each in (dask.scheduler, *dask.workers.values()):
            each.signal(signal.SIGSTOP)
        assert "has not answered for 3 seconds" in command.result()
    assert not out.exists()


@pytest.mark.parametrize(
    "options, status, words",
    [
        ("--retry-seconds 1", 1, "No Dask scheduler answers at tcp://127.0.0.1:"),
        ("--server 127.0.0.1:1", 2, "two places"),
        ("--piece-seconds 0", 2, "more than 0"),
        ("--low-latency", 2, "whole videos"),
    ],
)
def test_refusals(make, tmp_path, options, status, words):
    address = f"tcp://127.0.0.1:{free_port()}"
    out = tmp_path / "out.mp4"
    assert words in refusal(
        "scale", make(*LONG), out, "--size", "96x", "--cluster", address, *options.split(), status=status
    )
    assert not list(tmp_path.iterdir())
