"""The methods of `Client` that need no server, run in this process through the server's own pipeline."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from framescale.client import video
from framescale.client.delivery import Delivery
from framescale.client.errors import OutputError, error_type
from framescale.client.results import Result
from framescale.client.source import Source, SourceLike
from framescale.client.specs import probe_spec
from framescale.client.targets import Destination
from framescale.media import MediaError, Reason
from framescale.server import embedded
from framescale.v1.probe_pb2 import ProbeResponse
from framescale.v1.spec_pb2 import VideoSpec

_OF_THE_OUTPUT = (Reason.DISK_FULL, Reason.OUTPUT_UNWRITABLE)
"""Here the disk is the caller's own. Every other failure is the exception that a server's would be."""


class Embedded:
    def __init__(self, scale: Callable[..., video.Events] = embedded.scale_video) -> None:
        self._scale = scale

    def scale_video(
        self,
        source: SourceLike,
        destination: Destination,
        *,
        overwrite: bool,
        on_progress: video.OnProgress | None,
        on_warning: video.OnWarning | None,
        **options: Any,
    ) -> Result:
        listeners = video.Listeners(on_progress, on_warning)
        return video.save_video(self._run, source, destination, options, listeners, overwrite=overwrite)

    def probe(self, source: SourceLike, **options: Any) -> ProbeResponse:
        spec = probe_spec(options)
        with Source(source) as opened, _as_library_errors():
            return embedded.probe(_readable(opened), spec)

    def _run(self, spec: VideoSpec, source: Source, delivery: Delivery | None) -> video.Events:
        with _as_library_errors():
            files = delivery.lend_files() if delivery else ()
            yield from self._scale(spec, _readable(source), destinations=files)


def _readable(source: Source) -> Any:
    """A regular file goes by its path, so that it can be opened again, as a cluster job does."""
    return source.path if source.path and source.identity else source.file


@contextmanager
def _as_library_errors() -> Iterator[None]:
    try:
        yield
    except MediaError as error:
        kind = OutputError if error.reason in _OF_THE_OUTPUT else error_type(error.kind)
        raise kind(error.message, error.reason) from error
