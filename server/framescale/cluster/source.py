"""The source that reads one piece."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, takewhile

from framescale.cluster.boundaries import FrameChecksum
from framescale.cluster.pieces import OVERLAP_FRAMES, Piece, PieceRequest, Unsplittable
from framescale.media.filters import Trimmer, deinterlace
from framescale.media.input import timed
from framescale.media.libav import Frame, Item
from framescale.media.model import JobContext
from framescale.media.plan import CAPTIONS


@dataclass
class SourceReport:
    head: list[FrameChecksum] = field(default_factory=list)
    tail: list[FrameChecksum] = field(default_factory=list)
    """Of the piece's first frames, and of the next piece's."""
    seconds: float = 0.0
    ran_out: bool = False
    """It was decoded to the very end of the input."""
    ends_badly: bool = False


class PieceSource:
    """The frames that belong to a piece, on the output's clock."""

    def __init__(self, request: PieceRequest, piece: Piece, context: JobContext) -> None:
        self._request, self._piece, self._context = request, piece, context
        self._track = request.parameters.track
        self._decoder = request.parameters.open(request.plan.renditions[0].job, context)
        self._trimmer = Trimmer(request.start, request.end, self._track.interval, request.origin)
        unit = float(self._track.time_base)
        self._since = -math.inf if piece.since is None else piece.since * unit
        self._until = math.inf if piece.until is None else piece.until * unit
        self.report = SourceReport()
        self.has_captions = False

    def read(self) -> Iterator[Item]:
        frames = self._checked()
        if self._request.plan.deinterlace:
            frames = deinterlace(frames, self._context, by_field=self._request.plan.by_field)
        own = (each for each in frames if self._since <= each.time < self._until)
        for frame in self._trimmer.trim(takewhile(lambda _: not self._trimmer.video_done, own), {}):
            self.report.seconds += frame.duration
            self.has_captions |= isinstance(frame, Frame) and CAPTIONS in frame.side_data
            yield frame
        if self._trimmer.video_done:
            return
        self.report.ran_out = self._piece.until is None
        self.report.ends_badly = self.report.ran_out and self._decoder.ends_badly
        if self._decoder.missing and not self.report.ends_badly:
            raise Unsplittable("some of its frames give no picture")

    def _checked(self) -> Iterator[Item]:
        """A repair of timestamps across a boundary differs on its two sides, and so is found out."""
        decoded = self._decoded()
        for frame in timed(
            decoded, self._track, self._context.warnings, sound_end=lambda: self._piece.sound_end
        ):
            assert isinstance(frame, Frame)
            if len(self.report.head) < OVERLAP_FRAMES:
                self.report.head.append(FrameChecksum.of(frame))
            if frame.time >= self._until or self.report.tail:
                self.report.tail.append(FrameChecksum.of(frame))
            if self._request.plan.deinterlace and frame.av_frame.interlaced_frame:
                # Deinterlacing a frame takes the one before it, so this key frame is the earlier piece's.
                after = frame.time + 0.75 * frame.duration  # So is its second field.
                self._since, self._until = (
                    after if edge == frame.time else edge for edge in (self._since, self._until)
                )
            yield frame
            if len(self.report.tail) == OVERLAP_FRAMES:
                deque(decoded, maxlen=0)  # So that the decoder can count what is missing.
                return

    def _decoded(self) -> Iterator[Frame]:
        """From the piece's key frame on."""
        packets, begun = self._piece.packets, False
        hidden = {each.pts for each in packets if each.hidden}
        if hidden & {each.pts for each in packets if not each.hidden}:
            raise Unsplittable("its edit list joins several parts")
        decoded = (self._decoder.decode(each.packet(self._track.time_base)) for each in packets)
        for frame in chain(chain.from_iterable(decoded), self._decoder.drain()):
            if frame.av_frame.pts in hidden:
                continue
            if frame.pts is None:
                raise Unsplittable("its frames have no timestamps")
            if begun := begun or frame.pts >= self._since:
                yield frame
