"""The servers and workers of one fleet, each a real process with a folder of its own."""

import contextlib
import os
import signal

from tests.deploy.processes import free_port
from tests.fleet.database import query
from tests.server.running import Server, Worker, wait_until


class Fleet(contextlib.AbstractContextManager):
    """`shared` are the settings of every process, and `of_servers` those of the servers."""

    def __init__(self, folder, shared, environment=None, **of_servers):
        self._folder, self._shared, self._environment = folder, shared, environment
        self._of_servers = {"workers": 0, "lease_seconds": 2} | of_servers
        self._ports, self.started, self.database = {}, [], shared["database"]

    def server(self, name="server", **settings):
        """One that is started again under its name has its old address."""
        port = self._ports.get(name) or self._ports.setdefault(name, free_port())
        return self._start(Server, name, {"listen": f"127.0.0.1:{port}"} | self._of_servers | settings)

    def worker(self, name="worker", **settings):
        return self._start(Worker, name, {"workers": 1, "threads": 1} | settings)

    def _start(self, kind, name, settings):
        self.started.append(
            kind(self._folder / name, environment=self._environment, **self._shared | settings)
        )
        return self.started[-1]

    def query(self, statement, *values):
        return query(self.database, statement, *values)

    def events(self, name):
        return [event for process in self.started for event in process.events(name)]

    def wait_for_steps(self, where, count=1):
        wait_until(lambda: len(self.query(f"SELECT 1 FROM steps WHERE {where}")) >= count, where, pause=0.05)

    def wait_for_no_steps(self):
        wait_until(lambda: not self.query("SELECT 1 FROM steps"), "the last step to end", pause=0.05)

    def freeze_at_work(self, workers, kind=""):
        """One of them, while it has a step. Returns it, and a context whose end thaws it."""

        def caught():
            for worker in workers:
                with contextlib.ExitStack() as thaw:
                    if self._has_step(worker, kind):
                        thaw.enter_context(frozen(worker))
                        if self._has_step(worker, kind):
                            return worker, thaw.pop_all()
            return None

        return wait_until(caught, "a worker with a step")

    def _has_step(self, worker, kind):
        turns = [each["turn"] for each in worker.events("step started") if kind in ("", each["step"])]
        return turns and self.query("SELECT 1 FROM steps WHERE turn = ANY(%s)", turns)

    def __exit__(self, kind, *_):
        for process in self.started:
            process.kill()
        if kind is None:
            strange = [line for process in self.started for line in process.strange_lines()]
            assert not strange, strange


@contextlib.contextmanager
def frozen(process):
    """With the processes that scale for it."""
    members = process.processes()
    for pid in members:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for pid in members:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)
