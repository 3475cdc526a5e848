"""`Client`: every call of the API, for ordinary threads."""

from collections.abc import Callable, Generator, Iterable
from typing import TYPE_CHECKING, Self, Unpack

from framescale.client import health, upload, video
from framescale.client.channel import DEFAULT_ADDRESS, Pem, open_channel
from framescale.client.delivery import Delivery
from framescale.client.jobs import Job, list_jobs
from framescale.client.options import FrameOptions, VideoOptions
from framescale.client.results import Chunk, JobStatus, Result
from framescale.client.source import Source, SourceLike
from framescale.client.specs import frame_spec, probe_spec, video_spec
from framescale.client.targets import Destination
from framescale.client.transport import Transport
from framescale.client.video import Events, Listeners, OnProgress, OnWarning
from framescale.v1.capabilities_pb2 import GetCapabilitiesRequest, GetCapabilitiesResponse
from framescale.v1.probe_pb2 import ProbeResponse
from framescale.v1.spec_pb2 import VideoSpec

if TYPE_CHECKING:  # NumPy loads with the first stream of frames.
    from framescale.client.frames import FrameStream
    from framescale.client.planes import Frame, FrameLike


class Client:
    """A connection to a framescale server, which any number of threads may share.

    Args:
        token: sent as a bearer token.
        tls: use TLS and trust the public authorities. Each of the other TLS arguments implies it.
        tls_ca: trust this authority instead: a PEM file's path, or its bytes.
        tls_cert: with `tls_key`, this client's identity for mutual TLS.
        tls_server_name: the name in the server's certificate, where the address has another.
        timeout: the seconds that each call may take.
        retry_seconds: how long a call that is safe to repeat is, while the server is busy or restarting.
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
    ) -> None:
        tls = tls or any(each is not None for each in (tls_ca, tls_cert, tls_server_name))
        self._transport = Transport(
            open_channel(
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

    def scale_video(
        self,
        source: SourceLike,
        destination: Destination,
        *,
        overwrite: bool = False,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        **options: Unpack[VideoOptions],
    ) -> Result:
        """Scale a video. A path appears only once the whole result has arrived and matches its checksum.

        `source` is a path, a binary file, bytes, or an iterable of bytes. `destination` is a path or a
        binary file; for several sizes, a path with `{size}` in it, a list, or one `.m3u8` path for HLS.
        """
        listeners = Listeners(on_progress, on_warning)
        return video.save_video(self._run, source, destination, options, listeners, overwrite=overwrite)

    def stream_video(
        self,
        source: SourceLike,
        *,
        on_progress: OnProgress | None = None,
        on_warning: OnWarning | None = None,
        on_result: Callable[[Result], object] | None = None,
        **options: Unpack[VideoOptions],
    ) -> Generator[Chunk, None, None]:
        """Scale a video and yield its output as it is made. Leaving the loop early cancels the call."""
        spec = video_spec({**options, "streamed": options.get("streamed") is not False})
        return video.stream_video(self._run, source, spec, Listeners(on_progress, on_warning, on_result))

    def scale_frames(
        self, frames: "Iterable[FrameLike]", **options: Unpack[FrameOptions]
    ) -> "Generator[Frame, None, None]":
        """Yield each of `frames` scaled, in order. Leaving the loop early cancels the call.

        A frame is an array, a tuple of planes, a `Frame` or a PyAV frame. `frames` is read ahead on another
        thread; an exception from it is raised here, after the answers to the frames before it.
        """
        from framescale.client.frames import scale_frames

        return scale_frames(self._transport, frames, frame_spec(options))

    def open_frames(self, **options: Unpack[FrameOptions]) -> "FrameStream":
        """A stream whose `scale(frame)` sends one frame and waits for its answer. Use it with `with`."""
        from framescale.client.frames import FrameStream

        return FrameStream(self._transport, frame_spec(options))

    def probe(self, source: SourceLike, **options: Unpack[VideoOptions]) -> ProbeResponse:
        """What a video is and, given a size, what `scale_video` would do with it."""
        spec = probe_spec(options)
        with Source(source) as opened:
            return upload.probe(self._transport, spec, opened)

    def capabilities(self) -> GetCapabilitiesResponse:
        """The server's kernels, formats, codecs and limits."""
        return self._transport.ask(
            "GetCapabilities", lambda: [GetCapabilitiesRequest()], GetCapabilitiesResponse
        )

    def check_health(self, *, wait: float = 0.0) -> None:
        """Raise `Unavailable` unless the server is warm and takes work, or comes to within `wait` seconds."""
        health.check(self._transport, wait)

    def submit(
        self, source: SourceLike, *, idempotency_key: str | None = None, **options: Unpack[VideoOptions]
    ) -> Job:
        """Upload a video as a durable job. Submitting again with the same key returns the same job."""
        spec = video_spec(options)
        with Source(source) as opened:
            return self.job(upload.submit(self._transport, spec, opened, idempotency_key).id)

    def job(self, job_id: str) -> Job:
        """A handle on a job that was submitted earlier. It makes no call."""
        return Job(self._transport, job_id)

    def list_jobs(self, *, page_size: int = 0, replica: str = "") -> Generator[JobStatus, None, None]:
        """Yield this token's jobs, newest first, asking for pages as they are needed.

        Behind a proxy a listing is one server's: that named `replica`, or else any.
        """
        return list_jobs(self._transport, page_size, replica)

    def close(self) -> None:
        """Cancel the calls under way and disconnect. Durable jobs carry on."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, spec: VideoSpec, source: Source, _: Delivery | None) -> Events:
        return upload.scale_video(self._transport, spec, source)
