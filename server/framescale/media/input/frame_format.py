"""What each decoded frame looks like, from the frame, its decoder and its container."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import av
from av.video.stream import VideoStream

from framescale.media.filters.orientation import UPRIGHT, Orientation
from framescale.media.input.video_track import Header
from framescale.media.libav import color_tags, compat
from framescale.media.libav.frames import FrameFormat, engine_format
from framescale.media.model.events import Color

_WILDEST_ASPECT = 100


def between(before: FrameFormat | None, look: FrameFormat, after: FrameFormat) -> FrameFormat:
    """FFmpeg, asked to turn H.264, writes that after each key frame, which alone would stand as stored."""
    lapse = look is not after and before == after == replace(look, orientation=after.orientation)
    return after if lapse else look


class FormatTracker:
    """Make it before the first packet is decoded, while the stream still has the container's values."""

    def __init__(
        self, video: VideoStream, header: Header, siting: str | None, usual: Orientation = UPRIGHT
    ) -> None:
        """`usual` is the orientation of a frame that states none."""
        self._usual, self._shape = usual, (Fraction(1), usual)
        self._context, self._header, self._siting = video.codec_context, header, siting
        self._stated = color_tags.numbers_of(self._context)
        # VP8 has no colour tags, yet its decoders report limited-range BT.601.
        self._overriding = [self._stated] if compat.codec_name(video) == "vp8" else []
        self._aspect = compat.fraction(video.sample_aspect_ratio)
        self._container_overrides = self._aspect != compat.fraction(self._context.sample_aspect_ratio)
        self._frames_since_change = 0
        self._key: object = None
        self._look: FrameFormat | None = None

    def of(self, frame: av.VideoFrame) -> FrameFormat:
        """The same object for as long as nothing changes."""
        numbers = color_tags.numbers_of(frame)
        key = (frame.width, frame.height, frame.format.name, numbers)
        if not self._container_overrides:
            self._follow_aspect(frame, resized=key != self._key)
        aspect = (
            self._aspect
            if self._aspect and 1 / _WILDEST_ASPECT < self._aspect < _WILDEST_ASPECT
            else Fraction(1)
        )
        orientation = self._orientation(frame)
        if self._look is None or key != self._key or (aspect, orientation) != self._shape:
            self._shape = (aspect, orientation)
            self._key = key
            self._look = FrameFormat(
                size=(frame.width, frame.height),
                pixels=engine_format(frame.format),
                color=self._color(frame, numbers),
                siting=self._siting or compat.siting(frame) or self._header.siting,
                aspect=aspect,
                margins=self._header.margins,
                orientation=orientation,
            )
        return self._look

    def _follow_aspect(self, frame: av.VideoFrame, resized: bool) -> None:
        """Only the decoder shows the ratio, and it runs ahead. A new one begins at a key frame."""
        coming = compat.fraction(self._context.sample_aspect_ratio)
        self._frames_since_change = 0 if coming == self._aspect else self._frames_since_change + 1
        if resized or (frame.key_frame and self._frames_since_change > self._context.reorder_depth):
            self._aspect = coming

    def _color(self, frame: av.VideoFrame, numbers: tuple[int, ...]) -> Color:
        tags = color_tags.color_of(*self._overriding, numbers, *([] if self._look else [self._stated]))
        family = engine_format(frame.format).family
        if family == "rgb":
            return replace(tags, range="pc", matrix="gbr")
        if frame.format.name.startswith("yuvj") or (family == "gray" and tags.range == color_tags.UNKNOWN):
            tags = replace(tags, range="pc")
        return replace(tags, matrix=color_tags.UNKNOWN) if tags.matrix == "gbr" else tags

    def _orientation(self, frame: av.VideoFrame) -> Orientation:
        """A container's matrix comes with every frame. One in the stream holds until the next key frame."""
        if matrix := frame.side_data.get("DISPLAYMATRIX"):
            return Orientation.of_matrix(bytes(matrix))
        return self._usual if frame.key_frame else self._shape[1]
