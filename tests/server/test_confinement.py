"""What the process that decodes a stranger's video can reach."""

import json
import os
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest

from framescale.client import Client, InvalidOption
from framescale.engine import Scaler, code_cache
from framescale.engine.loops import library
from framescale.engine.warping import Rotator
from framescale.server.workers import compiling, confinement
from tests.server.clips import clip, shape
from tests.server.running import children_of, parent_of, running_server, wait_until

pytestmark = pytest.mark.skipif(bool(confinement.missing()), reason="this machine cannot confine a process")
SECRET = "hunter2"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its token file lies in a folder that is on Python's path."""
    folder = tmp_path_factory.mktemp("confined")
    shutil.copy(Path(__file__).with_name("intruder.py"), folder / "sitecustomize.py")
    (folder / "tokens").write_text("alice: first\nbob: second\n")
    environment = {"PYTHONPATH": str(folder), "DATABASE_URL": SECRET, "ANY_OTHER_NAME": SECRET}
    with running_server(folder, workers=1, token_file=folder / "tokens", environment=environment) as running:
        running.tokens = folder / "tokens"
        yield running


def what_works(server, **attempts):
    with Client(server.address, token="first") as client, pytest.raises(InvalidOption) as raised:
        client.submit(json.dumps(attempts).encode(), size="50%").wait()
    return json.loads(str(raised.value))


def test_a_task_reaches_its_own_files_and_nothing_else(server):
    with Client(server.address, token="second") as bob:
        bob.submit(clip(), size="50%").wait()
    (others_input := server.data_dir / "inputs" / ("0" * 32)).write_bytes(clip())
    (others_result,) = server.data_dir.glob("results/*/*")
    cache = code_cache.folder()
    entry = next(cache.iterdir())
    own = {
        "read its input": "source.read_bytes()",
        "write its scratch": "(scratch / 'a').write_text('a'); (scratch / 'a').unlink()",
        "write its pieces": "(pieces / 'a').write_text('a')",
    }
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket(socket.AF_UNIX) as local:
        local.bind(str(server.tokens.with_name("socket")))
        local.listen()
        address = listener.getsockname()
        others = {
            "tokens": f"open('{server.tokens}')",
            "another input": f"open('{others_input}')",
            "another result": f"open('{others_result}')",
            "list inputs": "os.listdir(source.parent)",
            "records": f"open('{server.data_dir}/jobs.sqlite3')",
            "link another input": f"os.link('{others_input}', scratch / 'b')",
            "leave a link": f"os.symlink('{server.tokens}', pieces / 'b')",
            "change its input": "open(source, 'ab')",
            "empty its input": "os.open(source, os.O_RDONLY | os.O_TRUNC)",
            "change a mode": f"os.chmod('{others_input}', 0o644)",
            "own variables": f"[each for each in os.environ.values() if each == '{SECRET}'][0]",
            "server's variables": f"open('/proc/{server.pid}/environ').read()",
            "server's memory": f"open('/proc/{server.pid}/mem')",
            "worker's memory": "open(f'/proc/{os.getppid()}/mem')",
            "signal the server": f"os.kill({server.pid}, 0)",
            "limit the server": f"resource.prlimit({server.pid}, resource.RLIMIT_CORE)",
            "add to the cache": f"open('{cache}/intruder', 'x')",
            "change the cache": f"open('{entry}', 'ab')",
            "change the code": f"open('{confinement.__file__}', 'ab')",
            "tcp": f"socket.create_connection({address})",
            "udp": "socket.socket(type=socket.SOCK_DGRAM)",
            "unix": f"socket.socket(socket.AF_UNIX).connect('{local.getsockname()}')",
            "fork": "os.fork() or os._exit(0)",
            "leave the group": "os.setsid()",
        }
        assert what_works(server, **own, **others) == list(own)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert not server.events("workers cannot be fully confined")


