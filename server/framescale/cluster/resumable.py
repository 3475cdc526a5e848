"""Run a long job on this machine, one piece after another, so that a new process can go on with it.

To spread it, the first run only deals the pieces out, others make them, and a last run finds them finished.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from framescale import media
from framescale.catalog.codecs import SPEED_PRESETS
from framescale.cluster.checkpoints import Checkpoints, PieceSettings
from framescale.cluster.coordinator import Results, check_splittable, run_in_pieces
from framescale.cluster.pieces import Piece, PieceRequest, Unsplittable, fingerprint, most_seconds
from framescale.cluster.worker import PieceProgress, PieceResult, scaling
from framescale.media import Event, JobSpec, Progress, Result
from framescale.media.input import VideoSource
from framescale.media.model import JobContext
from framescale.media.search import Search
from framescale.media.transcode import Transcode, of_file

# Lengths come from a guess at the work and not from a clock, so that every run cuts at the same frames.
# The guess is in nanoseconds a pixel on one core: for decoding, for x264 by preset, and as multiples of that.
_DECODING = 3
_PRESETS = dict(zip(SPEED_PRESETS, (3, 6, 10, 16, 21, 27, 42, 85, 170, 600), strict=True))
_LIGHTENED, _WITHOUT_PRESET = 12, 20
_CODECS = {"hevc": 4, "vp9": 4, "av1": 3}

_USUAL_WORK, _MOST_WORK = 5.0, 15.0
"""The seconds that a piece should take, and may take if that makes it `_CHEAP_SECONDS` long."""
_CHEAP_SECONDS, _SHORTEST_SECONDS = 10.0, 2.0
"""Of video. From the first on, the added key frames cost nothing that can be measured."""
_SHRINKING, _MOST_DEALT = 4, 50_000


@dataclass(frozen=True)
class Resumption:
    job: str
    """A name that no other job has."""
    folder: Path
    """The job's own, which need not exist."""
    setbacks: int = 0
    """How many runs in a row have been cut short before they kept a piece. From two on, pieces shrink."""
    spread: bool = False
    """Raise `Dealt` in place of making several pieces."""


class Dealt(Exception):
    """The folder holds all that `run_piece` needs for each piece."""


def run(
    spec: JobSpec, source: Path, resumption: Resumption, **resources: Any
) -> Generator[Event, None, None]:
    """Like `media.run`, with its `limits`, `cancel`, `threads` and `scratch`. `Accepted` may come twice.

    A job that is short, or cannot be split, runs as one piece and keeps nothing.
    """
    checkpoints = Checkpoints(resumption.folder, resumption.job)
    try:
        with JobContext(**resources) as context:
            job = of_file(spec, source, context)
            if lengths := _lengths(job, checkpoints, resumption.setbacks, context):
                result = yield from _Run(job, context, checkpoints, lengths, resumption.spread).events()
            else:
                result = yield from Search(job, context).run({})
    except Unsplittable:
        checkpoints.begin(PieceSettings(resumption.job, 0, (), (), splittable=False))
    else:
        yield result
        return
    yield from media.run(spec, source, **resources)


def run_piece(job: str, folder: Path, number: int, **resources: Any) -> Generator[Progress, None, None]:
    """One that was dealt out. If it cannot be made here, nothing is kept, and `run` finds out why."""
    checkpoints = Checkpoints(folder, job)
    if (dealt := checkpoints.dealt(number)) is None:
        return
    request, piece, seconds = dealt
    with suppress(Unsplittable), JobContext(**resources) as keeper, keeper.sibling(keeper.threads) as context:
        for step in scaling(request, piece, context):
            if isinstance(step, PieceResult):
                checkpoints.keep(number, seconds, step, keeper)
                step = PieceProgress(step.outputs[0].frames, step.source.seconds)
            yield Progress(
                frames=step.frames,
                position=step.seconds,
                elapsed=0,
                total_frames=None,
                fraction=None,
                remaining=None,
                compiling=step.compiling,
            )


