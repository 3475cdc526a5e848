"""The raw frames of ScaleVideo as the pipeline's input, in a worker or in this process."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from framescale import media
from framescale.engine import FrameFormat
from framescale.engine.frame_format import UNKNOWN
from framescale.errors import BadInput, Reason
from framescale.media.plan import assumed_color
from framescale.server.frame_scaler import FrameScaler
from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FramePiece, FrameSpec
from framescale.v1.video_pb2 import RawVideo, ScaleVideoResponse


class RawInput:
    """A `RawVideo`, checked as far as it can be without a frame. It reads frames as ScaleFrames does."""

    def __init__(self, video: RawVideo, limits: media.Limits) -> None:
        shared = FrameSpec.DESCRIPTOR.fields_by_name
        given = {field.name: value for field, value in video.ListFields() if field.name in shared}
        self._scaler = FrameScaler(FrameSpec(size="100%", siting=video.spec.source_siting, **given), limits)
        self._video = video
        self._fps = media.parse_fps(video.fps) if video.HasField("fps") else None
        self.layout = self._scaler.layout
        self.ready = ScaleVideoResponse(layout=self._scaler.accepted.input)

    def of_frames(self, frames: Iterable[pieces.WholeFrame]) -> media.RawVideo:
        """Their planes must not change once they have been given."""
        video = self._video
        return media.RawVideo(
            self._described(frames),
            self._fps,
            video.expected_frames or None,
            video.interlaced,
            dict(video.side_data),
        )

    def of_pieces(self, packets: Iterator[bytes]) -> media.RawVideo:
        """They are in turn a serialised `FramePiece` without its data, and that data."""
        return self.of_frames(self._assembled(packets))

    def _described(self, frames: Iterable[pieces.WholeFrame]) -> Iterator[media.RawFrame]:
        for number, frame in enumerate(frames):
            height, width = frame.planes[0].shape[:2]
            yield media.RawFrame(
                frame.planes, self._format((width, height), frame.tags, number), *frame.timing
            )

    def _assembled(self, packets: Iterator[bytes]) -> Iterator[pieces.WholeFrame]:
        assembly = pieces.Assembly(self.layout)
        try:
            for piece in map(FramePiece.FromString, packets):
                if assembly.first is None:  # The limit is checked before the frame is given memory.
                    self._format((piece.width, piece.height), pieces.FrameTags.of(piece), assembly.frames)
                if (frame := assembly.add(pieces.Piece(piece, memoryview(next(packets))))) is not None:
                    yield frame
            assembly.finish()
        except pieces.WrongLength as error:
            raise BadInput(str(error), Reason.FRAME_SIZE_MISMATCH) from None

    def _format(self, size: tuple[int, int], tags: pieces.FrameTags, number: int) -> FrameFormat:
        """With the tags that ScaleFrames can leave open and a video cannot."""
        source = self._scaler.source(size, tags, number)
        color, family = source.color, source.pixels.family
        states_range = tags.full_range is not None or self._video.HasField("full_range")
        if family == "rgb" or (family == "gray" and not states_range):
            color = replace(color, range="pc")
        if family == "rgb" or source.is_hdr:
            color = replace(color, primaries=assumed_color(source).primaries)
        if family == "rgb" and color.transfer == UNKNOWN:
            converted = any(each.colorspace for each in self._video.spec.outputs)
            color = replace(color, transfer="bt709" if converted else "iec61966-2-1")
        return replace(source, color=color)
