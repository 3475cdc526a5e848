"""A real server, in a process of its own, on a loopback port that the system chooses."""

import contextlib
import json
import os
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from framescale.server.memory import resident_bytes
from framescale.server.settings import flag

COMMAND = [sys.executable, "-m", "framescale.cli"]
PATIENCE = 120


def wait_until(condition, what="the condition", seconds=PATIENCE, pause=0.01):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return value


def plain_environment():
    """This process's, without the settings of whoever runs the tests. Bytecode halves the time of a start."""
    kept = ("FRAMESCALE_BACKEND", "FRAMESCALE_CACHE_DIR")
    return {
        name: value
        for name, value in os.environ.items()
        if name in kept or not name.startswith(("FRAMESCALE_", "PYTHONDONTWRITEBYTECODE"))
    }


def with_mounts(script, *arguments):
    """A `prefix` under which only the server sees what the script mounts; None where mounting is barred."""
    shifted = f'{script} && shift {len(arguments)} && exec "$@"'
    for command in (["unshare", "--mount"], ["unshare", "--map-root-user", "--mount"]):
        prefix = [*command, "sh", "-c", shifted, "sh", *map(str, arguments)]
        with contextlib.suppress(OSError):
            if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
                return prefix
    return None


def parent_of(pid):
    """None once the process has ended."""
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return None
    return None if state == "Z" else int(parent)


def children_of(parents):
    return [int(pid) for pid in os.listdir("/proc") if pid.isdigit() and parent_of(pid) in parents]


class Server:
    """Keywords are settings; one that is None is left out. `prefix` is a command that runs the server's."""

    COMMAND, FIRST_EVENT, DEFAULTS = "serve", "listening", (("listen", "127.0.0.1:0"),)

    def __init__(self, folder, *, environment=None, prefix=(), **settings):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        defaults = {**dict(self.DEFAULTS), "metrics_listen": "127.0.0.1:0", "data_dir": folder / "data"}
        arguments = []
        for name, value in (defaults | settings).items():
            if value is not None:
                arguments += [flag(name)] if value is True else [flag(name), str(value)]
        self.log_path = folder / f"server-{time.monotonic_ns()}.log"
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*prefix, *COMMAND, self.COMMAND, *arguments],
                env=plain_environment() | (environment or {}),
                stdin=subprocess.DEVNULL,
                stderr=log,
            )
        self.pid = self.process.pid
        try:
            listening = self.wait_for(self.FIRST_EVENT)
        except BaseException:
            self.kill()
            raise
        self.address = listening.get("address")
        self.data_dir = Path(listening["data_dir"])
        self.scratch = self.data_dir / "scratch"
        self._metrics = listening.get("metrics")

    def events(self, name=None):
        lines = self.log_path.read_text().split("\n")[:-1]
        events = [json.loads(line) for line in lines if line.startswith("{")]
        return [event for event in events if name in (None, event["event"])]

    def strange_lines(self):
        """Those of the log that are not JSON, or that carry a traceback."""
        lines = self.log_path.read_text().splitlines()
        return [line for line in lines if not line.startswith("{") or '"traceback"' in line]

    def wait_for(self, name):
        def logged():
            ended = self.process.poll() is not None
            events = self.events(name)
            assert events or not ended, f"the server ended:\n{self.log_path.read_text()}"
            return events

        return wait_until(logged, f"the log to say {name!r}")[0]

    def workers(self):
        """Their process ids."""
        return children_of([self.pid])

    def processes(self):
        """The ids of the server, its workers, and the processes of their tasks."""
        return [self.pid, *(workers := self.workers()), *children_of(workers)]

    def samples(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self._metrics}/metrics") as page:
            families = text_string_to_metric_families(page.read().decode())
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the samples of `framescale_NAME` that have these labels."""
        named = (each for each in self.samples() if each.name == f"framescale_{name}")
        return sum(each.value for each in named if labels.items() <= each.labels.items())

    def usage(self):
        """What the server and its workers hold: threads, descriptors, and files in the scratch folder."""
        processes = self.processes()
        held = {
            name: sum(len(os.listdir(f"/proc/{pid}/{folder}")) for pid in processes)
            for name, folder in (("threads", "task"), ("descriptors", "fd"))
        }
        return held | {"files": sum(len(files) for _, _, files in os.walk(self.scratch))}

    def memory(self):
        """The resident bytes of the server and its workers."""
        return sum(map(resident_bytes, self.processes()))

    def kill(self):
        self.process.kill()
        self.process.wait()


class Worker(Server):
    """Of a fleet."""

    COMMAND, FIRST_EVENT, DEFAULTS = "worker", "joined", ()


@contextlib.contextmanager
def running_server(folder, *, warm=True, **settings):
    """A server whose files lie under `folder`. With `warm`, it is healthy before the block begins."""
    server = Server(folder, **settings)
    try:
        if warm:
            server.wait_for("ready")
        yield server
    finally:
        server.kill()
