"""Durable jobs: a handle on one, and the list of all."""

import re
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeVar

from google.protobuf.message import Message

from framescale.client.base import OnProgress
from framescale.client.job_request import checked_labels, state_numbers
from framescale.client.job_targets import fetched_to
from framescale.client.results import JobStatus, Result
from framescale.client.transport import Metadata, Transport
from framescale.errors import InvalidOption, JobNotFound, JobNotReady, Reason, TimedOut, Unavailable, named
from framescale.targets import Destination, delivery_to, rearrange, with_rungs
from framescale.v1 import jobs_pb2, part_lists

_Message = TypeVar("_Message", bound=Message)
OnStatus = Callable[[JobStatus], object]


class Job:
    """A job on a server, from `Client.submit` or `Client.job`. Only `id` need be kept to find it again."""

    def __init__(self, transport: Transport, job_id: str) -> None:
        if not re.fullmatch(r"[!-~]{1,256}", job_id):
            raise JobNotFound(f"There is no job {job_id[:60]!r}.", Reason.JOB_NOT_FOUND)
        self.id = job_id
        self._transport = transport
        self._route = _route(job_id)

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def status(self) -> JobStatus:
        """The job as it is now."""
        return JobStatus._of(self._get())

    def watch(self, *, timeout: float | None = None) -> Generator[JobStatus, None, None]:
        """Yield the job's status now and as it changes, until it is done. It outlasts a server's restart."""
        deadline = None if timeout is None else time.monotonic() + timeout

        def attempt() -> Generator[JobStatus, None, None]:
            left = None if deadline is None else max(deadline - time.monotonic(), 0.001)
            request, parse = jobs_pb2.WatchJobRequest(job_id=self.id), jobs_pb2.WatchJobResponse.FromString
            status = None
            with closing(
                self._transport.exchange("WatchJob", [request], parse, self._route, left)
            ) as answers:
                for answer in answers:
                    yield (status := JobStatus._of(self._whole(answer.job)))
            if status is None or not status.done:
                raise Unavailable(
                    "The server stopped reporting on the job.", Reason.CONNECTION_LOST, retry_after=0
                )

        try:
            yield from self._transport.retrying(attempt, lambda: not deadline or time.monotonic() < deadline)
        except TimedOut as error:
            raise TimedOut(f"The job {self.id} is not done yet; it carries on.", error.reason) from None

    def wait(self, *, on_progress: OnProgress | None = None, timeout: float | None = None) -> Result:
        """Wait until the job is done. Returns its result, or raises what made it fail.

        Where the server has written an output to a URL, that is its `path`.
        """
        with closing(self.watch(timeout=timeout)) as statuses:
            for status in statuses:
                if on_progress and status.progress:
                    on_progress(status.progress)
        return _result(status)

    def fetch(
        self,
        destination: Destination | None = None,
        *,
        outputs: Sequence[Mapping[str, Any]] | None = None,
        overwrite: bool = False,
        wait: bool = False,
        on_status: OnStatus | None = None,
    ) -> Result:
        """Save the result as `Client.scale_video` would. A download that breaks off resumes where it was.

        With `wait` it checks the destination, then waits for the job and tells `on_status` of every change.
        A job of several `outputs` is fetched with the same list, of which only the paths count.
        """
        job = self._get()
        if urls := job.options.output_urls:
            raise JobNotReady(
                f"There is nothing to fetch, as the server writes this job's result to {named(urls[0])}.",
                Reason.JOB_HAS_NO_RESULT,
            )
        targets = fetched_to(destination, outputs, job.spec)
        with delivery_to(targets, overwrite=overwrite) as delivery:
            if wait and not JobStatus._of(job).done:
                with closing(self.watch()) as statuses:
                    for status in statuses:
                        if on_status:
                            on_status(status)
                job = self._get()
            _result(JobStatus._of(job))
            rearrange(delivery, targets := with_rungs(targets, job.result.outputs))
            for index, made in enumerate(job.result.outputs):
                for part in [part.name for part in made.parts] or [""]:
                    with closing(self.download(index, part)) as pieces:
                        for data in pieces:
                            delivery.write(index, part, data)
            delivery.commit(job.result.outputs)
        return Result._of(job.result, targets)

    def download(
        self, output_index: int = 0, part: str = "", *, offset: int = 0
    ) -> Generator[bytes, None, None]:
        """Yield one file of the result from `offset` on, resuming if need be. Only `fetch` checks it."""
        request = jobs_pb2.FetchResultRequest(
            job_id=self.id, output_index=output_index, part=part, offset_bytes=offset
        )

        def attempt() -> Generator[jobs_pb2.FetchResultResponse, None, None]:
            parse = jobs_pb2.FetchResultResponse.FromString
            return self._transport.exchange("FetchResult", [request.SerializeToString()], parse, self._route)

        with closing(self._transport.retrying(attempt)) as answers:
            for answer in answers:
                data = answer.chunk
                request.offset_bytes += len(data)
                yield data

    def cancel(self) -> JobStatus:
        """Stop the job, unless it is done."""
        request = jobs_pb2.CancelJobRequest(job_id=self.id)
        return JobStatus._of(self._ask("CancelJob", request, jobs_pb2.CancelJobResponse).job)

    def delete(self) -> None:
        """Remove the job and its files from the server."""
        attempts = []

        def requests() -> list[Message]:
            attempts.append(jobs_pb2.DeleteJobRequest(job_id=self.id))
            return [attempts[-1]]

        try:
            self._transport.ask("DeleteJob", requests, jobs_pb2.DeleteJobResponse, self._route)
        except JobNotFound:
            if len(attempts) == 1:  # Otherwise an earlier attempt got through, and only its answer was lost.
                raise

    def _get(self) -> jobs_pb2.Job:
        request = jobs_pb2.GetJobRequest(job_id=self.id)
        return self._whole(self._ask("GetJob", request, jobs_pb2.GetJobResponse).job)

    def _whole(self, job: jobs_pb2.Job) -> jobs_pb2.Job:
        """With the parts that were too many for one message."""
        request, parse = jobs_pb2.ListPartsRequest(job_id=self.id), jobs_pb2.ListPartsResponse.FromString

        def attempt() -> Generator[list[jobs_pb2.ListPartsResponse], None, None]:
            yield list(self._transport.exchange("ListParts", [request], parse, self._route))

        if job.parts_omitted:
            (answers,) = self._transport.retrying(attempt)
            part_lists.put_back(job.result, (each.parts for each in answers))
        return job

    def _ask(self, method: str, request: Message, answer: type[_Message]) -> _Message:
        return self._transport.ask(method, lambda: [request], answer, self._route)


