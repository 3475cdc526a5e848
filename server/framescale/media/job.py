"""Run or probe a job. PyAV is imported by the first call."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import import_module

from framescale.media.input.byte_stream import Folder, Source
from framescale.media.model.byte_queue import Flag
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.events import Accepted, Event
from framescale.media.model.spec import JobSpec, Limits, OutputSpec

__all__ = ["Source", "probe", "run", "warm_up"]


def run(
    spec: JobSpec,
    source: Source,
    *,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    threads: int = 0,
    scratch: Folder = None,
    files: Mapping[int, str | os.PathLike[str]] | None = None,
) -> Generator[Event, None, None]:
    """Scale `source`, yielding events; raises `MediaError`. Closing the generator cancels the job.

    Args:
        source: a path, or anything with `read`, which another thread will call.
        cancel: the job stops soon after this is set.
        threads: how many CPUs to plan for; 0 for all that the process may use.
        scratch: the folder for temporary files.
        files: by the number of an output, the file to write it to in place of yielding chunks. The file is
            overwritten at once and removed if the job fails. HLS always comes as chunks.
    """
    from framescale.media.transcode import Transcode

    with _resources() as stack:
        session = Transcode(spec, source, limits or Limits(), cancel, threads, scratch, stack)
        yield from session.events(files or {})
    yield session.result


def probe(
    source: Source,
    spec: JobSpec | None = None,
    *,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    scratch: Folder = None,
) -> Accepted:
    """What `source` is and what `spec` would do with it. It is read only as far as its first frames."""
    from framescale.media.transcode import Transcode

    with _resources() as stack:
        job = spec or JobSpec(outputs=(OutputSpec(size="100%"),))
        session = Transcode(job, source, limits or Limits(), cancel, 1, scratch, stack, thorough=False)
        return session.accepted(session.plan()) if spec else Accepted(session.source)


def warm_up() -> None:
    """Load the libraries and loops that a job needs."""
    from framescale import engine

    import_module("framescale.media.transcode")
    engine.warm_up()


@contextmanager
def _resources() -> Iterator[ExitStack]:
    try:
        with ExitStack() as stack:
            yield stack
    except MemoryError as error:
        raise MediaError(Reason.OUT_OF_MEMORY, "There is not enough memory for this video.") from error