def _lengths(
    job: Transcode[VideoSource], checkpoints: Checkpoints, setbacks: int, context: JobContext
) -> list[float]:
    """The least seconds of each piece, the last holding for all further ones; none for a single piece."""
    settings = checkpoints.settings
    try:
        check_splittable(job)
    except Unsplittable:
        return []
    if (settings and not settings.splittable) or job.plan.renditions[0].job.low_latency:
        return []
    kept = checkpoints.lengths() if settings else []
    pace = _work(job) / (settings.threads if settings else context.threads)
    usual = max(_USUAL_WORK / pace, min(_CHEAP_SECONDS, _MOST_WORK / pace), _SHORTEST_SECONDS)
    length = job.source.length or math.inf
    if not (kept or setbacks > 1 or length > 2 * usual):
        return []
    seconds = min(usual, most_seconds(job.plan, float(job.source.rates.nominal)), length / 2, *kept)
    return [*kept, seconds / _SHRINKING ** max(setbacks - 1, 0)]


def _work(job: Transcode[VideoSource]) -> float:
    """CPU seconds for each second of video."""
    source = job.source
    nanoseconds = _DECODING * math.prod(source.first.format.size) * source.rates.mean
    for each in job.plan.renditions:
        target, tuning = each.target, each.tuning
        preset = _LIGHTENED if tuning.parameters else _PRESETS.get(tuning.preset, _WITHOUT_PRESET)
        nanoseconds += preset * _CODECS.get(target.codec, 1) * math.prod(target.size) * each.rates.mean
    return float(nanoseconds) / 1e9


@dataclass(frozen=True)
class _Run:
    job: Transcode[VideoSource]
    context: JobContext
    checkpoints: Checkpoints
    lengths: list[float]
    spread: bool

    def events(self) -> Generator[Event, None, Result]:
        job, context, name = self.job, self.context, self.checkpoints.job
        yield job.accepted
        if settings := self.checkpoints.settings:
            found = {index: (crf, vmaf) for index, crf, vmaf in settings.crfs}
            renditions = (e.at(*found[e.index]) if e.index in found else e for e in job.plan.renditions)
            job.plan = replace(job.plan, renditions=tuple(renditions))
            context.warnings.extend(each for each in settings.warnings if each not in context.warnings.all())
            context.use_disk(self.checkpoints.size())
        else:
            yield from Search(job, context).choose_crfs()
            crfs = tuple((e.index, e.found_crf, e.found_vmaf) for e in job.plan.renditions if e.found_crf)
            self.checkpoints.begin(PieceSettings(name, context.threads, crfs, context.warnings.all()))
        scale = self._deal if self.spread else self._scale
        result, _ = yield from run_in_pieces(name, job, context, scale, self._seconds(), {})
        return result

    def _seconds(self) -> Iterator[float]:
        return chain(self.lengths, repeat(self.lengths[-1]))

    def _deal(self, request: PieceRequest, pieces: Iterator[Piece]) -> Results:
        if (first := next(pieces)).until is None:
            yield from self._scale(request, iter([first]))
            return
        self.checkpoints.keep_request(request)
        for (number, piece), seconds in zip(enumerate(chain([first], pieces)), self._seconds(), strict=False):
            if number == _MOST_DEALT:
                raise Unsplittable("it has too many pieces")
            self.checkpoints.deal(number, piece, seconds, self.context)
            yield number, PieceProgress(0, 0.0)
        raise Dealt

    def _scale(self, request: PieceRequest, pieces: Iterator[Piece]) -> Results:
        assert self.checkpoints.settings
        for (number, piece), seconds in zip(enumerate(pieces), self._seconds(), strict=False):
            if kept := self.checkpoints.find(number, fingerprint(request, piece)):
                yield number, kept
                continue
            with self.context.sibling(self.checkpoints.settings.threads) as context:
                for step in scaling(request, piece, context):
                    if isinstance(step, PieceResult):
                        step = self.checkpoints.keep(number, seconds, step, self.context)
                    yield number, step
