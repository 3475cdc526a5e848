"""Deciding what becomes of the streams other than the scaled one."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import av
from av.stream import Stream

from framescale.media.bitstream import aac
from framescale.media.input.audio_format import SELF_DESCRIBING, AudioFormat, is_adts, stated_format
from framescale.media.input.opener import is_poster
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import compat
from framescale.media.model.catalog import muxer_for
from framescale.media.model.events import Description, StreamInfo, TrackPlan, WarningCode
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.plan import channels

_PCM = {f"pcm_{kind}{order}" for kind in ("s16", "s24", "s32", "f32", "f64") for order in ("le", "be")}
_TEXT = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text"}
_DOLBY = {"ac3", "eac3"}
_TRANSPORT = {"aac", "aac_latm", "mp2", "mp3", *_DOLBY, "dts", "opus", "dvb_subtitle", "klv", "timed_id3"}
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
    "ts": _TRANSPORT,
    "m2ts": _TRANSPORT,
    "hls": {"aac", "mp3", *_DOLBY},
    "y4m": set(),
}
_TEXT_CODECS = {"mp4": "mov_text", "mov": "mov_text", "mkv": "subrip", "webm": "webvtt"}


@dataclass(frozen=True)
class Decision:
    plan: TrackPlan
    warnings: tuple[tuple[WarningCode, str], ...] = ()


def audio_formats(stream: Stream, reader: VideoSource) -> tuple[AudioFormat, ...]:
    """Those that the track is known to have, the first one first."""
    stated = stated_format(stream)
    return reader.survey.formats.get(stream.index) or ((stated,) if stated else ())


class TrackPlanner:
    """For one output, whose video is in `codec`."""

    def __init__(
        self, reader: VideoSource, source: Description, job: JobSpec, output: OutputSpec, codec: str
    ) -> None:
        self._reader, self._source, self._job, self._output = reader, source, job, output
        self._format, self._muxer = output.format, muxer_for(output.format, codec)

    def decide(self, stream: Stream) -> Decision:
        info = self._source.streams[stream.index]
        if info.type == "video":
            return self._video(info)
        if info.index not in self._reader.program:
            return self._of_another_program(info)
        if info.type == "audio":
            return self._audio(stream, info)
        if info.type == "subtitle":
            return self._subtitle(stream, info)
        if is_poster(stream):
            return _dropped(info)
        if info.type == "cover":
            return _dropped(
                info, WarningCode.COVER_ART_DROPPED, f"The cover art of stream {info.index} was left out."
            )
        return self._data(stream, info)

    def _video(self, info: StreamInfo) -> Decision:
        number = [each.index for each in self._source.streams if each.type == "video"].index(info.index)
        rest = "" if info.index in self._reader.program else " with the rest of its program"
        message = (
            f"Video stream {number} ({info.codec}, {info.width}x{info.height}) was left out{rest}; "
            f"--video-stream {number} picks it."
        )
        return _dropped(info, WarningCode.VIDEO_STREAM_IGNORED, message)

    def _of_another_program(self, info: StreamInfo) -> Decision:
        if info.type != "audio" or self._output.audio == "none" or info.index in self._reader.of_other_videos:
            return _dropped(info)
        return _dropped(info, WarningCode.AUDIO_DROPPED, "The programs that have only audio were left out.")

    def _audio(self, stream: Stream, info: StreamInfo) -> Decision:
        name = f"The sound of stream {info.index} ({info.codec})"
        if self._output.audio == "none":
            return _dropped(info)
        if self._format == "y4m":
            return _dropped(info, WarningCode.AUDIO_DROPPED, f"{name} was left out, as y4m holds only video.")
        formats = audio_formats(stream, self._reader)
        if stream.codec_context is None or (not formats and self._reader.survey.complete):
            message = f"{name} is empty or cannot be decoded, and was left out."
            return _dropped(info, WarningCode.AUDIO_DROPPED, message)
        obstacle = self._obstacle_to_copying(stream, info.codec, formats)
        if obstacle is None:
            return Decision(TrackPlan(info.index, "copy", info.codec))
        lossless = self._format == "mkv" and compat.pcm_bits(info.codec)
        codec = "opus" if self._format == "webm" else "flac" if lossless else "aac"
        warnings = [(WarningCode.AUDIO_ENCODED, f"{name} {obstacle} and was encoded as {codec}.")]
        layout = channels.LAYOUTS[channels.layout_for(each.channels for each in formats)]
        warnings += filter(None, (loss_of_channels(info.index, each.channels, layout) for each in formats))
        return Decision(TrackPlan(info.index, "convert", codec), tuple(warnings))

    def _obstacle_to_copying(
        self, stream: Stream, codec: str, formats: tuple[AudioFormat, ...]
    ) -> str | None:
        if not stated_format(stream) or (is_adts(stream) and not formats[0].config):
            return "begins too late to be copied"
        expected = codec in _HOLDS[self._format] or (self._format == "mkv" and codec != "aac_latm")
        if not (expected and self._muxes(stream)):
            return f"does not fit {self._format}"
        if not all(holds_change(self._format, stream, formats[0], each) for each in formats[1:]):
            return "changes its format midway"
        unnumbered = codec == "aac" and not self._states_aac_layout(stream, formats[0])
        # Matroska has only the number of PCM's channels.
        misread = self._format == "mkv" and compat.pcm_bits(codec) and not _is_usual(formats[0].channels)
        if unnumbered or misread:
            return f"has a channel layout that {self._format} cannot state"
        return None

    def _states_aac_layout(self, stream: Stream, format: AudioFormat) -> bool:
        """ADTS has numbers up to 7, and repeats no program config element: only the start would decode."""
        number = aac.parse(format.config).channel_configuration
        if self._muxer == "mpegts" and not is_adts(stream):
            return 0 < number <= 7
        return number > 0 or self._format != "hls"

    def _subtitle(self, stream: Stream, info: StreamInfo) -> Decision:
        name = f"The subtitles of stream {info.index} ({info.codec}) do not fit {self._format}"
        if info.codec in _HOLDS[self._format] and info.index in self._reader.text_tracks:
            return Decision(TrackPlan(info.index, "convert", info.codec))
        if info.codec in _HOLDS[self._format] and self._muxes(stream):
            return Decision(TrackPlan(info.index, "copy", info.codec))
        if info.codec in _TEXT and (codec := _TEXT_CODECS.get(self._format)):
            warning = WarningCode.SUBTITLE_CONVERTED, f"{name} and were converted to {codec}."
            return Decision(TrackPlan(info.index, "convert", codec), (warning,))
        return _dropped(info, WarningCode.SUBTITLE_DROPPED, f"{name} and were left out.")

    def _data(self, stream: Stream, info: StreamInfo) -> Decision:
        job, source, movies = self._job, self._source, ("mp4", "mov")
        copy = Decision(TrackPlan(info.index, "copy", info.codec))
        if (
            info.type == "attachment"
            and self._format == "mkv"
            and {"filename", "mimetype"} <= set(stream.metadata)
        ):
            return copy
        if job.strip_metadata and info.type == "data":
            return _dropped(info)
        handler = stream.metadata.get("handler_name", "")
        telemetry = "GoPro MET" in handler and self._format in movies
        if (
            source.chapters
            and source.format in movies
            and info.codec == "bin_data"
            and "GoPro" not in handler
        ):
            return _dropped(info)  # This is the chapters, which are written anew.
        if "timecode" in stream.metadata and not job.start:
            if self._format in movies and not is_streamed(job, self._output):
                return Decision(TrackPlan(info.index, "convert", "tmcd"))
            if self._format == "mkv":
                return Decision(TrackPlan(info.index, "convert", "tag"))
        if (telemetry or info.codec in _HOLDS[self._format]) and self._muxes(stream):
            return copy
        kind = "timecode" if "timecode" in stream.metadata else info.type
        return _dropped(info, WarningCode.DATA_DROPPED, f"The {kind} of stream {info.index} was left out.")

    def _muxes(self, stream: Stream) -> bool:
        """Whether the muxer takes this very stream, with its rate and channels."""
        trial = av.open(io.BytesIO(), "w", format=self._muxer)
        try:
            trial.add_stream_from_template(stream).time_base = compat.time_base(stream)
            trial.start_encoding()
        except (av.FFmpegError, ValueError):
            return False
        with contextlib.suppress(av.FFmpegError):  # Some headers cannot be completed without a packet.
            trial.close()
        return True


def joined_warnings(decisions: Iterable[Decision]) -> Iterator[tuple[WarningCode, str]]:
    """What holds of several streams is said once."""
    streams: dict[tuple[WarningCode, str, str], list[str]] = {}
    for code, message in dict.fromkeys(warning for each in decisions for warning in each.warnings):
        if found := re.fullmatch(r"(The .*? of stream) (\d+)(.*)", message):
            streams.setdefault((code, found[1], found[3]), []).append(found[2])
        else:
            yield code, message
    for (code, before, after), (*others, last) in streams.items():
        yield (
            code,
            f"{before}s {', '.join(others)} and {last}{after}" if others else f"{before} {last}{after}",
        )


def _is_usual(names: channels.Channels) -> bool:
    """Whether a player that is told only their number puts these channels on the right speakers."""
    if "NONE" in names or not 2 < len(names) <= 8:
        return True
    guessed = [each.name for each in av.AudioLayout(f"{len(names)}c").channels]
    return [name.replace("S", "B") for name in names] == [name.replace("S", "B") for name in guessed]


def holds_change(format: str, stream: Stream, first: AudioFormat, later: AudioFormat) -> bool:
    """Whether packets of a `later` format can be copied into a track that was declared with the `first`."""
    codec = compat.codec_name(stream)
    if format in ("ts", "m2ts") and (is_adts(stream) or codec in ("aac_latm", *SELF_DESCRIBING)):
        return True
    if codec == "aac":
        return first.config == later.config
    return first == later or (format != "hls" and codec in SELF_DESCRIBING and first.rate == later.rate)


def loss_of_channels(
    stream: int, source: channels.Channels, target: channels.Channels
) -> tuple[WarningCode, str] | None:
    subject = f"Of the {len(source)} channels of stream {stream}"
    if len(channels.named(source)) < len(source):
        return WarningCode.AUDIO_DROPPED, f"{subject}, two were kept."
    if channels.are_mixed(source, target):
        return WarningCode.AUDIO_DOWNMIXED, f"{subject}, some were mixed together to make {len(target)}."
    return None


def is_streamed(job: JobSpec, output: OutputSpec) -> bool:
    return output.streamed or job.low_latency


def _dropped(info: StreamInfo, code: WarningCode | None = None, message: str = "") -> Decision:
    return Decision(TrackPlan(info.index, "drop"), ((code, message),) if code else ())
