"""What the containers run, without a container engine.

The Dockerfile's steps are performed under a temporary root, and compose's commands are run on the result as
the image's user, with the image's variables and no others. Addresses become loopback.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from framescale.client import Client
from tests.deploy.processes import LIFETIME, ROOT, DaskCluster, free_port, offline_environment
from tests.deploy.shipped import COMPOSE, exec_form, instruction, instructions, settings
from tests.server.clips import clip, shape
from tests.server.running import PATIENCE, wait_until, with_mounts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the image is Linux")


class Image:
    def __init__(self, root):
        self.root = root
        self._user = [int(number) for number in instruction("USER").split(":")]
        assert 0 not in self._user
        self._as_user = []
        if os.geteuid() == 0:
            uid, gid = self._user
            self._as_user = [
                shutil.which("setpriv"),
                f"--reuid={uid}",
                f"--regid={gid}",
                "--clear-groups",
                "--no-new-privs",
            ]
        root.chmod(0o755)
        (root / "tmp").mkdir()
        (root / "tmp").chmod(0o1777)
        self.install, self.data = root / "opt/framescale", root / instruction("VOLUME").lstrip("/")
        self._build()
        words = shlex.split(self.placed(instruction("ENV")).replace("$PATH", os.defpath))
        self.environment = dict(word.split("=", 1) for word in words)
        self.environment |= {"HOME": str(root / "no-home"), "TMPDIR": str(root / "tmp")}

    def placed(self, text):
        return re.sub(r"(?<![\w/])/(?=opt/|data\b|src\b)", f"{self.root}/", text)

    def _python(self):
        """One that the image's user may run, which one in root's home is not."""
        check = "import sys; sys.exit(sys.version_info < (3, 11))"
        for python in (os.path.realpath(sys.executable), "/usr/bin/python3"):
            command = [*self._as_user, "env", python, "-c", check]
            if subprocess.run(command, capture_output=True).returncode == 0:
                return python
        pytest.skip("no Python 3.11 or later is open to an unprivileged user")

    def _build(self):
        tools = self.root / "tools"
        environment = offline_environment() | {
            "PATH": os.pathsep.join([str(tools / "bin"), str(Path(sys.executable).parent), os.defpath]),
            "PIP_PREFIX": str(tools),
            "PIP_IGNORE_INSTALLED": "1",
            "UV_PYTHON": self._python(),
        }
        admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
        folder = self.root
        for word, rest in instructions():
            if word == "WORKDIR":
                (folder := Path(self.placed(rest))).mkdir()
            elif word == "RUN":
                done = subprocess.run(
                    self.placed(rest),
                    shell=True,
                    cwd=folder,
                    env=environment,
                    capture_output=True,
                    umask=0o022,
                )
                assert done.returncode == 0, done.stderr.decode()
            elif word == "COPY" and rest.startswith("--from"):
                *options, source, target = self.placed(rest).split()
                assert source == target and Path(source).is_dir()
                self._own(source, options[1:])
            elif word == "COPY":
                *sources, target = rest.split()
                for source in sources:
                    assert source in admitted
                    if (ROOT / source).is_dir():
                        shutil.copytree(
                            ROOT / source, folder / target, ignore=shutil.ignore_patterns("__pycache__")
                        )
                    else:
                        shutil.copy(ROOT / source, folder / target)
        shutil.rmtree(folder)  # The second stage has neither the source nor the tools.
        shutil.rmtree(tools)

    def _own(self, path, options):
        if options:
            assert options == [f"--chown={instruction('USER')}"]
            if self._as_user:
                subprocess.run(["chown", "-R", instruction("USER"), path], check=True)
        elif not self._as_user:
            subprocess.run(["find", path, "-type", "d", "-exec", "chmod", "a-w", "{}", "+"], check=True)

    def prefix(self, variables=None):
        """What makes a command run as in the container."""
        words = (f"{name}={value}" for name, value in (self.environment | (variables or {})).items())
        return [*self._as_user, "env", "--chdir=/", "-i", *words]

    def run(self, command, variables=None):
        return subprocess.run(
            [*self.prefix(variables), *command], capture_output=True, text=True, timeout=PATIENCE
        )

    def loops(self):
        return {path: path.stat().st_mtime_ns for path in (self.data / "cache/loops").iterdir()}


@pytest.fixture(scope="module")
def image():
    # Not under pytest's folder, which is closed to other users.
    with tempfile.TemporaryDirectory(prefix="framescale-image-") as root:
        yield Image(Path(root))


def test_every_dependency_is_pinned(image):
    def names(texts):
        return {re.sub(r"[-_.]+", "-", text.lower()) for text in texts}

    pinned = names(re.findall(r"^([\w.-]+)==", (ROOT / "deploy/constraints.txt").read_text(), re.MULTILINE))
    installed = names(
        path.name.partition("-")[0] for path in image.install.glob("lib/*/site-packages/*.dist-info")
    )
    only_before_3_12 = {"importlib-metadata", "lazy-importer", "zipp"}
    assert installed - pinned - only_before_3_12 == {"framescale"}
    assert {"distributed", "procrastinate", "psycopg", "s3fs"} <= installed


def test_compose_runs_what_the_image_does_by_itself(image):
    assert image.environment["FRAMESCALE_LISTEN"] == f"0.0.0.0:{instruction('EXPOSE')}"
    assert "FRAMESCALE_ALLOW_UNAUTHENTICATED" not in image.environment
    assert exec_form("CMD") == COMPOSE["framescale"]["command"]
    assert ["CMD", *exec_form("HEALTHCHECK")] == COMPOSE["framescale"]["healthcheck"]["test"]


def test_composes_server_runs_unprivileged_on_a_read_only_install(image, tmp_path):
    service, address = COMPOSE["framescale"], f"127.0.0.1:{free_port()}"
    variables = settings("framescale") | {"FRAMESCALE_LISTEN": address}
    health, loops = service["healthcheck"]["test"][1:], image.loops()
    assert image.run(["touch", f"{image.install}/new"]).returncode == 1
    assert image.run(health, variables).returncode == 1

    quota = "mount -t tmpfs tmpfs /sys/fs/cgroup && echo 100000 100000 > /sys/fs/cgroup/cpu.max"
    one_cpu = (os.geteuid() == 0 and with_mounts(quota)) or []
    command = [*one_cpu, *image.prefix(variables), *exec_form("ENTRYPOINT"), *service["command"]]
    log = tmp_path / "log"
    with (
        log.open("wb") as file,
        subprocess.Popen(["timeout", "--foreground", str(LIFETIME), *command], stderr=file) as server,
    ):
        try:
            wait_until(lambda: '"ready"' in log.read_text() or server.poll() is not None, pause=0.05)
            assert image.run(health, variables).stdout == "SERVING\n", log.read_text()
            assert image.loops() == loops, "the start compiled what the image should hold"
            with Client(address) as client:
                client.submit(clip(), size="50%", preset="ultrafast").fetch(tmp_path / "out.mp4", wait=True)
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    assert shape((tmp_path / "out.mp4").read_bytes()) == ("80x60", 25)
    events = [json.loads(line) for line in log.read_text().splitlines()]
    assert {event["level"] for event in events} == {"info"}
    assert Path(events[0]["data_dir"]).is_relative_to(image.data)
    assert events[0]["cpus"] == 1 or not one_cpu
    assert not Path(image.environment["HOME"]).exists()


def test_composes_dask_cluster_scales_a_video(image):
    scheduler, worker = (
        [*COMPOSE[name]["entrypoint"], *COMPOSE[name]["command"]]
        for name in ("dask-scheduler", "dask-worker")
    )
    scheduler[scheduler.index("0.0.0.0")] = "127.0.0.1"
    worker.remove("tcp://dask-scheduler:8786")
    folder = image.root / "tmp"
    (folder / "in.ts").write_bytes(clip(frames=50))
    (folder / "in.ts").chmod(0o644)
    with DaskCluster(folder, 1, [*image.prefix(), *scheduler], [*image.prefix(), *worker]) as dask:
        words = [
            "scale",
            folder / "in.ts",
            folder / "out.mp4",
            "--size",
            "50%",
            "--quiet",
            "--piece-seconds",
            "0.5",
        ]
        done = image.run([*exec_form("ENTRYPOINT"), *words, "--cluster", dask.address])
    assert (done.returncode, done.stderr) == (0, "")
    assert shape((folder / "out.mp4").read_bytes()) == ("80x60", 50)
