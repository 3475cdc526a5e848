"""Other projects' servers for the tests: on loopback, for a bounded time, and stopped by their ids."""

import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from tests.server.running import plain_environment, wait_until

ROOT = Path(__file__).parents[2]
LIFETIME = 900
OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "NO_PROXY": "*",
    "no_proxy": "*",
}


def offline_environment():
    """Without the cloud or cluster settings of whoever runs the tests."""
    foreign = ("AWS_", "DASK_", "FSSPEC_")
    return {
        name: value for name, value in plain_environment().items() if not name.startswith(foreign)
    } | OFFLINE


def program(name):
    """One that a package installed beside this Python."""
    return str(Path(sys.executable).with_name(name))


def _ports():
    """Below those that the system hands out by itself, and apart from those of the other test processes."""
    process = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    return itertools.cycle(range(20000 + 500 * process, 20500 + 500 * process))


_PORTS = _ports()


def free_port():
    """It stays free until it is used, however late, and while its server restarts."""
    for port in itertools.islice(_PORTS, 500):
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no port is free")


class Background:
    def __init__(self, command, log, environment=None, cwd=None):
        self.log = Path(log)
        with self.log.open("wb") as file:
            self._process = subprocess.Popen(
                ["timeout", "--signal=KILL", str(LIFETIME), *map(str, command)],
                env=offline_environment() | (environment or {}),
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )

    def wait_until(self, condition, what):
        def holds():
            assert self._process.poll() is None, self.log.read_text()
            return condition()

        return wait_until(holds, what, pause=0.05)

    def wait_for_line(self, words):
        self.wait_until(lambda: words in self.log.read_text(), f"the log to say {words!r}")

    def listening(self):
        """The host and port of each socket that it listens on."""
        found = set()
        for child in self.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                found |= {tuple(each.laddr) for each in child.net_connections() if each.status == "LISTEN"}
        return found

    def cpu_seconds(self):
        return sum(sum(child.cpu_times()[:2]) for child in self.children())

    def children(self):
        return psutil.Process(self._process.pid).children(recursive=True)

    def signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)

    def kill(self):
        if self._process.returncode is None:
            self.signal(signal.SIGKILL)
            self._process.wait()


class DaskCluster(contextlib.AbstractContextManager):
    """A scheduler and its workers, each a process with a folder of its own."""

    SCHEDULER = (program("dask"), "scheduler", "--no-dashboard")
    WORKER = (
        program("dask"),
        "worker",
        "--nthreads",
        "1",
        "--memory-limit",
        "0",
        "--no-dashboard",
        "--no-nanny",
    )

    def __init__(self, folder, workers=2, scheduler=SCHEDULER, worker=WORKER):
        self._folder, port = Path(folder), free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.workers = {}
        self.scheduler = self._start("scheduler", [*scheduler, "--port", port])
        try:
            for name in (f"worker{number}" for number in range(workers)):
                self.workers[name] = self._start(name, [*worker, self.address, "--name", name])
            self.scheduler.wait_for_line("Scheduler at")
            for process in self.workers.values():
                process.wait_for_line("Registered to")
            for process in (self.scheduler, *self.workers.values()):
                assert {host for host, _ in process.listening()} == {"127.0.0.1"}
        except BaseException:
            self.__exit__()
            raise

    def _start(self, name, command):
        (folder := self._folder / name).mkdir()
        loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
        return Background([*command, *loopback], folder / "log", {"TMPDIR": str(folder)}, cwd=folder)

    def __exit__(self, *_):
        for process in (*self.workers.values(), self.scheduler):
            process.kill()
