"""`AsyncClient`: the methods of `Client`, for asyncio. All the logic is `Client`'s; see there for each."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable, Mapping, Sequence
from typing import Any, Self, Unpack

from framescale.client.base import MAX_BATCH_BYTES, OnProgress, OnWarning
from framescale.client.bridge import Bridge, awaited, iterated
from framescale.client.channel import DEFAULT_ADDRESS, Pem
from framescale.client.frame_stream import FrameStream
from framescale.client.jobs import Job, OnStatus
from framescale.client.options import FrameOptions, ReadOptions, VideoOptions, WriteOptions
from framescale.client.planes import Frame, FrameLike
from framescale.client.reading import Batch
from framescale.client.results import Chunk, JobStatus, Result
from framescale.client.synchronous import Client
from framescale.storage import SourceLike
from framescale.targets import Destination
from framescale.v1.capabilities_pb2 import GetCapabilitiesResponse
from framescale.v1.probe_pb2 import ProbeResponse

AsyncSource = SourceLike | AsyncIterable[bytes]


class AsyncClient:
    """`Client` for asyncio. Cancelling a task cancels its call.

    Sources and frames may also be async iterables, files may have an async `read` or `write`, and
    callbacks run on the event loop and may be async.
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
        self._client = Client(
            address,
            token=token,
            tls=tls,
            tls_ca=tls_ca,
            tls_cert=tls_cert,
            tls_key=tls_key,
            tls_server_name=tls_server_name,
            timeout=timeout,
            retry_seconds=retry_seconds,
            shared_memory=shared_memory,
        )

    async def scale_video(
        self,
        source: AsyncSource,
        destination: Destination | None = None,
        *,
        overwrite: bool = False,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        **options: Unpack[VideoOptions],
    ) -> Result:
        return await awaited(
            lambda bridge: self._client.scale_video(
                bridge.iterable(source),
                bridge.destination(destination),
                overwrite=overwrite,
                on_progress=bridge.callback(on_progress),
                on_warning=bridge.callback(on_warning),
                **bridge.with_outputs(options),
            )
        )

    async def write_video(
        self,
        frames: Iterable[FrameLike] | AsyncIterable[FrameLike],
        destination: Destination | None = None,
        *,
        overwrite: bool = False,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        **options: Unpack[WriteOptions],
    ) -> Result:
        return await awaited(
            lambda bridge: self._client.write_video(
                bridge.iterable(frames),
                bridge.destination(destination),
                overwrite=overwrite,
                on_progress=bridge.callback(on_progress),
                on_warning=bridge.callback(on_warning),
                **bridge.with_outputs(options),
            )
        )

    def stream_video(
        self,
        source: AsyncSource,
        *,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        on_result: Callable[[Result], object] | None = None,
        **options: Unpack[VideoOptions],
    ) -> AsyncGenerator[Chunk, None]:
        return iterated(
            lambda bridge: self._client.stream_video(
                bridge.iterable(source),
                on_progress=bridge.callback(on_progress),
                on_warning=bridge.callback(on_warning),
                on_result=bridge.callback(on_result),
                **options,
            )
        )

    def scale_frames(
        self, frames: Iterable[FrameLike] | AsyncIterable[FrameLike], **options: Unpack[FrameOptions]
    ) -> AsyncGenerator[Frame, None]:
        return iterated(lambda bridge: self._client.scale_frames(bridge.iterable(frames), **options))

    def open_frames(self, **options: Unpack[FrameOptions]) -> "AsyncFrameStream":
        return AsyncFrameStream(self._client.open_frames(**options))

    def read_frames(
        self,
        source: AsyncSource,
        *,
        max_bytes: int = MAX_BATCH_BYTES,
        on_warning: OnWarning | None = None,
        **options: Unpack[ReadOptions],
    ) -> AsyncGenerator[Frame, None]:
        return iterated(
            lambda bridge: self._client.read_frames(
                bridge.iterable(source),
                max_bytes=max_bytes,
                on_warning=bridge.callback(on_warning),
                **options,
            )
        )

    async def read_batch(
        self,
        source: AsyncSource,
        *,
        max_bytes: int = MAX_BATCH_BYTES,
        on_warning: OnWarning | None = None,
        **options: Unpack[ReadOptions],
    ) -> Batch:
        return await awaited(
            lambda bridge: self._client.read_batch(
                bridge.iterable(source),
                max_bytes=max_bytes,
                on_warning=bridge.callback(on_warning),
                **options,
            )
        )

    async def probe(self, source: AsyncSource, **options: Unpack[VideoOptions]) -> ProbeResponse:
        return await awaited(lambda bridge: self._client.probe(bridge.iterable(source), **options))

    async def capabilities(self) -> GetCapabilitiesResponse:
        return await awaited(lambda _: self._client.capabilities())

    async def check_health(self, *, wait: float = 0.0) -> None:
        await awaited(lambda _: self._client.check_health(wait=wait))

    async def submit(
        self,
        source: AsyncSource,
        *,
        remote: bool = False,
        output: str | Sequence[str] | None = None,
        overwrite: bool = False,
        notify: str | None = None,
        labels: Mapping[str, str] | None = None,
        priority: int = 0,
        idempotency_key: str | None = None,
        **options: Unpack[VideoOptions],
    ) -> "AsyncJob":
        job = await awaited(
            lambda bridge: self._client.submit(
                bridge.iterable(source),
                remote=remote,
                output=output,
                overwrite=overwrite,
                notify=notify,
                labels=labels,
                priority=priority,
                idempotency_key=idempotency_key,
                **options,
            )
        )
        return AsyncJob(job)

    def job(self, job_id: str) -> "AsyncJob":
        return AsyncJob(self._client.job(job_id))

    def list_jobs(
        self,
        *,
        state: str | Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        page_size: int = 0,
        replica: str = "",
    ) -> AsyncGenerator[JobStatus, None]:
        return iterated(
            lambda _: self._client.list_jobs(state=state, labels=labels, page_size=page_size, replica=replica)
        )

    async def webhook_secret(self, *, replica: str = "") -> str:
        return await awaited(lambda _: self._client.webhook_secret(replica=replica))

    async def close(self) -> None:
        await awaited(lambda _: self._client.close())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class AsyncJob:
    """`Job` for asyncio."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.id = job.id

    def __repr__(self) -> str:
        return f"AsyncJob({self.id!r})"

    async def status(self) -> JobStatus:
        return await awaited(lambda _: self._job.status())

    def watch(self, *, timeout: float | None = None) -> AsyncGenerator[JobStatus, None]:
        return iterated(lambda _: self._job.watch(timeout=timeout))

    async def wait(self, *, on_progress: OnProgress | None = None, timeout: float | None = None) -> Result:
        return await awaited(
            lambda bridge: self._job.wait(on_progress=bridge.callback(on_progress), timeout=timeout)
        )

    async def fetch(
        self,
        destination: Destination | None = None,
        *,
        outputs: Sequence[Mapping[str, Any]] | None = None,
        overwrite: bool = False,
        wait: bool = False,
        on_status: OnStatus | None = None,
    ) -> Result:
        return await awaited(
            lambda bridge: self._job.fetch(
                bridge.destination(destination),
                overwrite=overwrite,
                **bridge.with_outputs({"outputs": outputs}),
                wait=wait,
                on_status=bridge.callback(on_status),
            )
        )

    def download(
        self, output_index: int = 0, part: str = "", *, offset: int = 0
    ) -> AsyncGenerator[bytes, None]:
        return iterated(lambda _: self._job.download(output_index, part, offset=offset))

    async def cancel(self) -> JobStatus:
        return await awaited(lambda _: self._job.cancel())

    async def delete(self) -> None:
        await awaited(lambda _: self._job.delete())


class AsyncFrameStream:
    """`FrameStream` for asyncio. Tasks that share one take turns."""

    def __init__(self, stream: FrameStream) -> None:
        self._stream = stream
        self._bridge: Bridge | None = None
        self._turn = asyncio.Lock()

    async def scale(self, frame: FrameLike) -> Frame:
        async with self._turn:
            self._bridge = self._bridge or Bridge()
            try:
                return await self._bridge.run(lambda: self._stream.scale(frame))
            except asyncio.CancelledError:
                self._bridge.close()  # Its call has been cancelled with it; the next frame opens another.
                self._bridge = None
                raise

    async def close(self) -> None:
        async with self._turn:
            bridge, self._bridge = self._bridge or Bridge(), None
            try:
                await bridge.run(self._stream.close)
            finally:
                bridge.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
