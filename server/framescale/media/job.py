"""Run or probe a job, or read frames. PyAV is imported by the first call."""

import os
import threading
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from framescale import engine
from framescale.media.model.context import Flag, Folder, JobContext, Source
from framescale.media.model.events import Accepted, Event
from framescale.media.model.limits import Limits
from framescale.media.model.raw_video import RawVideo
from framescale.media.model.read_spec import ReadEvent, ReadSpec
from framescale.media.model.spec import JobSpec, OutputSpec

__all__ = ["Source", "probe", "read", "run", "warm_up"]


def run(
    spec: JobSpec,
    source: Source | RawVideo,
    *,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    threads: int = 0,
    scratch: Folder = None,
    files: Mapping[int, str | os.PathLike[str]] | None = None,
    finite: bool = False,
) -> Generator[Event, None, None]:
    """Scale `source`, yielding events; raises `MediaError`. Closing the generator cancels the job.

    Args:
        source: a path, anything with `read`, or raw frames. Another thread will draw on the last two.
        cancel: the job stops soon after this is set.
        threads: how many CPUs to plan for; 0 for all that the process may use.
        scratch: the folder for temporary files.
        files: by the number of an output in the spec, the file to write it to in place of yielding chunks.
            It is overwritten at once, and removed if the job fails. What may be several files, such as HLS,
            always comes as chunks.
        finite: a pipe is known to end, and so may be kept on disk to seek stills in.
    """
    from framescale.media.transcode import Transcode, of_file, of_frames

    with JobContext(limits, cancel, threads, scratch) as context:
        with _engine_loading():
            job: Transcode[Any] = (
                of_frames(spec, source, context)
                if isinstance(source, RawVideo)
                else of_file(spec, source, context, finite=finite)
            )
        if spec.search_flag:
            from framescale.media.search import Search

            result = yield from Search(job, context).run(files or {})
        else:
            result = yield from job.run(job.read(), job.open_sinks(files or {}))
    yield result


def read(
    spec: ReadSpec,
    source: Source,
    *,
    finite: bool = False,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    threads: int = 0,
    scratch: Folder = None,
) -> Generator[ReadEvent, None, None]:
    """Decode `source` into arrays: `ReadAccepted` first, then frames, warnings and progress. See `run`.

    A pipe that is known to be `finite` may be kept on disk, so that frames can be skipped.
    """
    from framescale.media.reading import Reading

    with JobContext(limits, cancel, threads, scratch) as context:
        with _engine_loading():
            reading = Reading(spec, source, context, finite=finite)
        yield from reading.run()


@contextmanager
def _engine_loading() -> Iterator[None]:
    """Opening an input mostly waits for its first frames to be decoded, which is time to load LLVM in."""

    def load() -> None:
        with suppress(Exception):  # The job meets the same error when it needs the engine.
            _ = engine.Converter

    loader = threading.Thread(target=load, name="framescale-load")
    loader.start()
    try:
        yield
    finally:
        loader.join()


def probe(
    source: Source,
    spec: JobSpec | None = None,
    *,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    scratch: Folder = None,
) -> Accepted:
    """What `source` is and what `spec` would do with it. It is read only as far as its first frames."""
    from framescale.media.input import VideoSource, describe
    from framescale.media.transcode import of_file

    with JobContext(limits, cancel, 1, scratch) as context:
        if spec:
            return of_file(spec, source, context, thorough=False).accepted
        unchanged = JobSpec(outputs=(OutputSpec(size="100%"),))
        return Accepted(describe(VideoSource(source, unchanged, context, thorough=False)).description)


def warm_up() -> None:
    """Load the libraries and loops that a job needs."""
    for name in (
        "search",
        "reading",
        "input.survey",
        "output.video_copy",
        "output.presentation",
        "output.stills",
        "output.subtitles",
        "output.animation",
        "bitstream.ttml",
    ):
        import_module(f"framescale.media.{name}")
    for name in ("av.subtitles.stream", "langcodes", "PIL.ImageOps"):
        import_module(name)
    import_module("PIL.Image").init()
    engine.warm_up()
