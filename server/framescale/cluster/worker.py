"""Scaling one piece: the pipeline, from a piece's packets to encoded ones."""

from dataclasses import dataclass

from framescale.cluster.pieces import Piece, PieceRequest, Unsplittable
from framescale.cluster.sink import EncodedPiece, PieceSink
from framescale.cluster.source import PieceSource, SourceReport
from framescale.media import JobWarning, MediaError, Reason
from framescale.media.model import JobContext
from framescale.media.pipeline import Pipeline


@dataclass(frozen=True)
class PieceResult:
    outputs: tuple[EncodedPiece, ...]
    source: SourceReport
    warnings: tuple[JobWarning, ...]
    stage_seconds: dict[str, float]


def scale_piece(request: PieceRequest, piece: Piece, threads: int) -> PieceResult:
    with JobContext(threads=threads) as context:
        source = PieceSource(request, piece, context)
        sinks = [PieceSink(each, request.first, context) for each in request.plan.renditions]
        try:
            Pipeline(source.read(), sinks, context).wait()
        except MediaError as error:
            if error.reason is Reason.DAMAGED_INPUT:
                raise Unsplittable("a piece of it does not decode cleanly") from error
            raise
        outputs = tuple(sink.result() for sink in sinks)
        return PieceResult(outputs, source.report, context.warnings.all(), context.stage_seconds)
