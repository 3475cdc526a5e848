"""Other projects' servers for the tests: on loopback, for a bounded time, and stopped by their ids."""

import contextlib
import json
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


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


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

    def listening(self):
        """The host and port of each socket that it listens on."""
        found = set()
        for child in psutil.Process(self._process.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                found |= {tuple(each.laddr) for each in child.net_connections() if each.status == "LISTEN"}
        return found

    def kill(self):
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


class DaskCluster(contextlib.AbstractContextManager):
    """A scheduler and its workers, each a process with a folder of its own."""

    SCHEDULER = ("dask", "scheduler", "--no-dashboard")
    WORKER = ("dask", "worker", "--nthreads", "1", "--no-dashboard", "--no-nanny")
    _LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")

    def __init__(self, folder, workers=2, scheduler=SCHEDULER, environment=None):
        self._folder, self._environment = Path(folder), environment or {}
        self.workers = {}
        card = self._folder / "scheduler.json"
        self.scheduler = self._start("scheduler", [*scheduler, "--port", "0", "--scheduler-file", card])
        try:
            text = self.scheduler.wait_until(
                lambda: card.exists() and card.read_text().rstrip().endswith("}") and card.read_text(), "Dask"
            )
            self.address = json.loads(text)["address"]
            self.add_workers(*(f"worker{number}" for number in range(workers)))
        except BaseException:
            self.__exit__()
            raise

    def add_workers(self, *names, command=WORKER, prefix=()):
        for name in names:
            self.workers[name] = self._start(name, [*command, self.address, "--name", name], prefix)
        for worker in map(self.workers.get, names):
            worker.wait_until(lambda log=worker.log: "Registered to" in log.read_text(), "a worker")

    def _start(self, name, command, prefix=()):
        folder = self._folder / name
        folder.mkdir()
        words = [*prefix, program(command[0]), *command[1:], *self._LOOPBACK]
        return Background(words, folder / "log", {**self._environment, "TMPDIR": str(folder)}, cwd=folder)

    def __exit__(self, *_):
        for process in (*self.workers.values(), self.scheduler):
            process.kill()
