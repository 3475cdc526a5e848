"""The facts of an open input."""

from __future__ import annotations

import re
from dataclasses import replace
from fractions import Fraction

from av.container import InputContainer
from av.stream import Disposition, Stream

from framescale.engine.frame_format import HDR_TRANSFERS
from framescale.media.input.audio_format import is_adts, stated_format
from framescale.media.input.container import demuxer_name, input_format, is_cover, is_poster
from framescale.media.input.prescan import Prescan
from framescale.media.input.video_track import VideoTrack
from framescale.media.libav import compat
from framescale.media.libav.frames import Frame
from framescale.media.model import tags
from framescale.media.model.events import StreamInfo, VideoInfo
from framescale.media.model.source_info import TrackInfo


def stream_info(stream: Stream, text_codec: str | None) -> StreamInfo:
    context = stream.codec_context
    kind = "cover" if is_cover(stream) else "data" if stream.type == "unknown" else stream.type
    return StreamInfo(
        index=stream.index,
        type="subtitle" if text_codec else kind,
        codec=text_codec or compat.codec_name(stream),
        language=tags.readable(stream.metadata).get("language", "").removeprefix("und"),
        default=bool(stream.disposition & Disposition.default),
        **{
            name: max(getattr(context, name, 0), 0) for name in ("width", "height", "sample_rate", "channels")
        },
    )


def track_info(
    stream: Stream, info: StreamInfo, prescan: Prescan, has_chapters: bool, **known: bool
) -> TrackInfo:
    """`known` are the fields that the stream itself does not tell."""
    chapters = has_chapters and input_format(stream.container).sample_table and info.codec == "bin_data"
    redundant = is_poster(stream) or (chapters and "GoPro" not in stream.metadata.get("handler_name", ""))
    track = TrackInfo(**vars(info), tags=dict(stream.metadata), redundant=redundant, **known)  # type: ignore[arg-type]
    if stream.type != "audio" or stream.codec_context is None:
        return track
    stated = stated_format(stream)
    formats = prescan.formats.get(stream.index) or ((stated,) if stated else ())
    decodable = bool(formats) or not prescan.complete
    return replace(track, formats=formats, decodable=decodable, declared=bool(stated), adts=is_adts(stream))


def format_name(container: InputContainer, head: bytes) -> str:
    """`head` is the first bytes of the input."""
    format = input_format(container)
    if format.variant and re.match(format.variant[0], head, re.S):
        return format.variant[1]
    return format.name or demuxer_name(container)


def video_info(first: Frame, track: VideoTrack, pix_fmt: str, rate: Fraction, frames: int) -> VideoInfo:
    format = first.format
    return VideoInfo(
        width=format.size[0],
        height=format.size[1],
        display_width=max(round(format.display_size[0]), 1),
        display_height=max(round(format.display_size[1]), 1),
        pix_fmt=pix_fmt,
        sample_aspect_ratio=format.aspect,
        rotation=format.orientation.degrees,
        mirrored=format.orientation.mirrored,
        frame_rate=rate,
        frames=frames if 0 < frames < 2**31 else None,
        color=format.color,
        siting=format.siting,
        interlaced=first.av_frame.interlaced_frame,
        # GIF, PNG and screen recordings have a channel for alpha whether or not they use it.
        has_alpha=format.pixels.has_alpha and (format.pixels.family == "yuv" or first.is_transparent()),
        hdr=HDR_TRANSFERS.get(format.color.transfer),
        dolby_vision_profile=track.dolby_vision[0] if track.dolby_vision else None,
    )
