"""The calls about durable jobs."""

from __future__ import annotations

import asyncio
import contextlib
import re
from typing import BinaryIO

from google.protobuf.timestamp_pb2 import Timestamp

from framescale.errors import FramescaleError, InvalidOption, Reason
from framescale.server.admission import ConcurrencyLimit, draining, overloaded
from framescale.server.calls import Call
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.jobs.folder import new_key, result_name
from framescale.server.jobs.runner import JobRunner
from framescale.server.jobs.store import JobStore, Record, State, Submission
from framescale.server.logs import concern
from framescale.server.settings import Settings
from framescale.server.uploads import Upload
from framescale.v1 import jobs_pb2, video_pb2

_JOB_ID = re.compile(r"([a-z0-9-]{1,63})\.[0-9a-f]{32}")
_PAGE_TOKEN = re.compile(r"([a-z0-9-]{1,63})\.([0-9a-f]{1,15})")
_LONGEST_KEY = 256
_PAGE_SIZE, _LARGEST_PAGE_SIZE, _PAGE_BYTES = 50, 1000, 3 << 20
_CHUNK_BYTES = 1 << 20
_WATCH_SECONDS = 0.25


class JobCalls:
    def __init__(self, settings: Settings, store: AsyncJobStore, runner: JobRunner) -> None:
        self._settings = settings
        self._jobs = store
        self._runner = runner
        self._transfers = ConcurrencyLimit(
            settings.max_transfers, "max_transfers", "uploads and downloads of jobs at once"
        )
        self._arriving = 0
        self._dismissed = False

    def dismiss_watchers(self) -> None:
        """End every WatchJob call, so that its client reconnects to the next server."""
        self._dismissed = True
        self._jobs.announce()

    async def submit(self, call: Call) -> None:
        with self._transfers.enter():
            opening = await call.request(jobs_pb2.SubmitJobRequest)
            upload = Upload(call, opening, self._settings)
            spec, key = upload.spec(), opening.idempotency_key or None
            if opening.spec.HasField("live_window_seconds"):
                raise InvalidOption(
                    "--live-window does not go with a job, whose result is kept whole; leave it out."
                )
            if key and len(key) > _LONGEST_KEY:
                raise InvalidOption(f"An idempotency key has at most {_LONGEST_KEY} characters.")
            if earlier := await self._jobs.read(JobStore.find, call.owner, key):
                record = await self._repeat(earlier, spec, upload)
            else:
                self._jobs.check_upload(opening.expected_size_bytes)
                record = await self._accept(call.owner, key, spec, upload)
            if (record.spec, record.input_sha256) != (spec, upload.sha256):
                raise _conflict()
        concern(job_id=record.id)
        await call.reply(jobs_pb2.SubmitJobResponse(job=self._job(record)))

    async def get(self, call: Call) -> None:
        request = await call.request(jobs_pb2.GetJobRequest)
        await call.reply(jobs_pb2.GetJobResponse(job=self._job(await self._record(call, request.job_id))))

    async def list(self, call: Call) -> None:
        request = await call.request(jobs_pb2.ListJobsRequest)
        if request.page_size < 0:
            raise InvalidOption("A page size cannot be negative.")
        size = min(request.page_size or _PAGE_SIZE, _LARGEST_PAGE_SIZE)
        before = self._page_start(request.page_token) if request.page_token else 1 << 62
        page, used = jobs_pb2.ListJobsResponse(), 0
        for record in await self._jobs.read(JobStore.page, call.owner, before, size + 1):
            job = self._job(record)
            used += job.ByteSize()
            if len(page.jobs) == size or (page.jobs and used > _PAGE_BYTES):
                page.next_page_token = f"{self._settings.replica}.{before:x}"
                break
            page.jobs.append(job)
            before = record.number
        await call.reply(page)

    async def watch(self, call: Call) -> None:
        request = await call.request(jobs_pb2.WatchJobRequest)
        sent, change = None, None
        while True:
            if change is None or change.is_set():
                change, dismissed = self._jobs.next_change, self._dismissed
                record = await self._record(call, request.job_id)
            if (job := self._job(record)) != sent:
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

    async def fetch(self, call: Call) -> None:
        request = await call.request(jobs_pb2.FetchResultRequest)
        record = await self._record(call, request.job_id)
        size = _file_size(record, request.output_index, request.part)
        if not 0 <= request.offset_bytes <= size:
            raise FramescaleError(
                f"The offset must be from 0 to {size:,}, the file's length.", Reason.OFFSET_OUT_OF_RANGE
            )
        if not size:  # A size of HLS that only repeats another has no file.
            return
        # Once open, the file stays whole for this call even if the job is deleted or expires.
        with self._transfers.enter(), await self._open(call, record, request, size) as file:
            file.seek(request.offset_bytes)
            while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
                await call.reply(jobs_pb2.FetchResultResponse(chunk=chunk))

    async def cancel(self, call: Call) -> None:
        request = await call.request(jobs_pb2.CancelJobRequest)
        record = await self._record(call, request.job_id)
        await self._jobs.write(JobStore.end, record.id, State.CANCELLED)
        await call.reply(jobs_pb2.CancelJobResponse(job=self._job(await self._record(call, record.id))))

    async def delete(self, call: Call) -> None:
        request = await call.request(jobs_pb2.DeleteJobRequest)
        await self._jobs.write(JobStore.delete, (await self._record(call, request.job_id)).id)
        await call.reply(jobs_pb2.DeleteJobResponse())

    async def _accept(self, owner: str, key: str | None, spec: bytes, upload: Upload) -> Record:
        # Uploads under way count as queued, so that none is refused after all its bytes have come.
        limit = self._settings.max_queued_jobs
        if self._jobs.counts.jobs[State.QUEUED] + self._arriving >= limit:
            raise overloaded(limit, "max_queued_jobs", "queued jobs")
        self._arriving += 1
        try:
            with self._jobs.staging() as staging:
                await staging.append(staging.path, b"")
                async for chunk in upload.chunks():
                    self._jobs.check_upload(len(chunk))
                    await staging.append(staging.path, chunk)
                await staging.flush()
                job_id = f"{self._settings.replica}.{new_key()}"
                submission = Submission(job_id, owner, key, spec, upload.size, upload.sha256)
                return await self._jobs.write(JobStore.accept, submission, staging.path)
        finally:
            self._arriving -= 1

    async def _repeat(self, earlier: Record, spec: bytes, upload: Upload) -> Record:
        """A repeat is read only to be compared, so it needs neither disk nor a place in the queue."""
        if earlier.spec != spec:
            raise _conflict()
        async for _ in upload.chunks():
            pass
        record = await self._jobs.read(JobStore.find, earlier.owner, earlier.idempotency_key)
        if record is None:
            sentence = "The job with this idempotency key was removed during the upload; submit it again."
            raise FramescaleError(sentence, Reason.SUBMISSION_ABORTED, retry_after=0)
        return record

    async def _record(self, call: Call, job_id: str) -> Record:
        if parts := _JOB_ID.fullmatch(job_id):
            concern(job_id=job_id)
            if record := await self._jobs.read(JobStore.get, call.owner, job_id):
                return record
            self._check_replica(parts[1], "There is no such job here: its id")
        raise FramescaleError(
            "There is no such job; it may have expired or been deleted.", Reason.JOB_NOT_FOUND
        )

    def _page_start(self, token: str) -> int:
        if not (parts := _PAGE_TOKEN.fullmatch(token)):
            raise InvalidOption("The page token is not one that this server gave.")
        self._check_replica(parts[1], "The page token")
        return int(parts[2], 16)

    def _check_replica(self, named: str, subject: str) -> None:
        if named != (own := self._settings.replica):
            raise FramescaleError(
                f"{subject} names the server {named}, and this is {own}.", Reason.WRONG_REPLICA
            )

    async def _open(
        self, call: Call, record: Record, request: jobs_pb2.FetchResultRequest, size: int
    ) -> BinaryIO:
        path = self._jobs.store.result_path(record.id) / result_name(request.output_index, request.part)
        with contextlib.suppress(FileNotFoundError):
            if path.stat().st_size == size:
                return path.open("rb")
        await self._record(call, record.id)  # It may just have been deleted.
        raise FramescaleError("The job's result is no longer whole on the server's disk.", Reason.DATA_LOST)

    def _job(self, record: Record) -> jobs_pb2.Job:
        job = jobs_pb2.Job(
            id=record.id,
            state=jobs_pb2.JobState.Value(f"JOB_STATE_{record.state.name}"),
            queue_position=record.queue_position,
            progress=self._runner.progress.get(record.id) if record.state is State.RUNNING else None,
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
        if record.outcome:
            (job.result if record.state is State.SUCCEEDED else job.error).ParseFromString(record.outcome)
        return job


def _file_size(record: Record, index: int, part: str) -> int:
    """The length of one file of a result, which must exist."""
    if not record.state.final:
        raise FramescaleError(
            f"The job is still {record.state}; wait for it to finish.", Reason.JOB_NOT_FINISHED
        )
    if record.state is State.CANCELLED:
        raise FramescaleError("The job was cancelled, so it has no result.", Reason.JOB_HAS_NO_RESULT)
    if record.state is State.FAILED:
        cause = jobs_pb2.JobError.FromString(record.outcome).message
        raise FramescaleError(f"The job failed, so it has no result: {cause}", Reason.JOB_HAS_NO_RESULT)
    outputs = video_pb2.VideoResult.FromString(record.outcome).outputs
    if not 0 <= index < len(outputs):
        raise FramescaleError(
            f"The job's outputs are numbered from 0 to {len(outputs) - 1}.", Reason.OUTPUT_NOT_FOUND
        )
    sizes = {file.name: file.size_bytes for file in outputs[index].parts} or {"": outputs[index].size_bytes}
    if part not in sizes:
        raise FramescaleError(
            f"Output {index} has no such part; its result lists its parts.", Reason.OUTPUT_NOT_FOUND
        )
    return sizes[part]


def _conflict() -> FramescaleError:
    message = "This idempotency key belongs to a job with another video or other options."
    return FramescaleError(message, Reason.IDEMPOTENCY_CONFLICT)


def _time(seconds: float | None) -> Timestamp | None:
    return None if seconds is None else Timestamp(seconds=int(seconds), nanos=int(seconds % 1 * 1e6) * 1000)
