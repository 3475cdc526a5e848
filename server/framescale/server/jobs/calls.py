"""The calls that ask about durable jobs, and that end them."""

from __future__ import annotations

import asyncio
import contextlib
import re
import time
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from framescale.errors import FramescaleError, InvalidOption, Reason
from framescale.server.admission import draining
from framescale.server.calls import Call
from framescale.server.jobs import options
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.jobs.attempt import drop_excess_tags
from framescale.server.jobs.queries import JobQueries
from framescale.server.jobs.records import JobFilter, Record, State
from framescale.server.logs import concern
from framescale.server.threads import Turns
from framescale.v1 import jobs_pb2, part_lists

_JOB_ID = re.compile(r"([a-z0-9-]{1,63})\.[0-9a-f]{32}")
_PAGE_TOKEN = re.compile(r"([a-z0-9-]{1,63})\.([0-9a-f]{1,15})")
_PAGE_SIZE, _LARGEST_PAGE_SIZE, _PAGE_BYTES = 50, 1000, 3 << 20
_WATCH_SECONDS = 0.25
_LISTING_PAUSE = 9
"""Beside other owners' calls, a listing is followed by a pause of so many times its length."""


class JobCalls:
    def __init__(self, store: AsyncJobStore[Any]) -> None:
        self._jobs = store
        self.id_prefix = f"{store.replica or 'fleet'}."
        self._turns = Turns(1)
        """At reading records, which share one thread and may be megabytes long."""
        self._dismissed = False

    def dismiss_watchers(self) -> None:
        """End every WatchJob call, so that its client reconnects to the next server."""
        self._dismissed = True
        self._jobs.announce()

    async def get(self, call: Call) -> None:
        request = await call.request(jobs_pb2.GetJobRequest)
        await call.reply(jobs_pb2.GetJobResponse(job=self.message(await self.record(call, request.job_id))))

    async def list(self, call: Call) -> None:
        request = await call.request(jobs_pb2.ListJobsRequest)
        if request.page_size < 0:
            raise InvalidOption("A page size cannot be negative.")
        size = min(request.page_size or _PAGE_SIZE, _LARGEST_PAGE_SIZE)
        wanted = options.job_filter(request)
        before = self._page_start(request.page_token) if request.page_token else 1 << 62
        async with self._turns.of(call.owner):
            began = time.monotonic()
            page = await self._page(call.owner, before, size, wanted)
            if call.ledger.calls.is_held_by_others(call.owner):  # The serving process is theirs too.
                await asyncio.sleep(_LISTING_PAUSE * (time.monotonic() - began))
        await call.reply(page)

    async def watch(self, call: Call) -> None:
        request = await call.request(jobs_pb2.WatchJobRequest)
        call.refuse_more()
        sent = None
        while True:
            change, dismissed = self._jobs.next_change, self._dismissed
            record = await self.record(call, request.job_id)
            if (job := self.message(record)) != sent:
                await call.reply(jobs_pb2.WatchJobResponse(job=job))
                sent = job
            if record.state.final:
                return
            if dismissed:
                raise draining()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_WATCH_SECONDS if record.state is State.RUNNING else None):
                    await change.wait()
            # Each change wakes every watcher. Those far back in a long queue can afford to miss some.
            await asyncio.sleep(min(record.queue_position / 100, 2))

    async def cancel(self, call: Call) -> None:
        request = await call.request(jobs_pb2.CancelJobRequest)
        record = await self.record(call, request.job_id)
        await self._jobs.cancel(record.id)
        await call.reply(jobs_pb2.CancelJobResponse(job=self.message(await self.record(call, record.id))))

    async def delete(self, call: Call) -> None:
        request = await call.request(jobs_pb2.DeleteJobRequest)
        await self._jobs.delete((await self.record(call, request.job_id)).id)
        await call.reply(jobs_pb2.DeleteJobResponse())

    async def get_webhook_secret(self, call: Call) -> None:
        await call.request(jobs_pb2.GetWebhookSecretRequest)
        secret = await self._jobs.read(JobQueries.webhook_secret, call.owner)
        await call.reply(jobs_pb2.GetWebhookSecretResponse(secret=secret))

    async def record(self, call: Call, job_id: str) -> Record:
        if parts := _JOB_ID.fullmatch(job_id):
            concern(job_id=job_id)
            async with self._turns.of(call.owner):
                if record := await self._jobs.read(JobQueries.get, call.owner, job_id):
                    return record
            self._check_replica(parts[1], "There is no such job here: its id")
        raise FramescaleError(
            "There is no such job; it may have expired or been deleted.", Reason.JOB_NOT_FOUND
        )

    async def _page(self, owner: str, before: int, size: int, wanted: JobFilter) -> jobs_pb2.ListJobsResponse:
        page, used = jobs_pb2.ListJobsResponse(filtered=wanted != JobFilter()), 0
        for record in await self._jobs.read(JobQueries.page, owner, before, size + 1, _PAGE_BYTES, wanted):
            job = self.message(record)
            used += max(job.ByteSize(), record.size)
            if len(page.jobs) == size or (page.jobs and used > _PAGE_BYTES):
                page.next_page_token = f"{self.id_prefix}{before:x}"
                break
            page.jobs.append(job)
            before = record.number
            if len(page.jobs) % _PAGE_SIZE == 0:
                await asyncio.sleep(0)
        return page

    def _page_start(self, token: str) -> int:
        if not (parts := _PAGE_TOKEN.fullmatch(token)):
            raise InvalidOption("The page token is not one that this server gave.")
        self._check_replica(parts[1], "The page token")
        return int(parts[2], 16)

    def _check_replica(self, named: str, subject: str) -> None:
        if (own := self._jobs.replica) not in (None, named):
            raise FramescaleError(
                f"{subject} names the server {named}, and this is {own}.", Reason.WRONG_REPLICA
            )

    def message(self, record: Record) -> jobs_pb2.Job:
        record = self._jobs.live(record)
        job = jobs_pb2.Job(
            id=record.id,
            state=jobs_pb2.JobState.Value(f"JOB_STATE_{record.state.name}"),
            queue_position=record.queue_position,
            waiting_for="" if record.state.final else record.waiting_for,
            options=options.shown(record.asked) if record.options else None,
            attempts=record.attempts,
            input_size_bytes=record.input_bytes,
            create_time=_time(record.created),
            start_time=_time(record.started),
            end_time=_time(record.ended),
            expire_time=_time(record.expires),
        )
        job.spec.ParseFromString(record.spec)
        if record.description:
            job.accepted.ParseFromString(record.description)
            drop_excess_tags(job.accepted)
        if record.progress and record.state is State.RUNNING:
            job.progress.ParseFromString(record.progress)
        if record.outcome and record.state.final:
            (job.result if record.state is State.SUCCEEDED else job.error).ParseFromString(record.outcome)
        if job.ByteSize() > part_lists.LARGEST_MESSAGE_BYTES:
            job.parts_omitted = True
            for output in job.result.outputs:
                output.ClearField("parts")
        return job


def _time(seconds: float | None) -> Timestamp | None:
    return None if seconds is None else Timestamp(seconds=int(seconds), nanos=int(seconds % 1 * 1e6) * 1000)
