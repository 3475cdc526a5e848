"""`Client`: every call of the API, for ordinary threads."""

import functools
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, Unpack

from framescale.client import health, submission, upload
from framescale.client.base import BaseClient, Events
from framescale.client.channel import DEFAULT_ADDRESS, Pem, check_shareable, open_channels
from framescale.client.job_request import job_request
from framescale.client.jobs import Job, list_jobs, route_to
from framescale.client.options import VideoOptions
from framescale.client.results import JobStatus
from framescale.client.transport import Transport
from framescale.storage import Delivery, Source, SourceLike
from framescale.v1.capabilities_pb2 import GetCapabilitiesRequest, GetCapabilitiesResponse
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.jobs_pb2 import GetWebhookSecretRequest, GetWebhookSecretResponse
from framescale.v1.probe_pb2 import ProbeRequest, ProbeResponse
from framescale.v1.reading_pb2 import ReadFramesRequest, ReadSpec
from framescale.v1.spec_pb2 import VideoSpec

if TYPE_CHECKING:  # NumPy loads with the first stream of frames.
    from framescale.client.planes import Frame, Tagged
    from framescale.client.reading import ReadEvents


class Client(BaseClient):
    """A connection to a framescale server, which any number of threads may share.

    Args:
        token: sent as a bearer token.
        tls: use TLS and trust the public authorities. Each of the other TLS arguments implies it.
        tls_ca: trust this authority instead: a PEM file's path, or its bytes.
        tls_cert: with `tls_key`, this client's identity for mutual TLS.
        tls_server_name: the name in the server's certificate, where the address has another.
        timeout: the seconds that each call may take.
        retry_seconds: how long a call that is safe to repeat is, while the server is busy or restarting.
        shared_memory: pass raw frames through memory that is shared with a server at `unix:PATH`, on Linux.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: bool = False,
        tls_ca: Pem | None = None,
        tls_cert: Pem | None = None,
        tls_key: Pem | None = None,
        tls_server_name: str | None = None,
        timeout: float | None = None,
        retry_seconds: float = 30.0,
        shared_memory: bool = False,
    ) -> None:
        if shared_memory:
            check_shareable(address)
        self._shared_memory = shared_memory
        tls = tls or any(each is not None for each in (tls_ca, tls_cert, tls_server_name))
        self._transport = Transport(
            open_channels(
                address,
                tls=tls,
                tls_ca=tls_ca,
                tls_cert=tls_cert,
                tls_key=tls_key,
                tls_server_name=tls_server_name,
            ),
            address,
            secure=tls,
            token=token,
            timeout=timeout,
            retry_seconds=retry_seconds,
        )

    def capabilities(self) -> GetCapabilitiesResponse:
        """The server's kernels, formats, codecs and limits."""
        return self._transport.ask(
            "GetCapabilities", lambda: [GetCapabilitiesRequest()], GetCapabilitiesResponse
        )

    def check_health(self, *, wait: float = 0.0) -> None:
        """Raise `Unavailable` unless the server is warm and takes work, or comes to within `wait` seconds."""
        health.check(self._transport, wait)

    def submit(
        self,
        source: SourceLike,
        *,
        remote: bool = False,
        output: str | Sequence[str] | None = None,
        overwrite: bool = False,
        notify: str | None = None,
        labels: Mapping[str, str] | None = None,
        priority: int = 0,
        idempotency_key: str | None = None,
        **options: Unpack[VideoOptions],
    ) -> Job:
        """Make a durable job of a video. The server's `--allow-url` must cover each URL that it is to use.

        Args:
            remote: `source` is a URL that the server reads itself. Otherwise the video is uploaded. If the
                paths of `outputs` are URLs, the server also writes those.
            output: the URL to which the server writes the result, or one for each size; beside `outputs`,
                the folder of their paths. Otherwise the result is kept for `Job.fetch`.
            overwrite: replace what is at those URLs.
            notify: a URL that gets a POST when the job ends, signed with `webhook_secret`.
            labels: for `list_jobs` to find it by.
            priority: from -100 to 100. Among this owner's jobs, the highest starts first.
            idempotency_key: submitting again with the same key returns the same job, as it was first filed.
        """
        request = job_request(
            source,
            remote=remote,
            output=output,
            overwrite=overwrite,
            notify=notify,
            labels=labels,
            priority=priority,
            **options,
        )
        return self.job(submission.submit(self._transport, request, source, idempotency_key).id)

    def job(self, job_id: str) -> Job:
        """A handle on a job that was submitted earlier. It makes no call."""
        return Job(self._transport, job_id)

    def list_jobs(
        self,
        *,
        state: str | Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        page_size: int = 0,
        replica: str = "",
    ) -> Generator[JobStatus, None, None]:
        """Yield this owner's jobs, newest first, asking for pages as they are needed.

        Given `state`, or several, and `labels`, only those in one of the states that have all the labels.
        Behind a proxy a listing is one server's: that named `replica`, or else any.
        """
        return list_jobs(self._transport, page_size, replica, state, labels)

    def webhook_secret(self, *, replica: str = "") -> str:
        """What signs this owner's webhooks, for a Standard Webhooks library. Each `replica` has its own."""
        request, route = GetWebhookSecretRequest(), route_to(replica)
        return self._transport.ask(
            "GetWebhookSecret", lambda: [request], GetWebhookSecretResponse, route
        ).secret

    def close(self) -> None:
        """Cancel the calls under way and disconnect. Durable jobs carry on."""
        self._transport.close()

    def _submit_once(self, source: str, version: str, **arguments: Any) -> tuple[Job, JobStatus | None]:
        job, replaced = submission.submit_once(
            self._transport, job_request(source, **arguments), source, version
        )
        return self.job(job.id), JobStatus._of(replaced) if replaced else None

    def _scale_video(self, spec: VideoSpec, source: Source, delivery: Delivery | None) -> Events:
        return upload.scale_video(self._transport, spec, source)

    def _scale_frames(
        self, frames: "Iterator[Tagged]", spec: FrameSpec, first_number: int
    ) -> "Generator[Frame, None, None]":
        from framescale.client.frames import FrameCall

        return FrameCall(self._transport, frames, spec, first_number, self._shared_memory).answers()

    def _read_frames(self, spec: ReadSpec, source: Source) -> "ReadEvents":
        from framescale.client.reading import decoded

        opening = ReadFramesRequest(spec=spec, expected_size_bytes=source.size or 0)
        with closing(upload.answers(self._transport, "ReadFrames", opening, source, bytes)) as messages:
            yield from decoded(messages)

    def _probe(self, spec: VideoSpec | None, source: Source) -> ProbeResponse:
        requests = functools.partial(upload.requests, ProbeRequest(spec=spec), source)
        return self._transport.ask("Probe", requests, ProbeResponse, may_repeat=lambda: source.rewindable)
