"""`LocalClient` beside `Client`. The other tests of this folder run on both."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from framescale.client import Client, FramescaleError, InvalidOption, LimitExceeded, OutputError
from framescale.local import LocalClient
from framescale.media import Limits
from framescale.storage import Segments
from tests.client.test_async import methods
from tests.server.clips import X264, clip, shape
from tests.server.running import wait_until

WITH_PCM = {"options": ("-f", "lavfi", "-i", "sine", *X264, "-c:a", "pcm_s16le")}


def test_it_has_the_methods_of_a_client_but_for_jobs():
    jobs = ("submit", "job", "list_jobs", "webhook_secret")
    assert methods(LocalClient) == {name: each for name, each in methods(Client).items() if name not in jobs}


@pytest.mark.parametrize("name", ["{size}.mp4", "{size}.ts", "show/index.m3u8"])
def test_results_events_and_files_are_a_servers(remote, local, tmp_path, name, monkeypatch):
    monkeypatch.setattr(Segments, "tag", lambda *_: "0" * 16)

    def run(client, folder):
        folder.mkdir()
        warnings, progress, source = [], [], clip("mov", **WITH_PCM)
        listeners = {"on_warning": warnings.append, "on_progress": progress.append}
        result = client.scale_video(source, folder / name, size="60p,30p", **listeners)
        outputs = [replace(each, path=each.path.relative_to(folder)) for each in result.outputs]
        files = {each.relative_to(folder): each.read_bytes() for each in folder.rglob("*.*")}
        last = replace(progress[-1], elapsed_seconds=0)
        return outputs, result.warnings, set(result.stage_seconds), warnings, last, files

    ours, theirs = run(local, tmp_path / "local"), run(remote, tmp_path / "remote")
    assert ours == theirs and ours[1] and len(ours[-1]) >= 2


def test_answers_about_a_video_and_the_installation_are_a_servers(remote, local, video):
    assert local.probe(video, size="60p", format="webm") == remote.probe(video, size="60p", format="webm")
    served = remote.capabilities()
    served.ClearField("limits")
    served.durable_jobs = False
    assert local.capabilities() == served
    assert local.check_health() is None


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (b"", {}),
        (b"#EXTM3U\n", {}),
        (clip("mp4")[:-300], {}),
        ("no such file.mp4", {}),
        (clip(), {"size": "0x0"}),
        (clip(), {"kernel": "lancos"}),
        (clip(), {"codec": "prores"}),
        (clip("mp4"), {"start": 99}),
        (clip(), {"crop": "0,0,999,999"}),
        (clip(), {"video_stream": 3}),
    ],
    ids=range(10),
)
def test_failures_are_a_servers(remote, local, tmp_path, source, options):
    def failure(client):
        with pytest.raises(FramescaleError) as raised:
            client.scale_video(source, tmp_path / "out.mp4", **{"size": "60p", **options})
        return type(raised.value), raised.value.reason, type(raised.value.reason), str(raised.value)

    assert failure(local) == failure(remote)
    assert not list(tmp_path.iterdir())


def test_it_opens_no_socket_and_starts_no_process(video, tmp_path):
    program = """if True:
        import sys
        import numpy as np
        from framescale.local import LocalClient

        seen = []
        watched = ("socket.", "subprocess.", "os.fork")
        sys.addaudithook(lambda name, _: name.startswith(watched) and seen.append(name))
        with LocalClient() as client:
            client.scale_video(sys.argv[1], sys.argv[2], size="60p")
            client.probe(sys.argv[1])
            list(client.scale_frames([np.zeros((48, 64), np.uint8)], size="50%"))
        print(seen, "grpc" in sys.modules)
    """
    LocalClient().check_health()
    done = subprocess.run([sys.executable, "-c", program, video, tmp_path / "out.mp4"], capture_output=True)
    assert (done.stdout, done.stderr) == (b"[] False\n", b"")
    assert shape((tmp_path / "out.mp4").read_bytes()) == ("80x60", 25)


def test_threads_share_it_and_a_loop_that_is_left_leaves_none_behind(local, video, tmp_path):
    before = set(threading.enumerate())
    with ThreadPoolExecutor(3) as threads:
        sizes = ["40x30", "80x60", "120x90"]
        list(threads.map(lambda size: local.scale_video(video, tmp_path / "{size}.mkv", size=size), sizes))
    assert [shape((tmp_path / f"{size}.mkv").read_bytes()) for size in sizes] == [(s, 25) for s in sizes]
    for _ in local.stream_video(video, size="2000%", format="y4m"):
        assert any(each.name.startswith("framescale-") for each in threading.enumerate())
        break
    wait_until(lambda: set(threading.enumerate()) <= before, "the threads to end")


def test_its_own_limits_and_disk(video, tmp_path):
    with pytest.raises(LimitExceeded, match="over the limit of 100 bytes") as raised:
        LocalClient(limits=Limits(max_output_bytes=100)).scale_video(video, tmp_path / "out.mp4", size="60p")
    assert raised.value.limit == "max_output_bytes" and not list(tmp_path.iterdir())
    with pytest.raises(OutputError) as raised:
        LocalClient().scale_video(video, "/dev/full", size="60p")
    assert raised.value.reason == "DISK_FULL"
    with pytest.raises(InvalidOption, match="threads"):
        LocalClient(threads=-1)
