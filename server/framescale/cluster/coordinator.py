"""The coordinator's part of a job: cut the video into pieces, check what comes back, and join it."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product

from framescale.cluster.boundaries import BoundaryCheck, FrameChecksum
from framescale.cluster.joiner import Joiner
from framescale.cluster.pieces import Piece, PieceRequest, Unsplittable, fingerprint, split
from framescale.cluster.worker import PieceProgress, PieceResult
from framescale.media import Event, MediaError, Reason, Result
from framescale.media.filters import Cadence
from framescale.media.input import VideoPackets, VideoSource
from framescale.media.libav import Frame, PacketData
from framescale.media.model import JobContext
from framescale.media.transcode import Files, Transcode, path_of

_SLACK_SECONDS = 1  # The join, which reads the video again, is exact.

Results = Generator[tuple[int, PieceResult | PieceProgress], None, None]
"""Each piece's number and result, in any order, and perhaps before that how far it has come."""
Scale = Callable[[PieceRequest, Iterator[Piece]], Results]


def check_splittable(job: Transcode[VideoSource]) -> None:
    """Raises `Unsplittable` for what the plan and the container show."""
    source, renditions = job.source, job.plan.renditions
    if any(each.target.spec.max_file_size for each in renditions):
        raise Unsplittable("a file's size is known only once all of it is made")
    if job.plan.copies_video:
        raise Unsplittable("its video is copied")
    if job.plan.pictures or any(each.target.spec.is_excerpt for each in renditions):
        raise Unsplittable("stills, animations and excerpts are not made in pieces")
    if renditions[0].job.interlace == "telecine":
        raise Unsplittable("restoring film depends on all the frames before")
    if any(each.target.codec == "rawvideo" for each in renditions):
        raise Unsplittable("raw frames take longer to send than to make")
    if source.video.index in job.plan.streams("convert"):
        raise Unsplittable("its captions become subtitles, which takes its frames in their order")
    if source.start is not None and source.entry is None:
        raise Unsplittable("its key frames cannot be trusted")
    if source.track.container.elementary or source.track.lacks_pts:
        raise Unsplittable("its container does not say when each frame is shown")


def run_in_pieces(
    name: str,
    job: Transcode[VideoSource],
    context: JobContext,
    scale: Scale,
    seconds: Iterator[float],
    files: Files,
) -> Generator[Event, None, tuple[Result, int]]:
    """As `Transcode.run`, for a job that has been checked and has its crfs. It also counts the pieces.

    `name` is one that no other job has, and `seconds` are the pieces' least lengths. The input is read twice:
    for them, and then for its other tracks. Raises `Unsplittable` only before the first chunk.
    """
    source = job.source
    boundaries = BoundaryCheck(FrameChecksum.of(source.first))
    joiners, items = job.open_videos(Joiner, partial(path_of, files=files)), job.read()
    first = next(items)
    if not isinstance(first, Frame):
        raise Unsplittable("its video begins long after its audio")

    packets, origin = VideoPackets(source, context), source.trimmer.origin or 0.0
    request = PieceRequest(name, packets.parameters, job.plan, source.start, source.end, origin, first.time)
    unit = float(source.track.time_base)
    spans = (each / unit for each in seconds)
    pieces = split(map(PacketData.of, packets), (origin + first.time) / unit, source.end / unit, spans)
    count, position, size = 0, 0.0, 0
    expected: list[bytes] = []

    cadences = [Cadence(each.pacing.cadence if each.pacing else 0.0) for each in job.plan.renditions]

    def noted(piece: Piece) -> Piece:
        sound_end = packets.sound_end if packets.exhausted and piece.until is None else -math.inf
        piece = replace(piece, lags=tuple(each.lag for each in cadences), sound_end=sound_end)
        for duration, cadence in product(piece.durations(unit, origin + first.time), cadences):
            cadence.advance(duration)
        expected.append(fingerprint(request, piece))
        return piece

    try:
        with closing(scale(request, map(noted, pieces))) as results:
            for number, result in results:
                if isinstance(result, PieceProgress):
                    yield job.meter.progress(
                        joiners[0].progress()[0] + result.frames,
                        position + result.seconds,
                        compiling=result.compiling,
                    )
                    continue
                if result.fingerprint != expected[number]:
                    raise Unsplittable("a piece came back that was made from another input or plan")
                boundaries.add(number, result.source.head, result.source.tail)
                for joiner, encoded in zip(joiners, result.outputs, strict=True):
                    joiner.add(number, encoded)
                if result.source.ran_out and not packets.exhausted:
                    raise Unsplittable("a timestamp in it is far ahead of its place")
                if result.source.ran_out:
                    packets.check_end(result.source.ends_badly)
                context.warnings.extend(result.warnings)
                for stage, spent in result.stage_seconds.items():
                    context.stage_seconds[stage] += spent
                count, position = count + 1, position + result.source.seconds
                yield job.meter.progress(joiners[0].progress()[0], position)
                size += sum(each.size for each in result.outputs)
                context.limits.check("max_output_bytes", size, "The output is too large")
                context.limits.check(
                    "max_duration_seconds", position - _SLACK_SECONDS, "The video is too long"
                )
    except MediaError as error:
        # What can be salvaged, or whether the damage touches a cut, shows only in decoding.
        spec = job.plan.renditions[0].job
        if error.reason is Reason.DAMAGED_INPUT and (spec.salvage or spec.start or spec.duration):
            raise Unsplittable("it is damaged") from error
        raise
    began = time.monotonic()
    joined = yield from job.run(source.without_frames(items), joiners)
    joined.stage_seconds["mux"] = time.monotonic() - began  # All of the join, which no worker can share.
    return joined, count
