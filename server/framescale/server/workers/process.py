"""One worker as the server sees it: started, given tasks, watched, and ended.

A worker and the process of its task are a process group, and signals go to both.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from framescale.errors import FramescaleError, Reason
from framescale.server import metrics
from framescale.server.ledger import Ledger
from framescale.server.logs import log
from framescale.server.memory import resident_bytes
from framescale.server.settings import Settings
from framescale.server.shares import Claim, Standing
from framescale.server.workers import confinement
from framescale.server.workers.confinement.kernel import Option, prctl
from framescale.server.workers.session import Session
from framescale.server.workers.wire import CONTROL, DISK, MEMORY, NO, READING, YES
from framescale.storage import remove

_TICK_SECONDS = 0.1
_PAUSE_SECONDS = 0.5
_PROMISE_SECONDS = 2.0
"""For how long memory that was granted counts, whether or not it has been touched."""
_WARM_UP_SECONDS = 600.0
_WIND_DOWN_SECONDS = 3.0
"""How long a worker may take to let go of a task that is over; after that, a new one is quicker."""


class Worker:
    def __init__(self, settings: Settings, ledger: Ledger, scratch: Path) -> None:
        """Starts the process afresh: forking a process that runs gRPC is unsafe."""
        self._settings = settings
        self._ledger = ledger
        self._scratch = scratch
        self.owner, self.standing, self.speed = "", Standing.CALL, 0.0
        """Of its task, for which it holds memory and disk."""
        self._memory, self._disk = ledger.memory.claim(self), ledger.disk.claim(self)
        self._promised_bytes, self._promised_until = 0, 0.0
        self._suspended = False
        self._loop = asyncio.get_running_loop()
        self._session: Session | None = None
        self._cause = "died"
        self._warm_bytes = 0
        self._stderr = b""
        self._task_process = 0
        self._granting: asyncio.Task[None] | None = None
        if sys.platform == "linux":  # A task's process then becomes the server's child if its worker dies.
            with contextlib.suppress(OSError):
                prctl(Option.SET_CHILD_SUBREAPER, 1)
        self._control, theirs = socket.socketpair()
        self._control.setblocking(False)
        with theirs:
            arguments = map(str, (theirs.fileno(), os.getpid(), scratch))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __package__, *arguments],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=confinement.environment(),
                start_new_session=True,
            )
        assert self._process.stdout
        self._output = self._process.stdout
        self._loop.add_reader(self._output, self._collect_output)

    @property
    def last_output(self) -> str:
        return self._stderr.decode(errors="replace").strip()

    @property
    def busy(self) -> bool:
        return self._session is not None and not self._session.closed

    @property
    def paused(self) -> bool:
        session = self._session
        return bool(session and self.busy and time.monotonic() - session.paused_since > _PAUSE_SECONDS)

    def resident_bytes(self) -> int:
        """Return its memory. A task's process counts the pages that it shares with its worker as its own."""
        return max(map(resident_bytes, (self._process.pid, self._task_process)))

    def revoke(self, error: FramescaleError) -> None:
        """A worker that is killed frees its memory at once."""
        if self._session and self._session.kill_reason is None:
            self._end_for_shortage(self._session, self._disk if self._disk.wanted else self._memory, error)
        self._cause = "memory" if self._memory.wanted else "displaced"
        self._signal(signal.SIGKILL)

    def suspend(self, suspended: bool) -> None:
        if suspended != self._suspended:
            self._suspended = suspended
            self._signal(signal.SIGSTOP if suspended else signal.SIGCONT)

    def begin(self, owner: str, standing: Standing) -> Session:
        """Gives an idle worker the sockets of a new task. Raises ConnectionError if it has just died."""
        with contextlib.ExitStack() as on_failure:
            ours, theirs = map(on_failure.enter_context, socket.socketpair())
            asking, their_asking = map(on_failure.enter_context, socket.socketpair())
            with theirs, their_asking:
                socket.send_fds(self._control, [b"T"], [theirs.fileno(), their_asking.fileno()])
            on_failure.pop_all()
        asking.setblocking(False)
        self._stderr, self.owner, self.standing = b"", owner, standing
        self._memory, self._disk = self._ledger.memory.claim(self), self._ledger.disk.claim(self)
        self.speed = -time.monotonic()  # The latest to begin has the least to lose.
        self._session = Session(ours)
        self._granting = asyncio.create_task(self._answer_requests(self._session, asking))
        self._granting.add_done_callback(lambda _: asking.close())
        return self._session

    async def ready(self) -> bool:
        """Watches the worker until it is ready for another task (True) or has to be replaced (False)."""
        answer = asyncio.create_task(self._loop.sock_recv(self._control, CONTROL.size))
        # Time is counted in ticks, so a server that was itself suspended blames no worker for it.
        overdue = 0.0
        try:
            while not (await asyncio.wait([answer], timeout=_TICK_SECONDS))[0]:
                if not self._warm_bytes or (self._session and self._session.closed):
                    overdue += _TICK_SECONDS
                    if overdue > (_WIND_DOWN_SECONDS if self._warm_bytes else _WARM_UP_SECONDS):
                        self._cause = "unresponsive"
                        return False
                elif self._session and not self._within_limits(self._session):
                    return False
        finally:
            for task in (waiting := [answer, *filter(None, [self._granting])]):
                task.cancel()
            await asyncio.wait(waiting)
        if answer.exception() or len(answer.result()) != CONTROL.size:
            return False
        _, self._task_process = CONTROL.unpack(answer.result())
        self._session = None
        self._release()
        self._ledger.resting_bytes[self] = resident = self.resident_bytes()
        self._warm_bytes = self._warm_bytes or resident or 1
        # The compiler's memory, and the loops that it has made, must not count against the next job.
        tolerated = min(max(self._settings.max_worker_memory_bytes // 4, 64 << 20), 1 << 30)
        if resident - self._warm_bytes > tolerated:
            self._cause = "retired"
            return False
        return True

    async def end(self, *, lost: bool) -> None:
        self._signal(signal.SIGKILL)
        while (status := self._process.poll()) is None or not _has_ended(self._process.pid):
            await asyncio.sleep(0.005)
        self._ledger.resting_bytes.pop(self, None)
        self._collect_output()
        self._loop.remove_reader(self._output)
        self._output.close()
        self._control.close()
        if lost:
            metrics.WORKERS_LOST.labels(self._cause).inc()
            number = -status if status < 0 else status - 128  # The second is that of a task's process.
            how = signal.strsignal(number) if number in signal.valid_signals() else f"status {status}"
            pid, output = self._process.pid, self.last_output or None
            log("worker lost", logging.WARNING, pid=pid, cause=self._cause, exit=how, output=output)
        try:
            await asyncio.to_thread(remove, self._scratch)
        finally:
            self._release()

    def _signal(self, number: int) -> None:
        if self._process.returncode is None:  # Until the worker is collected, its id is no other's.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, number)

    async def _answer_requests(self, session: Session, asking: socket.socket) -> None:
        """Answer a task's requests for memory and disk, until its process has gone."""
        with contextlib.suppress(ConnectionError):
            while len(request := await self._loop.sock_recv(asking, CONTROL.size)) == CONTROL.size:
                kind, size = CONTROL.unpack(request)
                if kind == READING:
                    session.silent_seconds = 0
                else:
                    granted = kind in (MEMORY, DISK) and await self._grant(session, kind, size)
                    await self._loop.sock_sendall(asking, YES if granted else NO)
                await asyncio.sleep(0)  # A task that never stops asking must not hold up the server.

    async def _grant(self, session: Session, kind: bytes, size: int) -> bool:
        if session.closed or session.kill_reason:
            return False
        if kind == DISK:
            claim, session.disk_bytes = self._disk, max(session.disk_bytes, size)
        else:
            if (resident := self.resident_bytes()) + size > self._settings.max_worker_memory_bytes:
                session.kill_reason = self._over_memory_limit()
                return False
            self._promised_bytes = size + resident - self._ledger.resting_bytes.get(self, 0)
            self._promised_until = time.monotonic() + _PROMISE_SECONDS
            claim, size = self._memory, self._working_bytes()
        try:
            await claim.resize(size)
        except FramescaleError as error:
            self._end_for_shortage(session, claim, error)
            return False
        return True

    def _end_for_shortage(self, session: Session, claim: Claim, error: FramescaleError) -> None:
        session.kill_reason = error
        if claim is self._memory and claim.resource.claims - {claim}:
            session.contested_memory_bytes = claim.wanted

    def _working_bytes(self) -> int:
        promised = self._promised_bytes if time.monotonic() < self._promised_until else 0
        return max(self.resident_bytes() - self._ledger.resting_bytes.get(self, 0), promised, 1)

    def _release(self) -> None:
        self._memory.set(0)
        self._disk.set(0)
        self._promised_bytes = 0

    def _over_memory_limit(self) -> FramescaleError:
        limit = self._settings.max_worker_memory_bytes
        sentence = f"The video needs more memory than the limit of {limit:,} bytes."
        return FramescaleError(sentence, Reason.LIMIT_EXCEEDED, limit="max_worker_memory_bytes")

    def _within_limits(self, session: Session) -> bool:
        stall = self._settings.max_stall_seconds
        if session.awaiting_worker and not self._suspended:
            session.silent_seconds += _TICK_SECONDS
        self._memory.set(self._working_bytes())
        if self.resident_bytes() > self._settings.max_worker_memory_bytes:
            self._cause, session.kill_reason = "memory", self._over_memory_limit()
        elif session.silent_seconds > stall:
            self._cause = "hung"
            sentence = f"The worker that had this video made no progress for {stall:g} seconds."
            session.kill_reason = FramescaleError(sentence, Reason.WORKER_HUNG, limit="max_stall_seconds")
        else:
            return True
        return False

    def _collect_output(self) -> None:
        """Codecs print as they please; that stays out of the log unless the worker is lost."""
        os.set_blocking(self._output.fileno(), False)
        with contextlib.suppress(BlockingIOError):
            if data := os.read(self._output.fileno(), 1 << 16):
                self._stderr = (self._stderr + data)[-2000:]
            else:
                self._loop.remove_reader(self._output)


def _has_ended(group: int) -> bool:
    """Collect the process that a dead worker has left to the server, and return whether none is left."""
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-group, os.WNOHANG)[0]:
            pass
        return False
    return True
