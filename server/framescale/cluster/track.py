"""The input's video stream without its container, which workers never see."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, cast

import av
from av.video.stream import VideoStream

from framescale.media.filters.orientation import UPRIGHT, Orientation
from framescale.media.input.video_source import VideoSource
from framescale.media.input.video_track import Header
from framescale.media.libav import compat

_PARAMETERS = (
    *("extradata", "codec_tag", "width", "height", "pix_fmt", "bits_per_coded_sample", "reorder_depth"),
    *("field_order", "color_range", "colorspace", "color_primaries", "color_trc"),
)
_CODEC_RATIOS = ("framerate", "sample_aspect_ratio")
_STREAM_RATIOS = ("guessed_rate", "average_rate", "sample_aspect_ratio")


@dataclass(frozen=True, kw_only=True)
class Track:
    decoder: str
    parameters: dict[str, Any]
    """Of the decoder."""
    attributes: dict[str, Any]
    """Of the stream."""
    container: str
    header: Header
    orientation: Orientation
    """As the container states it."""
    rate: Fraction
    time_base: Fraction
    output_time_base: Fraction

    @classmethod
    def of(cls, video: VideoStream, reader: VideoSource) -> Track:
        """`video` is the reader's stream in a container of its own, where nothing has been decoded."""
        context = video.codec_context
        parameters = {name: getattr(context, name) for name in _PARAMETERS}
        parameters |= {name: compat.fraction(getattr(context, name)) for name in _CODEC_RATIOS}
        ratios = {name: compat.fraction(getattr(video, name)) for name in _STREAM_RATIOS}
        return cls(
            decoder=context.name,
            parameters={name: value for name, value in parameters.items() if value is not None},
            attributes={"metadata": dict(video.metadata), **ratios},
            container=reader.format,
            header=reader.header,
            orientation=UPRIGHT if reader.packets.capture else reader.first.look.orientation,
            rate=reader.rate,
            time_base=compat.time_base(video),
            output_time_base=reader.time_base,
        )

    def stream(self) -> VideoStream:
        """As much of a stream as decoding needs, with a fresh decoder."""
        context = av.CodecContext.create(self.decoder, "r")
        for name, value in self.parameters.items():
            setattr(context, name, value)
        container = SimpleNamespace(format=SimpleNamespace(name=self.container))
        stream = SimpleNamespace(
            type="video",
            codec_context=context,
            container=container,
            time_base=self.time_base,
            **self.attributes,
        )
        return cast(VideoStream, stream)
