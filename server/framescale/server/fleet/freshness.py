"""Making sure that a process has the fleet's real storage, before it adopts, removes or misses an object."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from typing import TYPE_CHECKING

from framescale.errors import FramescaleError, Reason
from framescale.server.fleet import files, stamps
from framescale.server.fleet.database import unavailable
from framescale.server.fleet.transaction import Transaction
from framescale.server.jobs.async_store import persist
from framescale.server.logs import log

if TYPE_CHECKING:
    from framescale.server.fleet.jobs import FleetJobs

_POLL_SECONDS, _ANSWER_SECONDS = 0.2, 5.0
_NEWCOMER_SECONDS = 2.0
"""How long a server that has just started leaves the stamps to the others, in case it has a copy."""


class StaleStorage(FramescaleError):
    """To a caller it is an outage, since another process may have the real storage."""

    CAUSE = "it is an older copy of the one in which this database's jobs are"

    def __init__(self) -> None:
        super().__init__("The fleet's storage is away; try again.", Reason.STORE_UNAVAILABLE, retry_after=1)
        self.add_note(self.CAUSE)


class Freshness:
    def __init__(self, jobs: FleetJobs) -> None:
        self._jobs = jobs
        self.is_confirmed = False
        """Whether this process has seen a stamp that a server wrote for it, and no stale one since."""
        self._may_restore_stamp = False
        """Whether this process has had the real storage, or has found no server that could tell it."""

    async def verify(self) -> int:
        """Return the storage's stamp, or raise `StaleStorage`."""
        for _ in range(2):  # The stamp may have been renewed twice between the two reads.
            accepted = await self._jobs.read(stamps.accepted)
            stamp = await self._jobs.storage.stamp()
            if stamp in accepted or stamp > max(accepted, default=-1):
                return stamp
        self.is_confirmed = False
        raise StaleStorage

    async def verify_at_start(self) -> None:
        """Raise `StaleStorage` unless the storage passes, or its stamp has only gone back for a moment."""
        with contextlib.suppress(StaleStorage):
            await self.verify()
            return
        if await self._is_renewed():
            await self.verify()
        elif await self._has_newest_objects():
            self._may_restore_stamp = True
        else:
            raise StaleStorage

    async def may_remove(self) -> bool:
        """Return whether the storage and the database are of the same moment, as removing an object needs."""
        return await self.verify() in await self._jobs.read(stamps.accepted)

    async def confirm(self) -> None:
        """Have a server renew the stamp, and verify that. A copy passes `verify` alone while it is recent."""
        if not await self._is_renewed():
            raise unavailable("storage", "no server has confirmed that it is the fleet's own")
        await self.verify()
        self.is_confirmed = self._may_restore_stamp = True

    async def keep_confirmed(self) -> None:
        """Until cancelled, confirm the storage whenever it is in doubt."""
        while True:
            if not self.is_confirmed:
                await persist(self.confirm)
            await asyncio.sleep(_POLL_SECONDS)

    async def keep_stamping(self) -> None:
        """Until cancelled, renew the stamp after each change. Only servers do, as they hold the uploads."""
        if await persist(lambda: self._jobs.read(stamps.has_been_renewed)):
            await asyncio.sleep(_NEWCOMER_SECONDS)
        while True:
            with contextlib.suppress(FramescaleError):  # Whatever needs a stamp says why there is none.
                if await self._jobs.read(stamps.is_due):
                    await self._renew()
            await asyncio.sleep(_POLL_SECONDS)

    async def _is_renewed(self) -> bool:
        """Ask the servers for a new stamp, and return whether one of them has written it in time."""
        asked, deadline = await self._jobs.write(Transaction.changes), time.monotonic() + _ANSWER_SECONDS
        while not await self._jobs.read(stamps.has_covered, asked):
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(_POLL_SECONDS)
        return True

    async def _renew(self) -> None:
        try:
            stamp = await self.verify()
        except StaleStorage:
            # A store can carry out a repeated write after a newer one, which brings an old stamp back.
            if not (self._may_restore_stamp and await self._has_newest_objects()):
                raise
            stamp, accepted = await self._jobs.storage.stamp(), await self._jobs.read(stamps.accepted)
            log(
                "the storage's stamp has gone back",
                logging.WARNING,
                stamp=stamp,
                newest=max(accepted, default=0),
            )
        if renewal := await self._jobs.read(stamps.begin, stamp):
            if renewal.is_restored:
                hint = "objects that it does not know are kept for --result-ttl-seconds"
                log("the database is older than the storage", logging.WARNING, hint=hint)
            await self._jobs.storage.set_stamp(renewal.new)
            await self._jobs.read(stamps.finish, renewal)

    async def _has_newest_objects(self) -> bool:
        return all([await self._jobs.storage.read(key, 0, 1) for key in await self._jobs.read(files.newest)])
