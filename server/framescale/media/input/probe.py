"""What an open input is."""

from __future__ import annotations

from av.stream import Disposition, Stream

from framescale.media.input.opener import is_cover
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import compat
from framescale.media.libav.color_tags import HDR_TRANSFERS
from framescale.media.libav.frames import is_transparent
from framescale.media.model import tags
from framescale.media.model.events import Description, StreamInfo, VideoInfo

_FORMAT_NAMES = {"matroska": "mkv", "mpegts": "ts", "yuv4mpegpipe": "y4m"}


def describe(reader: VideoSource, head: bytes) -> Description:
    """`head` is the first bytes of the input."""
    container = reader.container
    return Description(
        format=_format(reader, head),
        duration=reader.duration,
        streams=tuple(_stream(each, reader.text_tracks.get(each.index)) for each in container.streams),
        video_index=reader.video.index,
        video=_video(reader),
        chapters=len(reader.chapters),
        tags=tags.readable(container.metadata),
    )


def _format(reader: VideoSource, head: bytes) -> str:
    if reader.format == "mov" and head[4:8] == b"ftyp" and head[8:12] != b"qt  ":
        return "mp4"
    if reader.format == "matroska" and b"webm" in head:
        return "webm"
    return _FORMAT_NAMES.get(reader.format, reader.format)


def _stream(stream: Stream, text_codec: str | None) -> StreamInfo:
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


def _video(reader: VideoSource) -> VideoInfo:
    look = reader.first.look
    dolby_vision = reader.header.dolby_vision
    return VideoInfo(
        width=look.size[0],
        height=look.size[1],
        display_width=max(round(look.shown[0]), 1),
        display_height=max(round(look.shown[1]), 1),
        pix_fmt=reader.stored_pix_fmt,
        sample_aspect_ratio=look.aspect,
        rotation=look.orientation.degrees,
        mirrored=look.orientation.mirrored,
        frame_rate=reader.rate,
        frames=reader.video.frames if 0 < reader.video.frames < 2**31 else None,
        color=look.color,
        siting=look.siting,
        interlaced=reader.first.frame.interlaced_frame,
        # GIF, PNG and screen recordings have a channel for alpha whether or not they use it.
        has_alpha=look.pixels.has_alpha and (look.pixels.family == "yuv" or is_transparent(reader.first)),
        hdr=HDR_TRANSFERS.get(look.color.transfer),
        dolby_vision_profile=dolby_vision[0] if dolby_vision else None,
    )
