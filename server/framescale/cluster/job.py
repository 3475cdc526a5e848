"""Run a job in pieces where that is safe, and else as one."""

import io
import os
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from framescale import media
from framescale.cluster.coordinator import Workers, run_in_pieces
from framescale.cluster.pieces import Unsplittable
from framescale.media import Accepted, Event, JobSpec, JobWarning, MediaError, Reason, Result, WarningCode
from framescale.media.input import copy_to_file
from framescale.media.model import JobContext, Source
from framescale.media.transcode import Files, of_file


def run(
    spec: JobSpec,
    source: Source,
    cluster: Workers,
    *,
    piece_seconds: float | None = None,
    files: Mapping[int, Path] | None = None,
) -> Generator[Event, None, None]:
    """Like `media.run`, with the frames scaled by `cluster`. It may also raise `ClusterError`.

    `piece_seconds` is the least length of a piece; by default it suits the video and the cluster.
    """
    if spec.low_latency or spec.is_live:
        flag = "--low-latency" if spec.low_latency else "--live" if spec.live else "--live-window"
        raise MediaError(
            Reason.INVALID_OPTION, f"A cluster works on whole videos; leave out {flag} or --cluster."
        )
    said: list[Event] = []
    with JobContext() as context:
        if not isinstance(source, str | os.PathLike):
            source = copy_to_file(source, context)
        events = _events(spec, source, cluster, piece_seconds, files or {})
        for event in context.enter_context(closing(events)):
            # A video that turns out to be unsplittable starts again, and says some things twice.
            if event in said or (isinstance(event, Accepted) and said):
                continue
            if isinstance(event, Accepted | JobWarning):
                said.append(event)
            yield event


def _events(
    spec: JobSpec, source: Source, workers: Workers, seconds: float | None, files: Files
) -> Generator[Event, None, None]:
    try:
        with JobContext() as context:
            job = of_file(spec, source, context)
            yield job.accepted
            yield from job.accepted.warnings
            result = yield from run_in_pieces(job, context, workers, seconds, files)
    except Unsplittable as reason:
        cause = str(reason)
    else:
        yield result
        return
    warning = JobWarning(WarningCode.NOT_SPLIT, f"The video ran as one piece, on this machine, as {cause}.")
    yield warning
    if isinstance(source, io.IOBase):
        source.seek(0)
    with closing(media.run(spec, source, files=files)) as events:
        for event in events:
            yield replace(event, warnings=(warning, *event.warnings)) if isinstance(event, Result) else event
