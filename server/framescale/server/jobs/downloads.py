"""The files of finished jobs: ListParts and FetchResult."""

from __future__ import annotations

import contextlib
from typing import Any

from framescale.errors import FramescaleError, Reason
from framescale.server.admission import InFlight
from framescale.server.calls import Call
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.jobs.calls import JobCalls
from framescale.server.jobs.queries import JobQueries
from framescale.server.jobs.records import Record, ResultFile, State, result_files
from framescale.server.logs import concern
from framescale.v1 import jobs_pb2, part_lists, video_pb2

_FEW_FILES, _MOST_REMEMBERED_FILES = 500, 250_000


class Downloads:
    def __init__(self, store: AsyncJobStore[Any], jobs: JobCalls) -> None:
        self._store, self._jobs = store, jobs
        self.open = InFlight()
        self._files: dict[str, list[dict[str, ResultFile]]] = {}
        """Of the last long results, by job, output and part. Each file is a call."""

    async def list_parts(self, call: Call) -> None:
        request = await call.request(jobs_pb2.ListPartsRequest)
        with self.open.enter():
            await call.hold(call.ledger.transfers)
            record = await self._jobs.record(call, request.job_id)
            await call.hold_memory(3 * len(record.outcome))
            for parts in part_lists.take_out(_result(record)):
                await call.reply(jobs_pb2.ListPartsResponse(parts=parts))

    async def fetch(self, call: Call) -> None:
        request = await call.request(jobs_pb2.FetchResultRequest)
        with self.open.enter():
            file = await self._file(call, request)
            if not 0 <= request.offset_bytes <= file.size:
                raise FramescaleError(
                    f"The offset must be from 0 to {file.size:,}, the file's length.",
                    Reason.OFFSET_OUT_OF_RANGE,
                )
            if not file.size:
                return
            await call.hold(call.ledger.transfers)
            await call.hold_memory()
            try:
                chunks = self._store.result_chunks(request.job_id, file, request.offset_bytes)
                async with contextlib.aclosing(chunks):
                    async for chunk in chunks:
                        await call.reply(jobs_pb2.FetchResultResponse(chunk=chunk))
            except FramescaleError as error:
                if error.reason == Reason.DATA_LOST:
                    await self._jobs.record(call, request.job_id)  # It may just have been deleted.
                raise

    async def _file(self, call: Call, request: jobs_pb2.FetchResultRequest) -> ResultFile:
        outputs = self._files.get(job_id := request.job_id)
        state = await self._store.read(JobQueries.state, job_id, call.owner) if outputs else None
        if outputs and state:
            concern(job_id=job_id)
        else:
            record = await self._jobs.record(call, job_id)
            outputs = result_files(_result(record))
            if record.asked.output_urls:
                raise FramescaleError(
                    "The job's result was written to its output URL, and is not kept.",
                    Reason.JOB_HAS_NO_RESULT,
                )
            self._remember(job_id, outputs)
        if not 0 <= (index := request.output_index) < len(outputs):
            raise FramescaleError(
                f"The job's outputs are numbered from 0 to {len(outputs) - 1}.", Reason.OUTPUT_NOT_FOUND
            )
        if request.part not in outputs[index]:
            raise FramescaleError(
                f"Output {index} has no such part; its result lists its parts.", Reason.OUTPUT_NOT_FOUND
            )
        return outputs[index][request.part]

    def _remember(self, job_id: str, outputs: list[dict[str, ResultFile]]) -> None:
        if sum(map(len, outputs)) > _FEW_FILES:
            self._files[job_id] = outputs
            while sum(len(each) for job in self._files.values() for each in job) > _MOST_REMEMBERED_FILES:
                del self._files[next(iter(self._files))]


def _result(record: Record) -> video_pb2.VideoResult:
    if not record.state.final:
        raise FramescaleError(
            f"The job is still {record.state}; wait for it to finish.", Reason.JOB_NOT_FINISHED
        )
    if record.state is State.CANCELLED:
        raise FramescaleError("The job was cancelled, so it has no result.", Reason.JOB_HAS_NO_RESULT)
    if record.state is State.FAILED:
        cause = jobs_pb2.JobError.FromString(record.outcome).message
        raise FramescaleError(f"The job failed, so it has no result: {cause}", Reason.JOB_HAS_NO_RESULT)
    return video_pb2.VideoResult.FromString(record.outcome)