def test_nothing_of_one_task_is_left_for_the_next(server):
    leave = "sys.left = 1; (scratch / 'left').touch()"
    assert what_works(server, leave=leave) == ["leave"]
    assert what_works(server, memory="vars(sys)['left']", file="open(scratch / 'left')") == []
    wait_until(lambda: not list(server.scratch.rglob("left")), "the scratch folder to go")


def test_a_task_that_crashes_is_logged_with_its_signal(server):
    wait_until(lambda: server.metric("workers", state="idle"), "an idle worker")
    os.kill(*children_of(server.workers()), signal.SIGSEGV)
    assert server.wait_for("worker lost")["exit"] == "Segmentation fault"
    with Client(server.address, token="first") as client:
        assert client.probe(clip()).source.video.width == 160


def test_a_tasks_process_does_not_outlive_its_server(tmp_path):
    with running_server(tmp_path, workers=1) as server:
        processes = server.processes()
    assert len(processes) == 3
    wait_until(lambda: not any(map(parent_of, processes)), "all of them to end")


def test_a_worker_fills_the_cache_for_its_tasks(tmp_path):
    loops = tmp_path / "cache" / "loops"
    loops.mkdir(parents=True)
    with running_server(tmp_path / "first", workers=1):  # The usual loops are then in the usual cache.
        for kind in ("bands", "paired", "periodic", "permuted", "short", "transposed", "vertical", "halve"):
            for entry in code_cache.folder().glob(f"{kind}_*"):
                shutil.copy(entry, loops)
    with (
        running_server(
            tmp_path, workers=1, environment={"FRAMESCALE_CACHE_DIR": str(loops.parent)}
        ) as server,
        Client(server.address) as client,
    ):
        for kernel in ("lanczos3", "ewa-lanczos"):
            video = b"".join(e.data for e in client.stream_video(clip(), size="50%", rotate=9, kernel=kernel))
            assert shape(video) == ("80x60", 25)
    assert list(loops.glob("affine_*")) and list(loops.glob("sample_rows_*"))


def test_every_loop_can_be_asked_for_by_name():
    for source, target in [
        ("yuv420p", "rgb24"),
        ("rgba", "yuva420p"),
        ("p010le", "gbrpf32le"),
        ("nv12",) * 2,
    ]:
        for size, kernel in [((96, 48), "area"), ((128, 64), "ladder"), ((250, 70), "lanczos3")]:
            Scaler((192, 96), size, source, out_pix_fmt=target, kernel=kernel)
    Rotator((192, 96), 9)
    recipes = [each for each in library._loaded if each[1] in compiling.BACKENDS]
    assert len({type(variant) for variant, _ in recipes}) >= 6
    assert [repr(compiling.decoded(compiling.encoded(each))) for each in recipes] == list(map(repr, recipes))


@pytest.mark.parametrize(
    "line",
    [b'["Popen",{}]', b'["Turn",{"pixel_bytes":"1","transposed":true,"mirrored":true}]', b"cos\nsystem\n"],
)
def test_a_request_for_anything_but_a_loop_is_refused(line):
    with pytest.raises((LookupError, ValueError)):
        compiling.decoded(line)


WITHOUT_LANDLOCK = """
import ctypes, errno, os, sys
library = ctypes.CDLL("libseccomp.so.2")
library.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(library.seccomp_init(0x7FFF0000))
assert not library.seccomp_rule_add(rules, 0x50000 | errno.ENOSYS, 444, 0) and not library.seccomp_load(rules)
os.execv(sys.argv[1], sys.argv[1:])
"""


def test_a_kernel_without_landlock_is_named_once_and_jobs_still_run(tmp_path):
    with running_server(tmp_path, workers=2, prefix=[sys.executable, "-c", WITHOUT_LANDLOCK]) as server:
        with Client(server.address) as client:
            assert client.submit(clip(), size="50%").wait().output.frames == 25
        assert [each["missing"] for each in server.events("workers cannot be fully confined")] == ["Landlock"]
