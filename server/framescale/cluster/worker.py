"""What a worker does with one piece: the pipeline's own stages, from packets to packets."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, cast

import av

from framescale.cluster.boundaries import FrameChecksum
from framescale.cluster.packet_data import PacketData, pack, unpack
from framescale.cluster.pieces import OVERLAP_FRAMES, Piece, Unsplittable
from framescale.cluster.track import Track
from framescale.media import Chunk, JobWarning, Limits, MediaError, Reason
from framescale.media.filters.convert import Renderer
from framescale.media.filters.deinterlace import Deinterlacer
from framescale.media.filters.trim import Trimmer
from framescale.media.input.damage import Damage
from framescale.media.input.field_order import FieldOrder
from framescale.media.input.frame_format import FormatTracker
from framescale.media.input.timestamps import FrameClock, warn_of_repairs
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.libav.frames import Frame, Unpacker
from framescale.media.model.byte_queue import ByteQueue, Cancellation
from framescale.media.model.context import Warnings
from framescale.media.output.video_encoder import VideoEncoder
from framescale.media.pipeline import Branch, Pipeline
from framescale.media.plan.renditions import Plan, Rendition


@dataclass(frozen=True, kw_only=True)
class PieceRequest:
    """What all the pieces of a job share. Times are in seconds."""

    track: Track
    plan: Plan
    start: float | None
    end: float
    origin: float
    """Where the output's clock begins, on the input's, like `start` and `end`."""
    first: float
    """The time of the first frame on the output's clock."""


@dataclass(frozen=True)
class EncodedPiece:
    """One piece of one output."""

    packets: list[PacketData]
    extradata: bytes
    frames: int
    duration: float
    """From the whole video's first frame to the end of this piece."""


@dataclass(frozen=True, kw_only=True)
class PieceResult:
    outputs: tuple[EncodedPiece, ...]
    head: list[FrameChecksum]
    tail: list[FrameChecksum]
    seconds: float
    """How much of the video this is."""
    ran_out: bool
    """It was decoded to the very end of the input."""
    ends_badly: bool
    warnings: tuple[JobWarning, ...]
    stage_seconds: dict[str, float]


def scale_piece(order: PieceRequest, piece: Piece, threads: int) -> PieceResult:
    warnings = Warnings()
    source = _Source(order, piece, warnings, threads)
    with ExitStack() as stack:
        outputs = [_Output(order, each, warnings, threads, stack) for each in order.plan.renditions]
        done: ByteQueue[Chunk] = ByteQueue(1)
        pipeline = Pipeline(
            source.pictures(), [each.branch for each in outputs], done, Cancellation(), lambda: None
        )
        stack.callback(pipeline.stop)
        pipeline.start()
        with suppress(MediaError):  # The stage that failed has the cause.
            done.get()
        if isinstance(pipeline.failure, MediaError) and pipeline.failure.reason is Reason.DAMAGED_INPUT:
            raise Unsplittable("a piece of it does not decode cleanly")
        if pipeline.failure is not None:
            raise pipeline.failure
        return PieceResult(
            outputs=tuple(each.encoded() for each in outputs),
            head=source.head,
            tail=source.tail,
            seconds=source.seconds,
            ran_out=source.ran_out,
            ends_badly=source.ran_out and source.decoder.ends_badly,
            warnings=warnings.all(),
            stage_seconds=pipeline.seconds,
        )


