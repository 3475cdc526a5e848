"""The client library: scale videos and raw frames on a server. `framescale.local` needs none.

    with Client("127.0.0.1:50051") as client:
        client.scale_video("in.mov", "out.mp4", size="720p")

Names load on first use, so that the command can share this package's options and files without
paying for gRPC or NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from framescale.errors import (
    AccessDenied,
    BadInput,
    Cancelled,
    FramescaleError,
    InvalidOption,
    JobNotFound,
    JobNotReady,
    LimitExceeded,
    OutputError,
    Overloaded,
    ServerError,
    TimedOut,
    TransferError,
    Unavailable,
)

if TYPE_CHECKING:
    from framescale.client.asynchronous import AsyncClient, AsyncFrameStream, AsyncJob
    from framescale.client.frame_stream import FrameStream
    from framescale.client.jobs import Job
    from framescale.client.options import FrameOptions, ReadOptions, VideoOptions, WriteOptions
    from framescale.client.planes import Frame
    from framescale.client.reading import Batch
    from framescale.client.results import Chunk, JobStatus, JobWarning, Output, Progress, Result
    from framescale.client.synchronous import Client

__all__ = [
    "AccessDenied",
    "AsyncClient",
    "AsyncFrameStream",
    "AsyncJob",
    "BadInput",
    "Batch",
    "Cancelled",
    "Chunk",
    "Client",
    "Frame",
    "FrameOptions",
    "FrameStream",
    "FramescaleError",
    "InvalidOption",
    "Job",
    "JobNotFound",
    "JobNotReady",
    "JobStatus",
    "JobWarning",
    "LimitExceeded",
    "Output",
    "OutputError",
    "Overloaded",
    "Progress",
    "ReadOptions",
    "Result",
    "ServerError",
    "TimedOut",
    "TransferError",
    "Unavailable",
    "VideoOptions",
    "WriteOptions",
]

_MODULES = {
    "asynchronous": ("AsyncClient", "AsyncFrameStream", "AsyncJob"),
    "synchronous": ("Client",),
    "frame_stream": ("FrameStream",),
    "jobs": ("Job",),
    "options": ("FrameOptions", "ReadOptions", "VideoOptions", "WriteOptions"),
    "planes": ("Frame",),
    "reading": ("Batch",),
    "results": ("Chunk", "JobStatus", "JobWarning", "Output", "Progress", "Result"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
