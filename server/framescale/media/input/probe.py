"""The facts of an open input."""

import math
import re
from dataclasses import replace
from typing import Any

from av.stream import AttachmentStream, Disposition, Stream

from framescale.engine.frame_format import HDR_TRANSFERS
from framescale.media.input.audio_format import is_adts, stated_format
from framescale.media.input.container import demuxer_name, is_cover, is_poster
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame, compat
from framescale.media.model import tags
from framescale.media.model.audio import AudioFormat
from framescale.media.model.events import Description, StreamInfo, VideoInfo
from framescale.media.model.frame_rate import ANY_RATE, FrameRates
from framescale.media.model.source_info import SourceInfo, TrackInfo


def describe(source: VideoSource) -> SourceInfo:
    container, first = source.container, source.first
    streams = tuple(_stream(each, source.text_tracks.get(each.index)) for each in container.streams)
    format = source.track.container
    variant = format.variant and re.match(format.variant[0], source.data.head, re.S) and format.variant[1]
    return SourceInfo(
        description=Description(
            format=variant or format.name or demuxer_name(container),
            duration=source.duration,
            streams=streams,
            video_index=source.video.index,
            video=_video(source),
            chapters=len(source.chapters),
            tags=tags.readable(container.metadata),
        ),
        tracks=tuple(_track(source, each) for each in streams),
        rates=source.rates,
        time_base=ANY_RATE if source.spec.interlace == "telecine" else source.track.fine_time_base,
        dolby_vision=source.track.dolby_vision,
        audio_lead=source.audio_lead,
        plays=source.plays,
        seekable=source.data.seekable(),
        interleaved=source.is_interleaved,
        format=first.format,
        bottom_first=first.bottom_first,
        transparent=first.is_transparent(),
        side_data=source.decoder.first_side_data,
    )


def _stream(stream: Stream, text_codec: str | None) -> StreamInfo:
    kind = "cover" if is_cover(stream) else "data" if stream.type == "unknown" else stream.type
    numbers = ("width", "height", "sample_rate", "channels")
    return StreamInfo(
        index=stream.index,
        type="subtitle" if text_codec else kind,
        codec=text_codec or compat.codec_name(stream),
        language=tags.readable(stream.metadata).get("language", "").removeprefix("und"),
        default=bool(stream.disposition & Disposition.default),
        **{name: max(getattr(stream.codec_context, name, 0), 0) for name in numbers},
    )


def _track(source: VideoSource, info: StreamInfo) -> TrackInfo:
    stream = source.container.streams[info.index]
    chapters = bool(source.chapters) and source.track.container.sample_table and info.codec == "bin_data"
    is_audio = stream.type == "audio" and stream.codec_context is not None
    stated = stated_format(stream) if is_audio else None
    formats = source.prescan.formats.get(info.index) or ((stated,) if stated else ())
    seen, ambisonic_box = source.prescan, source.ambisonic_boxes.get(info.index, b"")
    attached = stream.data if isinstance(stream, AttachmentStream) else source.covers.get(info.index, b"")
    return TrackInfo(
        **vars(info),
        tags=dict(stream.metadata),
        in_program=info.index in source.program,
        of_other_video=info.index in source.of_other_videos,
        redundant=is_poster(stream)
        or info.index == source.track.alpha_stream
        or (chapters and "GoPro" not in stream.metadata.get("handler_name", "")),
        parsed_here=info.index in source.text_tracks,
        formats=tuple(_as_ambisonic(each, ambisonic_box) for each in formats),
        decodable=is_audio and (bool(formats) or not source.prescan.complete),
        declared=bool(stated),
        adts=is_audio and is_adts(stream),
        is_empty=info.type == "audio"
        and seen.complete
        and not (info.index in seen.bitrates or stream.frames or stated),
        is_cut=bool(source.cuts.get(info.index)),
        ambisonic_box=ambisonic_box,
        bitrate=seen.bitrates.get(info.index) or getattr(stream.codec_context, "bit_rate", 0) or 0,
        profile=(stream.type == "video" and getattr(stream.codec_context, "profile", "")) or "",
        attached_bytes=len(attached),
    )


def _as_ambisonic(format: AudioFormat, box: bytes) -> AudioFormat:
    """Name the channels as an SA3D box lists them, if there is one. The decoder takes them for speakers."""
    numbers = [int.from_bytes(box[at : at + 4]) for at in range(12, len(box) - 3, 4)]
    parts = math.isqrt(len(numbers)) ** 2
    if sorted(numbers) != list(range(len(format.channels))) or len(numbers) - parts not in (0, 2):
        return format
    names = (*(f"AMBI{number}" for number in range(parts)), "FL", "FR")
    return replace(format, channels=tuple(names[number] for number in numbers))


def _video(source: VideoSource) -> VideoInfo:
    first, dolby_vision = source.first, source.track.dolby_vision
    return video_info(
        first,
        source.rates,
        source.video.frames,
        pix_fmt=source.decoder.stored_pix_fmt,
        interlaced=first.av_frame.interlaced_frame,
        dolby_vision_profile=dolby_vision[0] if dolby_vision else None,
    )


def video_info(first: Frame, rates: FrameRates, frames: int, **others: Any) -> VideoInfo:
    format = first.format
    return VideoInfo(
        width=format.size[0],
        height=format.size[1],
        display_width=max(round(format.display_size[0]), 1),
        display_height=max(round(format.display_size[1]), 1),
        sample_aspect_ratio=format.aspect,
        rotation=format.orientation.degrees,
        mirrored=format.orientation.mirrored,
        frame_rate=rates.nominal,
        frames=frames if 0 < frames < 2**31 else None,
        color=format.color,
        siting=format.siting,
        # GIF, PNG and screen recordings have a channel for alpha whether or not they use it.
        has_alpha=format.pixels.has_alpha and (format.pixels.family == "yuv" or first.is_transparent()),
        hdr=HDR_TRANSFERS.get(format.color.transfer),
        **others,
    )