def list_jobs(
    transport: Transport,
    page_size: int,
    replica: str,
    state: str | Sequence[str] | None,
    labels: Mapping[str, str] | None,
) -> Generator[JobStatus, None, None]:
    route = route_to(replica)
    states, pairs = state_numbers(state), checked_labels(labels).items()
    request = jobs_pb2.ListJobsRequest(
        page_size=page_size, states=states, labels=[f"{key}={value}" for key, value in pairs]
    )
    while True:
        page = transport.ask(
            "ListJobs",
            lambda: [request],
            jobs_pb2.ListJobsResponse,
            _route(request.page_token) if request.page_token else route,
        )
        for job in page.jobs:  # An older server ignores the filters.
            if page.filtered or (
                job.state in (states or [job.state]) and pairs <= dict(job.options.labels).items()
            ):
                yield JobStatus._of(job)
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token


def knows_options(transport: Transport, job_id: str) -> bool:
    """Whether this job's server does. They came with the filters, which an answer owns up to."""
    request = jobs_pb2.ListJobsRequest(page_size=1, states=[jobs_pb2.JOB_STATE_RUNNING])
    return transport.ask("ListJobs", lambda: [request], jobs_pb2.ListJobsResponse, _route(job_id)).filtered


def route_to(replica: str) -> Metadata:
    if not re.fullmatch(r"[a-z0-9-]{0,63}", replica):
        raise InvalidOption("A replica's name is lower-case letters, digits and hyphens, as job ids begin.")
    return _route(f"{replica}.")


def _route(name: str) -> Metadata:
    """What leads a proxy to the server that gave out a job id or a page token."""
    replica = re.match(r"([a-z0-9-]+)\.", name)
    return (("x-framescale-replica", replica[1]),) if replica else ()


def _result(status: JobStatus) -> Result:
    if status.error is not None:
        raise status.error
    if status.result is None:
        message = f"The job {status.id} is still {status.state}; pass wait=True to wait for it."
        raise JobNotReady(message, Reason.JOB_NOT_READY)
    return status.result
