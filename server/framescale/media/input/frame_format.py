"""The format of each decoded frame, from the frame, its decoder and its container."""

from dataclasses import replace
from fractions import Fraction

import av
from av.video.codeccontext import VideoCodecContext

from framescale.catalog.display_matrix import turn_of
from framescale.engine import Color, FrameFormat, Orientation
from framescale.engine.frame_format import UNKNOWN, Profile
from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import color_tags, compat, engine_format
from framescale.media.plan import PROFILE
from framescale.media.plan.color_profile import by_profile

_WILDEST_ASPECT = 100


class FormatTracker:
    """Make it before the first packet is decoded, while the stream still has the container's values."""

    def __init__(self, track: VideoTrack, context: VideoCodecContext, siting: str | None) -> None:
        """`siting` overrides the stream's."""
        self._track, self._context, self._siting = track, context, siting
        self._shape = (track.aspect, track.orientation)
        self._stated = color_tags.numbers_of(self._context)
        # VP8 has no colour tags, yet its decoders report limited-range BT.601.
        self._overriding = [self._stated] if track.codec == "vp8" else []
        self._aspect = track.aspect
        self._container_overrides = self._aspect != compat.fraction(self._context.sample_aspect_ratio)
        self._frames_since_change = 0
        self._restarted = False
        self._key: object = None
        self._format: FrameFormat | None = None

    def of(self, frame: av.VideoFrame, layout: av.VideoFormat) -> FrameFormat:
        """The same object for as long as nothing changes. `layout` includes alpha that is held apart."""
        numbers = color_tags.numbers_of(frame)
        key = (frame.width, frame.height, layout.name, numbers)
        if not self._container_overrides:
            self._follow_aspect(frame, at_once=self._restarted or key != self._key)
        self._restarted = False
        orientation = self._orientation(frame)
        if self._format is None or key != self._key or (self._aspect, orientation) != self._shape:
            self._shape = (self._aspect, orientation)
            plausible = self._aspect and 1 / _WILDEST_ASPECT < self._aspect < _WILDEST_ASPECT
            self._key = key
            color, profile = self._profiled(frame, self._color(frame, numbers))
            self._format = FrameFormat(
                size=(frame.width, frame.height),
                pixels=engine_format(layout),
                color=color,
                profile=profile,
                siting=self._siting or compat.siting(frame) or self._track.siting,
                aspect=(plausible and self._aspect) or Fraction(1),
                margins=self._track.margins,
                orientation=orientation,
            )
        return self._format

    def restart(self) -> None:
        """The next frame does not follow the last."""
        self._restarted = True

    def _follow_aspect(self, frame: av.VideoFrame, at_once: bool) -> None:
        """PyAV has the SAR only on the decoder, which runs ahead. So a new one applies from a key frame."""
        coming = compat.fraction(self._context.sample_aspect_ratio)
        self._frames_since_change = 0 if coming == self._aspect else self._frames_since_change + 1
        if at_once or (frame.key_frame and self._frames_since_change > self._context.reorder_depth):
            self._aspect = coming

    def _color(self, frame: av.VideoFrame, numbers: tuple[int, ...]) -> Color:
        tags = color_tags.color_of(*self._overriding, numbers, *([] if self._format else [self._stated]))
        family = engine_format(frame.format).family
        if family == "rgb":
            return replace(tags, range="pc", matrix="gbr")
        if frame.format.name.startswith("yuvj") or (family == "gray" and tags.range == UNKNOWN):
            tags = replace(tags, range="pc")
        return replace(tags, matrix=UNKNOWN) if tags.matrix == "gbr" else tags

    def _profiled(self, frame: av.VideoFrame, tags: Color) -> tuple[Color, Profile | None]:
        """Return the frame's colour tags as its ICC profile corrects them, and the profile itself
        if no tags can describe it.
        """
        data = bytes(frame.side_data.get(PROFILE) or self._track.icc_profile)
        return (data and by_profile(tags, data)) or (tags, None)

    def _orientation(self, frame: av.VideoFrame) -> Orientation:
        """A container's display matrix is on every frame. One from SEI lasts until the next key frame."""
        if matrix := frame.side_data.get("DISPLAYMATRIX"):
            return Orientation.of(*turn_of(bytes(matrix)))
        return self._track.orientation if frame.key_frame else self._shape[1]
