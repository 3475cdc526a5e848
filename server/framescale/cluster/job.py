"""Run a job in pieces where that is safe, and else as one."""

import io
import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Protocol

from framescale import media
from framescale.cluster.coordinator import Results, check_splittable, run_in_pieces
from framescale.cluster.pieces import Piece, PieceRequest, Unsplittable, most_seconds, piece_seconds
from framescale.media import Accepted, Event, JobSpec, JobWarning, MediaError, Reason, Result, WarningCode
from framescale.media.input import copy_to_file
from framescale.media.model import JobContext, Source
from framescale.media.search import Search
from framescale.media.transcode import Files, of_file


class Workers(Protocol):
    """Whoever runs `scale_piece`."""

    def slots(self) -> int:
        """How many pieces they take at once."""

    def scale(self, request: PieceRequest, pieces: Iterator[Piece]) -> Results: ...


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
            check_splittable(job)
            yield from Search(job, context).choose_crfs()
            seconds = seconds or min(
                piece_seconds(job.source.length, workers.slots()),
                most_seconds(job.plan, float(job.source.rates.nominal)),
            )
            name = os.urandom(16).hex()
            result, count = yield from run_in_pieces(
                name, job, context, workers.scale, repeat(seconds), files
            )
    except Unsplittable as reason:
        cause = str(reason)
    else:
        if count == 1:
            cause = f"it has no key frame to split at after {seconds:.3g} seconds"
            yield (warning := JobWarning(WarningCode.NOT_SPLIT, f"The video ran as one piece, as {cause}."))
            result = replace(result, warnings=(*result.warnings, warning))
        yield result
        return
    warning = JobWarning(WarningCode.NOT_SPLIT, f"The video ran as one piece, on this machine, as {cause}.")
    yield warning
    if isinstance(source, io.IOBase):
        source.seek(0)
    with closing(media.run(spec, source, files=files)) as events:
        for event in events:
            yield replace(event, warnings=(warning, *event.warnings)) if isinstance(event, Result) else event
