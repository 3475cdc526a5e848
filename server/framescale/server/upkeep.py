"""What an operator can change while a server runs: its tokens and certificates, and whether it retires."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from framescale.errors import InvalidOption
from framescale.server.access import Access
from framescale.server.dispatcher import Dispatcher
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.logs import log

_POLL_SECONDS = 0.5


async def follow_access(access: Access, store: AsyncJobStore[Any], dispatcher: Dispatcher) -> None:
    """Until cancelled. Calls that are open go on, whatever has become of their tokens."""
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        try:
            if access.reload():
                dispatcher.rename_owners(access.heirs())
                await store.bequeath(access.heirs())
                log("access reloaded", tokens=len(access.token_digests))
        except (InvalidOption, OSError) as error:
            log("access could not be reloaded", logging.ERROR, problem=str(error))


class Retirement:
    """While the file `marker` exists, a server takes no new work, and finishes and serves the jobs it has.

    Once none is left, the file holds the word "empty". It is removed when an empty server stops.
    """

    def __init__(
        self, marker: Path, delay_seconds: float, store: AsyncJobStore[Any], dispatcher: Dispatcher
    ) -> None:
        self._marker, self._delay_seconds = marker, delay_seconds
        self._store, self._dispatcher = store, dispatcher
        self.asked = dispatcher.retiring = marker.exists()
        self._empty = False

    async def follow(self, changed: Callable[[], object]) -> None:
        """Until cancelled."""
        since = time.monotonic() - self._delay_seconds
        while True:
            if self.asked != self._marker.exists():
                self.asked, since = not self.asked, time.monotonic()
                log("retiring" if self.asked else "no longer retiring")
                changed()
            refuses = self.asked and time.monotonic() - since >= self._delay_seconds
            self._dispatcher.retiring = refuses
            has_jobs = self._store.replica and self._store.counts.usage  # A fleet's are no one server's.
            empty = refuses and not (has_jobs or self._dispatcher.work.count)
            if empty and not self._empty:
                log("retired")
                with contextlib.suppress(OSError):
                    self._marker.write_text("empty\n")
            self._empty = empty
            await asyncio.sleep(_POLL_SECONDS)

    def close(self) -> None:
        if self._empty:
            self._marker.unlink(missing_ok=True)
