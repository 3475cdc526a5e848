"""Deciding what becomes of the streams other than the scaled one."""

from __future__ import annotations

import contextlib
import io

import av
from av.stream import Stream

from framescale.media import compat
from framescale.media.catalog import FORMATS
from framescale.media.events import Description, StreamInfo, TrackPlan, WarningCode
from framescale.media.spec import JobSpec, OutputSpec

_PCM = {f"pcm_{kind}{order}" for kind in ("s16", "s24", "s32", "f32", "f64") for order in ("le", "be")}
_TEXT = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text"}
_DOLBY = {"ac3", "eac3"}
# What players expect to find in each format. FFmpeg would write more. Matroska takes almost any sound.
_HOLDS = {
    "mp4": {"aac", "mp3", *_DOLBY, "dts", "opus", "flac", "alac", "mov_text"},
    "mov": {
        "aac",
        "mp3",
        *_DOLBY,
        "dts",
        "alac",
        *_PCM,
        "pcm_u8",
        "pcm_s8",
        "pcm_alaw",
        "pcm_mulaw",
        "mov_text",
    },
    "mkv": {"subrip", "ass", "ssa", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"},
    "webm": {"opus", "vorbis", "webvtt"},
    "ts": {"aac", "aac_latm", "mp2", "mp3", *_DOLBY, "dts", "opus", "dvb_subtitle", "klv", "timed_id3"},
    "hls": {"aac", "mp3", *_DOLBY},
    "y4m": set(),
}
_TEXT_CODECS = {"mp4": "mov_text", "mov": "mov_text", "mkv": "subrip", "webm": "webvtt"}

Decision = tuple[TrackPlan, WarningCode | None, str]


def plan_track(stream: Stream, source: Description, job: JobSpec, output: OutputSpec) -> Decision:
    """The plan, and the code and sentence of its warning if it needs one."""
    info = source.streams[stream.index]
    if info.type == "audio":
        return _sound(stream, info, output)
    if info.type == "subtitle":
        return _subtitle(stream, info, output)
    drop = TrackPlan(info.index, "drop")
    if info.type == "video":
        number = [each.index for each in source.streams if each.type == "video"].index(info.index)
        return (
            drop,
            WarningCode.VIDEO_STREAM_IGNORED,
            f"Video stream {number} ({info.codec}, {info.width}x{info.height}) was left out; "
            f"--video-stream {number} picks it.",
        )
    if info.type == "cover":
        return drop, WarningCode.COVER_ART_DROPPED, f"The cover art (stream {info.index}) was left out."
    return _data(stream, info, source, job, output)


def _sound(stream: Stream, info: StreamInfo, output: OutputSpec) -> Decision:
    drop, name = TrackPlan(info.index, "drop"), f"The sound of stream {info.index} ({info.codec})"
    if output.audio == "none":
        return drop, None, ""
    if output.format == "y4m":
        return drop, WarningCode.AUDIO_DROPPED, f"{name} was left out, as y4m holds only video."
    if not (info.sample_rate and info.channels):
        return drop, WarningCode.AUDIO_DROPPED, f"{name} cannot be decoded and was left out."
    expected = info.codec in _HOLDS[output.format] or (output.format == "mkv" and info.codec != "aac_latm")
    if expected and _muxes(stream, output.format):
        return TrackPlan(info.index, "copy", info.codec), None, ""
    codec = "opus" if output.format == "webm" else "aac"
    return (
        TrackPlan(info.index, "convert", codec),
        WarningCode.AUDIO_ENCODED,
        f"{name} does not fit {output.format} and was encoded as {codec}.",
    )


def _subtitle(stream: Stream, info: StreamInfo, output: OutputSpec) -> Decision:
    name = f"The subtitles of stream {info.index} ({info.codec}) do not fit {output.format}"
    if info.codec in _HOLDS[output.format] and _muxes(stream, output.format):
        return TrackPlan(info.index, "copy", info.codec), None, ""
    if info.codec in _TEXT and (codec := _TEXT_CODECS.get(output.format)):
        plan = TrackPlan(info.index, "convert", codec)
        return plan, WarningCode.SUBTITLE_CONVERTED, f"{name} and were converted to {codec}."
    return TrackPlan(info.index, "drop"), WarningCode.SUBTITLE_DROPPED, f"{name} and were left out."


def _data(
    stream: Stream, info: StreamInfo, source: Description, job: JobSpec, output: OutputSpec
) -> Decision:
    drop = TrackPlan(info.index, "drop")
    movies = ("mp4", "mov")
    if (
        info.type == "attachment"
        and output.format == "mkv"
        and {"filename", "mimetype"} <= set(stream.metadata)
    ):
        return TrackPlan(info.index, "copy", info.codec), None, ""
    if job.strip_metadata and info.type == "data":
        return drop, None, ""
    handler = stream.metadata.get("handler_name", "")
    telemetry = "GoPro MET" in handler and output.format in movies
    if source.chapters and source.format in movies and info.codec == "bin_data" and "GoPro" not in handler:
        return drop, None, ""  # This is the chapters, which are written anew.
    if (
        "timecode" in stream.metadata
        and output.format in movies
        and not job.start
        and not is_streamed(job, output)
    ):
        return TrackPlan(info.index, "convert", "tmcd"), None, ""
    if (telemetry or info.codec in _HOLDS[output.format]) and _muxes(stream, output.format):
        return TrackPlan(info.index, "copy", info.codec), None, ""
    kind = "timecode" if "timecode" in stream.metadata else info.type
    return drop, WarningCode.DATA_DROPPED, f"The {kind} track (stream {info.index}) was left out."


def is_streamed(job: JobSpec, output: OutputSpec) -> bool:
    return output.streamed or job.low_latency


def _muxes(stream: Stream, format: str) -> bool:
    """Whether the muxer takes this very stream, with its rate and channels."""
    muxer = "mp4" if format == "hls" else FORMATS[format].muxer
    trial = av.open(io.BytesIO(), "w", format=muxer)
    try:
        trial.add_stream_from_template(stream).time_base = compat.time_base(stream)
        trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    with contextlib.suppress(av.FFmpegError):  # Some headers cannot be completed without a packet.
        trial.close()
    return True
