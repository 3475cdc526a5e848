"""Scaling one piece: the pipeline, from a piece's packets to encoded ones."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from framescale.cluster.pieces import MAX_PIECE_BYTES, Piece, PieceRequest, Unsplittable, fingerprint
from framescale.cluster.sink import EncodedPiece, PieceSink
from framescale.cluster.source import PieceSource, SourceReport
from framescale.media import JobWarning, MediaError, Reason
from framescale.media.model import JobContext
from framescale.media.pipeline import Pipeline

_PROGRESS_SECONDS, _BURST = 0.25, 16


@dataclass(frozen=True)
class PieceResult:
    fingerprint: bytes
    """The fingerprint of the request and the piece from which this result was made."""
    outputs: tuple[EncodedPiece, ...]
    source: SourceReport
    warnings: tuple[JobWarning, ...]
    stage_seconds: dict[str, float]


class PieceProgress(NamedTuple):
    frames: int
    seconds: float
    compiling: bool = False


def scale_piece(request: PieceRequest, piece: Piece, threads: int) -> PieceResult:
    with JobContext(threads=threads) as context:
        *_, result = scaling(request, piece, context)
    assert isinstance(result, PieceResult)
    return result


def scaling(
    request: PieceRequest, piece: Piece, context: JobContext
) -> Iterator[PieceProgress | PieceResult]:
    """How far the piece has come, whenever it has moved, and last its result. It uses `context` up."""
    source, done = PieceSource(request, piece, context), threading.Event()
    sinks = [
        PieceSink(each, request.first, lag, context)
        for each, lag in zip(request.plan.renditions, piece.lags, strict=True)
    ]
    pipeline, reported = Pipeline(source.read(), sinks, context, done.set, burst=_BURST), (0.0, 0)
    try:
        try:
            while not done.wait(_PROGRESS_SECONDS):
                context.check_cancelled()
                if (size := sum(sink.size for sink in sinks)) > MAX_PIECE_BYTES:
                    raise Unsplittable(f"a piece of it grows past {MAX_PIECE_BYTES >> 20} MiB")
                if reported != (reported := (source.report.seconds, size)) or pipeline.is_compiling:
                    yield PieceProgress(sinks[0].progress()[0], source.report.seconds, pipeline.is_compiling)
        finally:
            pipeline.check()  # A stage that failed has the cause.
    except MediaError as error:
        if error.reason is Reason.DAMAGED_INPUT:
            raise Unsplittable("a piece of it does not decode cleanly") from error
        raise
    outputs = tuple(sink.result() for sink in sinks)
    if source.has_captions and not all(each.frames for each in outputs):
        raise Unsplittable("a piece of it has captions, and no frame to carry them")
    warnings = context.warnings.all()
    yield PieceResult(fingerprint(request, piece), outputs, source.report, warnings, context.stage_seconds)
