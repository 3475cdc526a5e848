"""The requests of a job's delivery, made within the allowlist and the limits while the job is this try's.

The delivery runs in a thread, which asks the event loop for whatever needs the job store or the ledger.
"""

from __future__ import annotations

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from framescale.errors import FramescaleError, OutputError, Reason, named
from framescale.server.settings import Settings
from framescale.server.shares import Claim
from framescale.storage import RemoteFile
from framescale.storage.upload import QUICK_BYTES, Courier
from framescale.storage.web_client import WebClient

_T = TypeVar("_T")
BLOCK_BYTES = 4 << 20
"""A transfer has --max-stall-seconds for each so many bytes."""


@dataclass(frozen=True)
class Custody:
    """What a job store knows of one try at delivering. The fields have the meanings that `Courier` gives."""

    is_repeat: bool
    check: Callable[[], Awaitable[object]]
    may_undo: Callable[[], Awaitable[bool]]


class JobCourier(Courier):
    may_try_again = True

    def __init__(self, settings: Settings, custody: Custody, disk: Claim) -> None:
        """`disk` is for the copies of the files that are being replaced."""
        self._settings, self._allowlist = settings, settings.allowlist
        self._custody, self._disk, self.is_repeat = custody, disk, custody.is_repeat
        self._loop = asyncio.get_running_loop()
        self._is_stopped = False
        self._long_request: WebClient | None = None

    def stop(self) -> None:
        """End the delivery soon. A quick request runs to its end, so that its outcome is known."""
        self._is_stopped = True
        if web := self._long_request:
            web.close()

    def request(self, place: RemoteFile, work: Callable[[WebClient], _T], size: int = 0) -> _T:
        self._allowlist.check(place.path, "An output URL")
        blocks = 1 + min(size, self._settings.max_output_bytes) // BLOCK_BYTES
        with contextlib.closing(WebClient(self._allowlist)) as web:
            is_late = threading.Event()

            def give_up() -> None:
                is_late.set()
                web.close()

            timer = threading.Timer(
                min(blocks * self._settings.max_stall_seconds, threading.TIMEOUT_MAX), give_up
            )
            timer.daemon, self._long_request = True, web if size > QUICK_BYTES else None
            timer.start()
            try:
                return work(web)
            except FramescaleError:
                if is_late.is_set():
                    raise too_slow(place.path, OutputError, Reason.OUTPUT_UNWRITABLE) from None
                raise
            finally:
                timer.cancel()

    def check(self) -> None:
        if self._is_stopped:
            raise withdrawn()
        self._ask(self._custody.check)

    def reserve(self, size: int) -> None:
        if self._disk.amount + size > (limit := self._settings.max_output_bytes):
            sentence = f"The files that this job would replace are over the limit of {limit:,} bytes."
            raise FramescaleError(sentence, Reason.LIMIT_EXCEEDED, limit="max_output_bytes")
        self._ask(lambda: self._disk.resize(self._disk.amount + size))

    def may_undo(self) -> bool:
        return self._ask(self._custody.may_undo)

    def _ask(self, question: Callable[[], Awaitable[_T]]) -> _T:
        async def ask() -> _T:
            return await question()

        with contextlib.closing(asking := ask()):  # If the server has stopped, it is never started.
            return asyncio.run_coroutine_threadsafe(asking, self._loop).result()


def withdrawn() -> FramescaleError:
    return FramescaleError("The job was cancelled.", Reason.CANCELLED)


def too_slow(url: str, kind: type[FramescaleError], reason: Reason) -> FramescaleError:
    return kind(f"The server of {named(url)} is too slow.", reason, limit="max_stall_seconds", transient=True)
