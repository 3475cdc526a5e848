"""Whether frames are interlaced, and which field comes first."""

import av
from av.video.codeccontext import VideoCodecContext

from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import FilterGraph

_FIELD_ORDERS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}  # AVFieldOrder
_FLAG_EVERY_FRAME = ("mpeg2video", "dvvideo")
"""These flag each frame, which overrides the container: film is progressive in an interlaced track."""


def states_fields(context: VideoCodecContext) -> bool:
    return context.field_order in _FIELD_ORDERS


class FieldOrder:
    """Make it before the first packet is decoded, while the stream still has the container's value."""

    def __init__(self, track: VideoTrack, context: VideoCodecContext, forced: bool) -> None:
        """If it is `forced`, every frame is interlaced: top field first, unless something says otherwise."""
        trusted = not track.container.capture and track.codec not in _FLAG_EVERY_FRAME
        self._stated = _FIELD_ORDERS.get(context.field_order) if trusted else None
        self._forced = _FIELD_ORDERS.get(context.field_order, "tff") if forced else None
        self._graphs: dict[str, tuple[object, FilterGraph]] = {}

    def flagged(self, frame: av.VideoFrame) -> av.VideoFrame:
        """The frame, with the container's field order unless the codec signals interlacing itself."""
        if frame.interlaced_frame:
            self._stated = None
            return frame
        order = self._stated or self._forced
        return self._through(frame, "setfield", order)[0] if order else frame

    def is_bottom_first(self, frame: av.VideoFrame) -> bool:
        """PyAV does not show this flag, but a filter can act on it."""
        return frame.interlaced_frame and bool(
            self._through(frame, "select", "eq(interlace_type,BOTTOMFIRST)")
        )

    def _through(self, frame: av.VideoFrame, name: str, options: str) -> list[av.VideoFrame]:
        shape = (frame.width, frame.height, frame.format.name)
        if name not in self._graphs or self._graphs[name][0] != shape:
            self._graphs[name] = shape, FilterGraph(frame, (name, options))
        return list(self._graphs[name][1].filter(frame))
