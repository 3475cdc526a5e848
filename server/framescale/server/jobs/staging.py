"""Files on their way into the job store, and the claims on their room."""

from __future__ import annotations

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.shares import Claim, Holder
from framescale.server.threads import to_the_end
from framescale.storage import sync_all


class StagingArea:
    """A path in the scratch folder, not yet made."""

    def __init__(self, store: AsyncJobStore[Any], holder: Holder) -> None:
        self._store, self.path = store, store.staging_path()
        self.disk, self.quota = store.ledger.disk.claim(holder), store.ledger.jobs.quota.claim(holder)

    async def append(self, file: Path, data: bytes) -> None:
        await self.disk.resize(self.disk.amount + len(data))
        await to_the_end(None, partial(_append, file, data))  # Or it could make the file after its removal.

    async def flush(self) -> None:
        """Does the slow part of publishing ahead, where it holds up no other call about jobs."""
        await asyncio.to_thread(sync_all, self.path)

    def close(self, *others: Claim) -> None:
        """Removes what the store has not taken."""
        for each in (self.quota, *others):
            each.set(0)
        self._store.discard(self.path, self.disk)


def _append(file: Path, data: bytes) -> None:
    with open(file, "ab") as stream:
        stream.write(data)
