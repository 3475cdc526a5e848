"""A task's memory and disk: its process asks the server's ledger for them."""

from __future__ import annotations

import contextlib
import socket
import threading
import time

from framescale import media
from framescale.errors import Reason
from framescale.server.workers.wire import CONTROL, DISK, MEMORY, READING, YES

_LEAST_MEMORY_BYTES = 4 << 20
_LEAST_DISK_STEP, _MOST_DISK_STEP = 128 << 10, 16 << 20
_PROGRESS_SECONDS = 0.1


class ServerBudget(media.Budget):
    """It asks in steps, since each question is a round trip."""

    def __init__(self, control: socket.socket) -> None:
        self._control, self._lock = control, threading.Lock()
        self._unreported_memory = self._disk = self._granted_disk = 0
        self._noted_at = time.monotonic()

    def reserve_memory(self, size: int) -> None:
        with self._lock:
            self._unreported_memory += size
            if self._unreported_memory >= _LEAST_MEMORY_BYTES:
                size, self._unreported_memory = self._unreported_memory, 0
                self._ask(MEMORY, size)

    def use_disk(self, size: int) -> None:
        with self._lock:
            self._disk += size
            step = min(max(self._disk // 32, _LEAST_DISK_STEP), _MOST_DISK_STEP)
            if size > 0 and self._disk > self._granted_disk:
                self._ask(DISK, self._disk + step)
            elif self._disk + 2 * step < self._granted_disk:
                with contextlib.suppress(media.MediaError):  # The task is ending.
                    self._ask(DISK, self._disk + step)
            else:
                return
            self._granted_disk = self._disk + step

    def note_progress(self) -> None:
        if (now := time.monotonic()) - self._noted_at > _PROGRESS_SECONDS:
            self._noted_at = now
            with self._lock, contextlib.suppress(OSError):
                self._control.sendall(CONTROL.pack(READING, 0))

    def _ask(self, kind: bytes, size: int) -> None:
        with contextlib.suppress(OSError):
            self._control.sendall(CONTROL.pack(kind, size))
            if self._control.recv(1) == YES:
                return
        raise media.MediaError(Reason.CANCELLED, "The server has no room for the job.")  # It knows the cause.
