"""A worker: it warms up, and then forks a confined process for each task, until its server goes.

The worker itself never sees a task or a byte of video. So each task's process starts clean, and whatever a
video does to that process ends with it.
"""

from __future__ import annotations

import contextlib
import gc
import os
import select
import signal
import socket
import sys
import traceback
from pathlib import Path
from typing import NoReturn

from framescale import media
from framescale.server.memory import release_free_memory
from framescale.server.workers import compiling, task
from framescale.server.workers.confinement import Confinement
from framescale.server.workers.confinement.kernel import Option, prctl
from framescale.server.workers.wire import CONTROL, READY
from framescale.storage import remove


def main() -> None:
    control, server, scratch = socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]), Path(sys.argv[3])
    for number in (signal.SIGINT, signal.SIGTERM):  # systemd signals every process, while the server drains.
        signal.signal(number, signal.SIG_IGN)
    _end_with(server)
    with contextlib.suppress(OSError):  # Out of memory, the kernel should take a worker, not the server.
        Path("/proc/self/oom_score_adj").write_text("1000")
    media.warm_up()
    confinement = Confinement()
    release_free_memory()
    with contextlib.suppress(ConnectionError):
        while _run_next_task(control, scratch, confinement):
            remove(scratch)


def _run_next_task(control: socket.socket, scratch: Path, confinement: Confinement) -> bool:
    """Fork a process, hand it the server's next task, and wait for its end. Returns whether to go on."""
    gc.freeze()  # A collection in the task's process would otherwise copy every page of the libraries.
    ours, theirs = socket.socketpair()
    worker = os.getpid()
    if not (process := os.fork()):
        control.close()
        ours.close()
        _live_for_one_task(worker, theirs, scratch / os.urandom(16).hex(), confinement)
    theirs.close()
    control.sendall(CONTROL.pack(READY, process))
    if control in select.select([control, ours], [], [])[0]:
        _, sockets, _, _ = socket.recv_fds(control, 1, 2)
        if not sockets:
            return False
        socket.send_fds(ours, [b"T"], sockets)
        for descriptor in sockets:
            os.close(descriptor)
    compiling.answer(ours)
    if status := os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]):
        os._exit(128 - status if status < 0 else status)  # This is how a shell reports a signal.
    return True


def _live_for_one_task(
    worker: int, to_worker: socket.socket, scratch: Path, confinement: Confinement
) -> NoReturn:
    status = 1
    try:
        _end_with(worker)
        compiling.ask_through(to_worker)
        if sockets := socket.recv_fds(to_worker, 1, 2)[1]:
            connection, budget = (socket.socket(fileno=each) for each in sockets)
            task.serve(connection, budget, scratch, confinement)
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _end_with(parent: int) -> None:
    """Make sure that this process does not outlive its parent."""
    if sys.platform == "linux":
        prctl(Option.SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()


if __name__ == "__main__":
    main()
