"""Run a job in pieces where that is safe, and else as one."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from framescale import media
from framescale.cluster.coordinator import Submission
from framescale.cluster.pieces import Unsplittable
from framescale.cluster.scheduler import Cluster
from framescale.media import Accepted, Event, JobSpec, JobWarning, MediaError, Reason, Result, WarningCode
from framescale.media.input.byte_stream import BLOCK_BYTES, PipeStream, Readable, Source
from framescale.media.model.byte_queue import Cancellation
from framescale.media.model.errors import writing_to_disk


def run(
    spec: JobSpec,
    source: Source,
    cluster: Cluster,
    *,
    piece_seconds: float | None = None,
    files: Mapping[int, Path] | None = None,
) -> Generator[Event, None, None]:
    """Like `media.run`, with the frames scaled by `cluster`. It may also raise `ClusterError`.

    `piece_seconds` is the least length of a piece; by default it suits the video and the cluster.
    """
    if spec.low_latency:
        raise MediaError(
            Reason.INVALID_OPTION, "A cluster works on whole videos; leave out --low-latency or --cluster."
        )
    said: set[JobWarning] = set()
    with ExitStack() as stack:
        path = Path(source) if isinstance(source, str | os.PathLike) else _saved(source, stack)
        for event in stack.enter_context(closing(_events(spec, path, cluster, piece_seconds, files or {}))):
            news = event.warnings if isinstance(event, Accepted | Result) else ()
            if isinstance(event, Accepted):
                yield event
            for warning in (event,) if isinstance(event, JobWarning) else news:
                if warning not in said:
                    said.add(warning)
                    yield warning
            if not isinstance(event, Accepted | JobWarning):
                yield event


def _events(
    spec: JobSpec, path: Path, cluster: Cluster, seconds: float | None, files: Mapping[int, Path]
) -> Generator[Event, None, None]:
    try:
        with ExitStack() as stack:
            submission = Submission(spec, path, stack)
            yield submission.accepted
            yield from submission.events(cluster, seconds, files)
    except Unsplittable as reason:
        cause = str(reason)
    else:
        yield submission.result
        return
    warning = JobWarning(WarningCode.NOT_SPLIT, f"The video ran as one piece, on this machine, as {cause}.")
    yield warning
    with closing(media.run(spec, path, files=files)) as events:
        for event in events:
            if isinstance(event, Result):
                yield replace(event, warnings=(warning, *event.warnings))
            elif not isinstance(event, Accepted):
                yield event


def _saved(source: Readable, stack: ExitStack) -> Path:
    """A copy on disk, which can be read more than once."""
    pipe = PipeStream(source, Cancellation())
    with closing(pipe), writing_to_disk("The temporary copy of the input"):
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="framescale-")), "input")
        pipe.peek(BLOCK_BYTES)
        with path.open("wb") as file:
            while block := pipe.read(BLOCK_BYTES):
                file.write(block)
    pipe.check()
    return path
