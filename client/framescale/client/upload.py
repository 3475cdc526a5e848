"""The calls that send a video: ScaleVideo, ReadFrames, Probe and SubmitJob."""

import hashlib
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import TypeVar

from framescale.client.base import Events
from framescale.client.frame_source import FrameSource
from framescale.client.transport import Transport
from framescale.errors import InvalidOption
from framescale.storage import Source
from framescale.v1 import jobs_pb2
from framescale.v1.probe_pb2 import ProbeRequest
from framescale.v1.reading_pb2 import ReadFramesRequest
from framescale.v1.spec_pb2 import VideoSpec
from framescale.v1.video_pb2 import InputEnd, ScaleVideoRequest, ScaleVideoResponse

_Request = TypeVar("_Request", ScaleVideoRequest, ReadFramesRequest, ProbeRequest, jobs_pb2.SubmitJobRequest)
_Answer = TypeVar("_Answer")


def scale_video(transport: Transport, spec: VideoSpec, source: Source) -> Events:
    if isinstance(source, FrameSource):
        from framescale.client.frame_upload import FrameUpload  # It loads NumPy.

        return FrameUpload(transport, source).events()
    opening = ScaleVideoRequest(spec=spec, expected_size_bytes=source.size or 0)
    return answers(transport, "ScaleVideo", opening, source, ScaleVideoResponse.FromString)


def answers(
    transport: Transport, method: str, opening: _Request, source: Source, parse: Callable[[bytes], _Answer]
) -> Generator[_Answer, None, None]:
    """The call is repeated only until the server has accepted the video."""
    accepted = False

    def attempt() -> Generator[_Answer, None, None]:
        return transport.exchange(method, requests(opening, source), parse)

    with closing(transport.retrying(attempt, lambda: source.rewindable and not accepted)) as events:
        for event in events:
            accepted = True
            yield event


def submit(transport: Transport, spec: VideoSpec, source: Source, key: str | None) -> jobs_pb2.Job:
    """The job. Every attempt carries the same key, so that there is one job however many get through."""
    key = key or uuid.uuid4().hex
    try:
        opening = jobs_pb2.SubmitJobRequest(
            spec=spec, expected_size_bytes=source.size or 0, idempotency_key=key
        )
    except (ValueError, TypeError):
        raise InvalidOption("An idempotency key must be text.") from None
    return transport.ask(
        "SubmitJob",
        lambda: requests(opening, source, checksum=True),
        jobs_pb2.SubmitJobResponse,
        (("x-framescale-affinity", hashlib.sha256(key.encode()).hexdigest()),),
        may_repeat=lambda: source.rewindable,
    ).job


def requests(opening: _Request, source: Source, *, checksum: bool = False) -> Iterator[_Request]:
    request, size, digest = type(opening), 0, hashlib.sha256()
    if opening.HasField("spec"):
        yield opening
    for chunk in source.chunks():
        size += len(chunk)
        if checksum:
            digest.update(chunk)
        yield request(chunk=chunk)
    yield request(end=InputEnd(size_bytes=size, sha256=digest.hexdigest() if checksum else ""))