class _Source:
    """The pictures that belong to a piece, on the output's clock."""

    def __init__(self, order: PieceRequest, piece: Piece, warnings: Warnings, threads: int) -> None:
        self._order, self._piece, self._track, self._warnings = order, piece, order.track, warnings
        self._unit, self._interval = float(order.track.time_base), float(1 / order.track.rate)
        self._deinterlacer = Deinterlacer(warnings, threads)
        rendition, stream = order.plan.renditions[0], order.track.stream()
        job, usual = rendition.job, order.track.orientation
        self._looks = FormatTracker(stream, order.track.header, job.source_siting, usual)
        self._scan, self._keeps_fields = FieldOrder(stream, order.track.container), job.interlace == "fields"
        damage = Damage(Warnings(), False, None)
        self.decoder = VideoDecoder(
            stream, Limits(), damage, threads, container=order.track.container, eager=False
        )
        self._since = -math.inf if piece.since is None else piece.since * self._unit
        self._until = math.inf if piece.until is None else piece.until * self._unit
        self.head: list[FrameChecksum] = []
        self.tail: list[FrameChecksum] = []
        self.seconds = 0.0
        self.ran_out = False

    def pictures(self) -> Iterator[Frame]:
        order = self._order
        trimmer = Trimmer(order.start, order.end, {}, self._interval)
        trimmer.origin = order.origin
        for picture in self._progressive():
            if self._since <= picture.time < self._until:
                for kept in trimmer.picture(picture):
                    self.seconds += kept.duration
                    yield cast(Frame, kept)
                if trimmer.video_done:
                    return
        self.ran_out = self._piece.until is None
        if self.decoder.missing and not (self.ran_out and self.decoder.ends_badly):
            raise Unsplittable("some of its frames give no picture")

    def _progressive(self) -> Iterator[Frame]:
        if not self._order.plan.deinterlace:
            yield from self._timed()
            return
        for picture in self._timed():
            # Deinterlacing a frame takes the one before it, so this key frame is the earlier piece's.
            if picture.frame.interlaced_frame and picture.time == self._since:
                self._since = math.nextafter(self._since, math.inf)
            if picture.frame.interlaced_frame and picture.time == self._until:
                self._until = math.nextafter(self._until, math.inf)
            yield from self._deinterlacer.push(picture)
        yield from self._deinterlacer.drain()

    def _timed(self) -> Iterator[Frame]:
        """A repair of time that reaches across a seam differs on its two sides, and so is found out."""
        clock = FrameClock(self._interval, float(self._track.output_time_base))
        decoded = self._decoded()
        for picture, successor in pairwise(chain(decoded, [None])):
            assert picture is not None
            stamp = picture.time
            clock.settle(picture, stamp, successor.time if successor else None)
            if clock.repairs:
                warn_of_repairs(self._warnings)
            if len(self.head) < OVERLAP_FRAMES:
                self.head.append(FrameChecksum.of(picture, stamp))
            if picture.time >= self._until or self.tail:
                self.tail.append(FrameChecksum.of(picture, stamp))
            yield picture
            if len(self.tail) == OVERLAP_FRAMES:
                deque(decoded, maxlen=0)  # So that the decoder can count what is missing.
                return

    def _decoded(self) -> Iterator[Frame]:
        """From the piece's key frame on, with their times as stamped."""
        packets, unpacker = self._piece.packets, Unpacker()
        hidden = {each.pts for each in packets if each.hidden}
        if hidden & {each.pts for each in packets if not each.hidden}:
            raise Unsplittable("its edit list joins several parts")
        begun = False
        for frame in self._frames():
            stamp = self.decoder.stamp(frame)
            if frame.pts in hidden:
                continue
            if stamp is None:
                raise Unsplittable("its frames have no timestamps")
            time = stamp * self._unit
            begun = begun or time >= self._since
            if not begun:
                continue
            look = self._looks.of(frame)
            flagged = self._scan.flagged(unpacker.unpack(frame, look.pixels))
            bottom_first = self._keeps_fields and self._scan.is_bottom_first(flagged)
            yield Frame(flagged, look, time, max(frame.duration, 0) * self._unit, bottom_first)

    def _frames(self) -> Iterator[av.VideoFrame]:
        for packed in self._piece.packets:
            yield from self.decoder.decode(unpack(packed, self._track.time_base))
        yield from self.decoder.drain()


class _Output:
    """Scales and encodes one rendition, and keeps the packets in place of muxing them."""

    def __init__(
        self, order: PieceRequest, rendition: Rendition, warnings: Warnings, threads: int, stack: ExitStack
    ) -> None:
        container = stack.enter_context(av.open("-", "w", format="null"))
        self._encoder = VideoEncoder(container, rendition, warnings, threads)
        self._encoder.first = order.first
        self._packets: list[PacketData] = []
        renderer = Renderer(rendition.target, rendition.levels.peak, Limits(), warnings, rendition.index)
        self.branch = Branch(rendition, renderer, self._encoder, cast(Any, self), cast(Any, None))

    def write_video(self, packets: Iterable[av.Packet[Any]]) -> None:
        self._packets += map(pack, packets)

    def finish(self) -> None:
        """There is no trailer to write."""

    def encoded(self) -> EncodedPiece:
        encoder = self._encoder
        extradata = encoder.stream.codec_context.extradata or b""
        return EncodedPiece(self._packets, extradata, encoder.frames, encoder.duration)
