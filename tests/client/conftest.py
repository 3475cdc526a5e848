import os
import socket
import sys

import pytest

from framescale.client import Client
from framescale.local import LocalClient
from framescale.media import Limits
from framescale.server.settings import Settings
from tests.server.clips import clip
from tests.server.running import running_server


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("server"), workers=1, max_frame_streams=8) as running:
        yield running


@pytest.fixture
def remote(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture(scope="package")
def unix_server(tmp_path_factory):
    listen = f"unix:{tmp_path_factory.mktemp('run')}/socket"
    # Without the collector, memory that a reference cycle keeps shows every time.
    (folder := tmp_path_factory.mktemp("server")).joinpath("sitecustomize.py").write_text(
        "import gc; gc.disable()"
    )
    path = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
    with running_server(folder, workers=1, listen=listen, environment={"PYTHONPATH": path}) as running:
        yield running


@pytest.fixture
def shared(request):
    if sys.platform != "linux":
        pytest.skip("Shared memory needs Linux.")
    with Client(request.getfixturevalue("unix_server").address, shared_memory=True) as connected:
        yield connected


@pytest.fixture
def local():
    """With the limit of a server's that the tests pass."""
    with LocalClient(limits=Limits(max_output_pixels=Settings.max_output_pixels)) as client:
        yield client


@pytest.fixture(params=["remote", "local"])
def client(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def dead_address():
    """A port that is ours, so nobody else's, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def video(tmp_path_factory):
    """25 frames of 160x120, outside `tmp_path`."""
    path = tmp_path_factory.mktemp("input") / "in.mp4"
    path.write_bytes(clip("mp4"))
    return path
