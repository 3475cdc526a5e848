"""What one server does for its own jobs once they have ended. Both run until cancelled."""

from __future__ import annotations

import asyncio

from framescale.server.jobs import notifier
from framescale.server.jobs.async_store import persist
from framescale.server.jobs.local import LocalJobs
from framescale.server.jobs.store import JobStore
from framescale.server.logs import log
from framescale.server.settings import Settings

_WEBHOOK_SECONDS = 0.25


async def expire(jobs: LocalJobs, settings: Settings) -> None:
    while True:
        if await jobs.read(JobStore.has_expired):
            log("jobs expired", count=await persist(lambda: jobs.write(JobStore.expire)))
        await asyncio.sleep(min(max(settings.result_ttl_seconds / 4, 0.1), 30))


async def send_webhooks(jobs: LocalJobs, settings: Settings) -> None:
    sending: dict[str, asyncio.Task[float | None]] = {}
    async with asyncio.TaskGroup() as group:
        while True:
            sending = {name: task for name, task in sending.items() if not task.done()}
            for name in await persist(lambda: jobs.read(JobStore.due_webhooks, 2 * notifier.AT_ONCE)):
                if name not in sending and len(sending) < notifier.AT_ONCE:
                    sending[name] = group.create_task(notifier.notify(jobs, settings.allowlist, name))
            if sending:
                await asyncio.wait(
                    sending.values(), timeout=_WEBHOOK_SECONDS, return_when=asyncio.FIRST_COMPLETED
                )
            else:
                await asyncio.sleep(_WEBHOOK_SECONDS)
