"""CreateJob, and SubmitJob, which goes on from the byte that the server has whenever it breaks off."""

import hashlib
import threading
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from framescale.client.job_request import JobRequest
from framescale.client.jobs import Job, knows_options
from framescale.client.transport import Metadata, Patience, Transport
from framescale.client.upload import sized_for_the_link
from framescale.errors import FramescaleError, InvalidOption, JobNotFound, Reason, ServerError, TransferError
from framescale.storage import Source, SourceLike
from framescale.v1 import jobs_pb2
from framescale.v1.jobs_pb2 import SubmitJobRequest, SubmitJobResponse
from framescale.v1.video_pb2 import InputEnd

_REPLAY_BYTES = 32 << 20
"""More than can be under way, even through a proxy."""


def submit(
    transport: Transport, request: JobRequest, source: SourceLike, key: str | None, *, unchanged: bool = False
) -> jobs_pb2.Job:
    """The job. Every attempt carries the same key, so that there is one job however many get through.

    With `unchanged` the key vouches for the video, so that a repeat need not send it to be compared.
    """
    spec, options = request
    try:
        asked = jobs_pb2.CreateJobRequest(spec=spec, options=options, idempotency_key=key or uuid.uuid4().hex)
    except (ValueError, TypeError):
        raise InvalidOption("An idempotency key must be text.") from None
    route = (("x-framescale-affinity", hashlib.sha256(asked.idempotency_key.encode()).hexdigest()),)
    if options.input_url:
        return transport.ask("CreateJob", lambda: [asked], jobs_pb2.CreateJobResponse, route).job
    with Source(source) as opened:
        opening = SubmitJobRequest(
            spec=spec,
            options=options if options.ByteSize() else None,
            expected_size_bytes=opened.size or 0,
            idempotency_key=asked.idempotency_key,
            resumable=True,
        )
        earlier = _earlier(transport, opening, route) if unchanged else None
        job = earlier or _upload(transport, opening, opened, route)
    if options.ByteSize() and not job.HasField("options") and not knows_options(transport, job.id):
        if not key or job.state == jobs_pb2.JOB_STATE_QUEUED:  # Any other is an earlier submission's.
            Job(transport, job.id).delete()
        raise ServerError(
            f"The server at {transport.address} is too old for output URLs, webhooks, labels and priorities; "
            "upgrade it, or leave them out.",
            Reason.UNIMPLEMENTED,
        )
    return job


def submit_once(
    transport: Transport, request: JobRequest, source: SourceLike, version: str
) -> tuple[jobs_pb2.Job, jobs_pb2.Job | None]:
    """The one job that makes this of this version of a video, and a fruitless one that it has replaced."""
    spec, options = request
    facts = [version, spec.SerializeToString(deterministic=True), options.input_url, *options.output_urls]
    key = hashlib.sha256(ascii(facts).encode()).hexdigest()
    job = submit(transport, request, source, key, unchanged=True)
    if job.state not in (jobs_pb2.JOB_STATE_FAILED, jobs_pb2.JOB_STATE_CANCELLED):
        return job, None
    with suppress(JobNotFound):
        Job(transport, job.id).delete()
    return submit(transport, request, source, key), job


def _earlier(transport: Transport, opening: SubmitJobRequest, route: Metadata) -> jobs_pb2.Job | None:
    """The job that its key has made, if the server has the whole video."""
    size = opening.expected_size_bytes
    if not size or _arrived(transport, opening.idempotency_key, route) != size:
        return None
    requests = [SubmitJobRequest(offset_bytes=size), SubmitJobRequest(end=InputEnd(size_bytes=size))]
    requests[0].MergeFrom(opening)
    try:
        return transport.ask("SubmitJob", lambda: requests, SubmitJobResponse, route, lambda: False).job
    except FramescaleError as error:
        if error.retry_after is None:
            raise
    return None


def _upload(transport: Transport, opening: SubmitJobRequest, source: Source, route: Metadata) -> jobs_pb2.Job:
    video, patience, furthest = _Video(source), Patience(transport), 0
    while True:
        try:
            requests = _requests(opening.SerializeToString(), video, opening.offset_bytes)
            answers = list(transport.exchange("SubmitJob", requests, SubmitJobResponse.FromString, route))
            break
        except FramescaleError as error:
            if error.retry_after is None or not transport.retry_seconds:
                raise
            if transport.has_answered:
                opening.offset_bytes = _arrived(transport, opening.idempotency_key, route)
            if opening.offset_bytes > video.size:  # The key is that of an earlier submission.
                opening.offset_bytes = 0
            if opening.offset_bytes > furthest:
                furthest = opening.offset_bytes
                patience.renew()
            if not (video.can_start_at(opening.offset_bytes) and (delay := patience.delay(error))):
                raise
        patience.wait(delay)
    if not answers:
        raise TransferError("The server ended the call without an answer; try again.", Reason.RESULT_MISSING)
    return answers[-1].job


def _arrived(transport: Transport, key: str, route: Metadata) -> int:
    request = jobs_pb2.GetUploadRequest(idempotency_key=key)
    try:
        return transport.ask("GetUpload", lambda: [request], jobs_pb2.GetUploadResponse, route).size_bytes
    except FramescaleError as error:
        if error.reason != Reason.UNIMPLEMENTED:
            raise
    return 0  # An older server keeps nothing.


class _Video:
    """A source that can be sent from any offset, or if it is a pipe, from a recent one. It is hashed once."""

    def __init__(self, source: Source) -> None:
        self._source, self._unread = source, source.chunks()
        self._reading, self._lock = threading.Lock(), threading.Lock()
        self._recent: deque[bytes] = deque()
        self._recent_start = self.size = 0
        self._most_recent_bytes = 0 if source.rewindable else _REPLAY_BYTES
        self._failure: BaseException | None = None
        self.digest = hashlib.sha256()

    def can_start_at(self, offset: int) -> bool:
        return self._source.rewindable or offset >= self._recent_start

    def chunks(self, offset: int) -> Iterator[bytes]:
        """The reader of an abandoned attempt may be at work beside this one."""
        while True:
            if chunk := self._known(offset):
                yield chunk
                offset += len(chunk)
            elif not self._read_past(offset):
                return

    def _known(self, offset: int) -> bytes:
        with self._lock:
            if offset >= (start := self.size):
                return b""
            for chunk in reversed(self._recent):
                if (start := start - len(chunk)) <= offset:
                    return chunk[offset - start :]
        if self._source.rewindable and (chunk := next(self._source.chunks(offset), b"")[: start - offset]):
            return chunk
        raise TransferError(
            "The input cannot be read again from where it broke off.", Reason.UPLOAD_INCOMPLETE
        )

    def _read_past(self, offset: int) -> bool:
        with self._reading:
            if offset < self.size:
                return True
            if self._failure:  # The attempt that met it may have been abandoned, and this is no end.
                raise self._failure
            try:
                chunk = next(self._unread, b"")
            except BaseException as error:
                self._failure = error
                raise
            self.digest.update(chunk)
            with self._lock:
                while self.size - self._recent_start > self._most_recent_bytes:
                    self._recent_start += len(self._recent.popleft())
                self._recent.append(chunk)
                self.size += len(chunk)
            return bool(chunk)


def _requests(opening: bytes, video: _Video, offset: int) -> Iterator[SubmitJobRequest | bytes]:
    yield opening
    for chunk in sized_for_the_link(video.chunks(offset)):
        yield SubmitJobRequest(chunk=chunk)
    yield SubmitJobRequest(end=InputEnd(size_bytes=video.size, sha256=video.digest.hexdigest()))
