import re
import shutil
from pathlib import Path

import pytest

from tests.server.clips import shape

DOCS = Path(__file__).parents[2] / "docs"


def run_blocks(page, server):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    names = {}
    exec("".join(blocks).replace("127.0.0.1:50051", server.address), names)
    return names


@pytest.fixture(autouse=True)
def beside_the_input(video, tmp_path, monkeypatch):
    shutil.copy(video, tmp_path / "in.mp4")
    monkeypatch.chdir(tmp_path)


def test_the_python_page(server):
    run_blocks("python.md", server)["client"].close()
    made = {"out.mp4": "480x360", "out_480p.mp4": "640x480", "live.ts": "320x240", "async.mp4": "320x240"}
    for name, size in (made | {"fetched.mp4": "480x360"}).items():
        assert shape(Path(name).read_bytes()) == (size, 25)


def test_the_frames_page(server):
    names = run_blocks("frames.md", server)
    assert (names["x"], names["y"], names["seconds"]) == pytest.approx((80, 60, 0.48))
    made = {"clip.mp4": ("224x224", 16), "same_times.mp4": ("320x240", 25)}
    assert {name: shape(Path(name).read_bytes()) for name in made} == made


def test_the_readme_needs_no_server():
    (block,) = re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.DOTALL)
    Path("in.mp4").rename("in.mov")
    exec(block, {})
    assert shape(Path("small.mp4").read_bytes()) == ("480x360", 25)


def test_the_engine_page(server):
    names = run_blocks("engine.md", server)
    assert names["turned"].shape == names["rippled"].shape == (360, 640, 3)
    assert names["out"][0].shape == (720, 1280, 3)


def test_the_grpc_page(server):
    assert shape(run_blocks("grpc.md", server)["video"]) == ("480x360", 25)
