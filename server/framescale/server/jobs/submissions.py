"""SubmitJob, GetUpload and CreateJob: a job's way into the store, over as many calls as it takes."""

from __future__ import annotations

import asyncio
import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from framescale.errors import FramescaleError, InvalidOption, Reason
from framescale.server.calls import Call
from framescale.server.jobs import options
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.jobs.calls import JobCalls
from framescale.server.jobs.folder import new_key
from framescale.server.jobs.queries import JobQueries
from framescale.server.jobs.records import FREE_RECORD_BYTES, Record, Submission
from framescale.server.jobs.staging import StagingArea
from framescale.server.jobs.transfers import fit_spec
from framescale.server.ledger import Ledger, busy
from framescale.server.logs import concern
from framescale.server.settings import Settings
from framescale.server.shares import Standing
from framescale.server.threads import detached
from framescale.server.uploads import Upload, check_form, checked_spec
from framescale.v1 import jobs_pb2

_LONGEST_KEY = 256
_KEPT_SECONDS = 600.0
"""How long an upload that broke off waits to be resumed."""
_BREAKS = (Reason.UPLOAD_INCOMPLETE, Reason.IDLE_TIMEOUT)


class _Arrival:
    """What has arrived of one video. Between calls it is kept only while nobody needs its room."""

    def __init__(self, call: Call, store: AsyncJobStore[Any], forget: Callable[[_Arrival], object]) -> None:
        self.owner, self._forget = call.owner, forget
        self.call: Call | None = call
        self.parked = asyncio.Event()
        self.staging = StagingArea(store, self)
        # Uploads count as queued, so that none is refused after all its bytes have come.
        self.places = [each.claim(self) for each in (call.ledger.jobs.queued, call.ledger.jobs.kept)]
        self.size, self.digest = 0, hashlib.sha256()
        self._expiry: asyncio.TimerHandle | None = None
        self._revoked = False

    @property
    def standing(self) -> Standing:
        return self.call.standing if self.call else Standing.SPARE

    @property
    def speed(self) -> float:
        return self.call.speed if self.call else self.size

    def revoke(self, error: FramescaleError) -> None:
        self._revoked = True
        if self.call:
            self.call.revoke(error)
        else:
            self.close()

    def park(self) -> None:
        if self._revoked or not self.size:
            return self.close()
        self.call, self._expiry = None, asyncio.get_running_loop().call_later(_KEPT_SECONDS, self.close)
        return self.parked.set()

    def resume(self, call: Call) -> None:
        assert self._expiry
        self._expiry.cancel()
        self.call = call
        self.parked.clear()

    def close(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        self._forget(self)
        self.staging.close(*self.places)
        self.parked.set()


class Submissions:
    def __init__(
        self, settings: Settings, ledger: Ledger, store: AsyncJobStore[Any], jobs: JobCalls, workers: int
    ) -> None:
        self._settings, self._ledger, self._workers = settings, ledger, workers
        self._store, self._jobs = store, jobs
        self._resumable: dict[tuple[str, str | None], _Arrival] = {}
        """By owner and idempotency key."""

    def close(self) -> None:
        for each in list(self._resumable.values()):
            each.close()

    async def submit(self, call: Call) -> None:
        await call.hold(self._ledger.transfers)
        opening = await call.request(jobs_pb2.SubmitJobRequest)
        upload = Upload(call, opening, self._settings)
        if not opening.HasField("spec"):
            raise FramescaleError("The first message must carry the spec.", Reason.MESSAGE_ORDER)
        if opening.options.input_url:
            raise InvalidOption("A job has an upload or an input URL; for a URL, call CreateJob.")
        job = await self._submission(call, opening)
        if earlier := await self._store.read(JobQueries.find, call.owner, job.idempotency_key):
            record = await self._repeat(earlier, job, upload, opening.offset_bytes)
        else:
            await self._check_webhooks(job)
            record = await self._receive(call, opening, job, upload)
            if not _is_same(record, job) or record.input_sha256 != upload.sha256:
                raise _conflict()
        concern(job_id=record.id)
        await call.hold(self._ledger.transfers, 0)
        await call.reply(jobs_pb2.SubmitJobResponse(job=self._jobs.message(record)))

    async def create(self, call: Call) -> None:
        request = await call.request(jobs_pb2.CreateJobRequest)
        if not request.options.input_url:
            raise InvalidOption("CreateJob needs an input URL; to upload a video, call SubmitJob.")
        job = await self._submission(call, request)
        if not (record := await self._store.read(JobQueries.find, call.owner, job.idempotency_key)):
            await self._check_webhooks(job)
            await call.hold(self._ledger.jobs.queued)
            await call.hold(self._ledger.jobs.kept)
            await call.hold(self._ledger.jobs.quota, _record_bytes(job))
            call.standing = Standing.FIXED
            record = await self._store.accept(replace(job, owner=call.owner), None)
            for each in (self._ledger.jobs.queued, self._ledger.jobs.kept, self._ledger.jobs.quota):
                await call.hold(each, 0)
        if not _is_same(record, job):
            raise _conflict()
        concern(job_id=record.id)
        await call.reply(jobs_pb2.CreateJobResponse(job=self._jobs.message(record)))

    async def get_upload(self, call: Call) -> None:
        key = (await call.request(jobs_pb2.GetUploadRequest)).idempotency_key
        if (arrival := self._resumable.get((call.owner, key))) and arrival.call:
            if arrival.standing is not Standing.FIXED:  # Its client knows that the connection is dead.
                arrival.call.revoke(_aborted("Another call has taken over this upload"))
            await arrival.parked.wait()
        record = await self._store.read(JobQueries.find, call.owner, key)
        arrival = self._resumable.get((call.owner, key))
        size = record.input_bytes if record else arrival.size if arrival else 0
        await call.reply(jobs_pb2.GetUploadResponse(size_bytes=size))

    async def _submission(
        self, call: Call, request: jobs_pb2.SubmitJobRequest | jobs_pb2.CreateJobRequest
    ) -> Submission:
        """As yet without an input."""
        key, asked = request.idempotency_key or None, request.options
        check_form(request.spec, self._settings)
        if request.spec.HasField("live_window_seconds"):
            raise InvalidOption(
                "--live-window does not go with a job, whose result is kept whole; leave it out."
            )
        if key and len(key) > _LONGEST_KEY:
            raise InvalidOption(f"An idempotency key has at most {_LONGEST_KEY} characters.")
        options.check(asked, len(request.spec.outputs), self._settings.allowlist)
        if asked.output_urls:
            await detached(lambda: fit_spec(request.spec, asked.output_urls))  # A store's library may load.
        spec, job_id = checked_spec(request.spec, self._settings), self._jobs.id_prefix + new_key()
        return Submission(job_id, call.owner, key, spec, 0, "", asked.SerializeToString(deterministic=True))

    async def _check_webhooks(self, job: Submission) -> None:
        """They outlast their jobs, so the limits on those do not bound them."""
        limit = self._settings.max_queued_jobs
        if job.asked.notify_url and await self._store.read(JobQueries.count_webhooks, job.owner) >= limit:
            raise busy(limit, "webhooks that have yet to arrive", "max_queued_jobs")

    async def _receive(
        self, call: Call, opening: jobs_pb2.SubmitJobRequest, job: Submission, upload: Upload
    ) -> Record:
        key = job.idempotency_key
        arrival = self._arrival(call, key, opening.offset_bytes, bool(key and opening.resumable))
        try:
            upload.size, upload.digest = arrival.size, arrival.digest.copy()
            await self._stage(arrival, upload, _record_bytes(job), opening.expected_size_bytes)
            call.standing = Standing.FIXED
            job = replace(job, owner=call.owner, input_bytes=upload.size, input_sha256=upload.sha256)
            record = await self._store.accept(job, arrival.staging.path)
        except BaseException as error:
            if isinstance(error, FramescaleError) and error.reason == Reason.STORE_UNAVAILABLE:
                call.standing = Standing.CALL  # A fleet only copies the upload, so it is still here.
            hopeless = (
                isinstance(error, FramescaleError)
                and error.retry_after is None
                and error.reason not in _BREAKS
            )
            is_kept = (
                self._resumable.get((arrival.owner, key)) is arrival and call.standing is not Standing.FIXED
            )
            (arrival.park if is_kept and not hopeless else arrival.close)()
            raise
        arrival.close()
        return record

    def _arrival(self, call: Call, key: str | None, offset: int, resumable: bool) -> _Arrival:
        name = call.owner, key
        earlier = self._resumable.get(name) if resumable else None
        if offset:
            if earlier is None or earlier.call or earlier.size != offset:
                raise _aborted("The server does not have the upload up to that offset")
            earlier.resume(call)
            return earlier
        if earlier and not earlier.call:
            earlier.close()
        arrival = _Arrival(
            call, self._store, lambda gone: self._resumable.get(name) is gone and self._resumable.pop(name)
        )
        if resumable:
            self._resumable[name] = arrival
        return arrival

    async def _stage(self, arrival: _Arrival, upload: Upload, record_bytes: int, expected: int) -> None:
        staging, owner = arrival.staging, arrival.owner
        headroom = await self._store.headroom(owner, self._workers)
        for each in (self._ledger.jobs.quota, self._ledger.disk):
            each.check(owner, max(expected - arrival.size, 0))
        self._leave_headroom(max(expected - arrival.size, 0), headroom)
        await self._store.check_room(expected)
        for place in arrival.places:
            await place.resize(1)
        await staging.quota.resize(arrival.size + record_bytes)
        await staging.append(staging.path, b"")
        os.truncate(staging.path, arrival.size)  # The last call may have ended within a chunk.
        async for chunk in upload.chunks():
            if chunk:
                await staging.quota.resize(upload.size + record_bytes)
                self._leave_headroom(len(chunk), headroom)
                await staging.append(staging.path, chunk)
                arrival.size, arrival.digest = upload.size, upload.digest.copy()
        await staging.flush()

    def _leave_headroom(self, size: int, headroom: int) -> None:
        """So that an owner's batch of uploads cannot crowd out its own jobs. Others have their shares."""
        if headroom and size > self._ledger.free_disk_bytes() - headroom:
            raise FramescaleError(
                "The server's disk is nearly full, and the rest is kept for the jobs that it has accepted; "
                "try again when some have ended.",
                Reason.DISK_FULL,
                retry_after=5,
            )

    async def _repeat(self, earlier: Record, job: Submission, upload: Upload, offset: int) -> Record:
        """A repeat is read only to be compared, so it needs neither disk nor a place in the queue."""
        if not _is_same(earlier, job):
            raise _conflict()
        if offset not in (0, earlier.input_bytes):
            raise _aborted("The upload has meanwhile been completed")
        if offset:
            end = await upload.end_alone()
            size, sha256 = end.size_bytes, end.sha256.lower() or earlier.input_sha256
        else:
            async for _ in upload.chunks():
                pass
            size, sha256 = upload.size, upload.sha256
        record = await self._store.read(JobQueries.find, earlier.owner, earlier.idempotency_key)
        if record is None:
            raise _aborted("The job with this idempotency key was removed during the upload")
        if not _is_same(record, job) or (record.input_bytes, record.input_sha256) != (size, sha256):
            raise _conflict()
        return record


def _record_bytes(job: Submission) -> int:
    return max(len(job.spec) + len(job.options) - FREE_RECORD_BYTES, 0)


def _is_same(one: Submission, other: Submission) -> bool:
    """Whether they would write the same to the same place. How they are filed and announced may differ."""
    ours, theirs = ((e.spec, e.asked.input_url, list(e.asked.output_urls)) for e in (one, other))
    return ours == theirs


def _aborted(cause: str) -> FramescaleError:
    return FramescaleError(f"{cause}; submit it again.", Reason.SUBMISSION_ABORTED, retry_after=0)


def _conflict() -> FramescaleError:
    message = "This idempotency key belongs to a job with another video or other options."
    return FramescaleError(message, Reason.IDEMPOTENCY_CONFLICT)
