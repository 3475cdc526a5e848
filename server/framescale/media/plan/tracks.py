"""Deciding what becomes of the streams other than the scaled one."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from framescale.catalog.containers import FORMATS, Container
from framescale.catalog.pictures import OutputKind
from framescale.errors import Reason
from framescale.media.bitstream import aac
from framescale.media.model.audio import SELF_DESCRIBING, AudioFormat, pcm_bits
from framescale.media.model.errors import MediaError
from framescale.media.model.events import StreamInfo, TrackPlan
from framescale.media.model.source_info import SourceInfo, TrackInfo
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.model.warnings import WarningCode
from framescale.media.plan import channels

_TEXT = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text"}
WEB_SAMPLE_RATE = 48000

CanMux = Callable[[int, Container], bool]
"""Whether a container's muxer takes the input's stream of that index as it is."""


@dataclass(frozen=True)
class Decision:
    plan: TrackPlan
    warnings: tuple[tuple[WarningCode, str], ...] = ()


class TrackPlanner:
    """For one output, whose video is in `codec`."""

    def __init__(
        self, source: SourceInfo, job: JobSpec, output: OutputSpec, codec: str, can_mux: CanMux
    ) -> None:
        self._source, self._job, self._output = source, job, output
        self._container = FORMATS[output.format]
        self._packaging, self._can_mux = self._container.packaging(codec), can_mux

    def decide(self, track: TrackInfo) -> Decision:
        if track.type == "video":
            return _other_video(self._source, track)
        if not track.in_program:
            return self._of_another_program(track)
        if track.type == "audio":
            return self._audio(track)
        if track.type == "subtitle":
            return self._subtitle(track)
        if track.redundant:
            return _dropped(track)
        if track.type == "cover":
            message = f"The cover art of stream {track.index} was left out."
            return _dropped(track, WarningCode.COVER_ART_DROPPED, message)
        return self._data(track)

    def _of_another_program(self, track: TrackInfo) -> Decision:
        if track.type != "audio" or self._output.audio == "none" or track.of_other_video:
            return _dropped(track)
        return _dropped(track, WarningCode.AUDIO_DROPPED, "The programs that have only audio were left out.")

    def _audio(self, track: TrackInfo) -> Decision:
        name, container = f"The audio of stream {track.index} ({track.codec})", self._container
        if self._output.audio == "none":
            return _dropped(track)
        if container.audio_codec is None:
            message = f"{name} was left out, as {container.name} holds only video."
            return _dropped(track, WarningCode.AUDIO_DROPPED, message)
        if not track.decodable:
            message = f"{name} is empty or cannot be decoded, and was left out."
            return _dropped(track, WarningCode.AUDIO_DROPPED, message)
        output = self._output
        obstacle = self._obstacle_in_browsers(track) or self._obstacle_to_copying(track)
        if obstacle and output.audio == "copy":
            message = f"{name} {obstacle}, so it cannot be copied; leave out --audio copy."
            raise MediaError(Reason.INCOMPATIBLE_CODEC, message)
        is_asked = self._is_asked_to_encode(track)
        if not (obstacle or is_asked):
            return Decision(TrackPlan(track.index, "copy", track.codec))
        lossless = pcm_bits(track.codec) and not (output.web or output.audio_bitrate) and container.pcm_codec
        codec = output.audio if output.audio != "auto" else lossless or container.audio_codec
        warnings = (
            []
            if is_asked
            else [(WarningCode.AUDIO_ENCODED, f"{name} {obstacle} and was encoded as {codec}.")]
        )
        if output.audio_channels is None:
            layout = channels.LAYOUTS[audio_layout(output, track)]
            warnings += filter(
                None, (loss_of_channels(track.index, each.channels, layout) for each in track.formats)
            )
        return Decision(TrackPlan(track.index, "convert", codec), tuple(warnings))

    def _is_asked_to_encode(self, track: TrackInfo) -> bool:
        output = self._output
        remixed = output.audio_channels and any(
            len(f.channels) != output.audio_channels for f in track.formats
        )
        return bool(output.audio_bitrate or remixed) or output.audio not in ("auto", "copy", track.codec)

    def _obstacle_in_browsers(self, track: TrackInfo) -> str | None:
        output = self._output
        if not output.web or output.audio == "copy":
            return None
        codec = self._container.audio_codec if output.audio == "auto" else output.audio
        most = output.audio_channels or 2
        plain = all(len(each.channels) <= most and each.rate <= WEB_SAMPLE_RATE for each in track.formats)
        common = track.codec == codec and (
            codec != "aac" or all(aac.is_common(each.config) for each in track.formats)
        )
        return None if plain and common else "does not suit every browser"

    def _obstacle_to_copying(self, track: TrackInfo) -> str | None:
        container, codec = self._container, track.codec
        if not track.declared or (track.adts and not track.formats[0].config):
            return "begins too late to be copied"
        if not (container.holds_audio(codec) and self._can_mux(track.index, self._packaging)):
            return f"does not fit {container.name}"
        first, *later = track.formats
        if not all(holds_change(container, track, each) for each in later):
            return "changes its format midway"
        unnumbered = codec == "aac" and not self._states_aac_layout(track)
        misread = pcm_bits(codec) and not (container.pcm_layouts or channels.is_default(first.channels))
        if unnumbered or misread:
            return f"has a channel layout that {container.name} cannot state"
        return None

    def _states_aac_layout(self, track: TrackInfo) -> bool:
        """ADTS has numbers up to 7, and repeats no program config element: only the start would decode."""
        number = aac.parse(track.formats[0].config).channel_configuration
        if self._packaging.packet_bytes and not track.adts:
            return 0 < number <= 7
        return number > 0 or not self._container.segmented

    def _subtitle(self, track: TrackInfo) -> Decision:
        container = self._container
        name = f"The subtitles of stream {track.index} ({track.codec}) do not fit {container.name}"
        if track.codec in container.copies and track.parsed_here:
            return Decision(TrackPlan(track.index, "convert", track.codec))
        if track.codec in container.copies and self._can_mux(track.index, self._packaging):
            return Decision(TrackPlan(track.index, "copy", track.codec))
        if track.codec in _TEXT and (codec := container.text_codec):
            warning = WarningCode.SUBTITLE_CONVERTED, f"{name} and were converted to {codec}."
            return Decision(TrackPlan(track.index, "convert", codec), (warning,) * (codec != track.codec))
        return _dropped(track, WarningCode.SUBTITLE_DROPPED, f"{name} and were left out.")

    def _data(self, track: TrackInfo) -> Decision:
        container, copy = self._container, Decision(TrackPlan(track.index, "copy", track.codec))
        if (
            track.type == "attachment"
            and container.attachments
            and {"filename", "mimetype"} <= set(track.tags)
        ):
            return copy
        if self._job.strip_metadata and track.type == "data":
            return _dropped(track)
        if "timecode" in track.tags and (form := timecode_form(self._job, self._output)):
            return Decision(TrackPlan(track.index, "convert", form))
        telemetry = "GoPro MET" in track.tags.get("handler_name", "") and container.sample_table
        if (telemetry or track.codec in container.copies) and self._can_mux(track.index, self._packaging):
            return copy
        kind = "timecode" if "timecode" in track.tags else track.type
        return _dropped(track, WarningCode.DATA_DROPPED, f"The {kind} of stream {track.index} was left out.")


def beside_pictures(source: SourceInfo, job: JobSpec, output: OutputSpec, track: TrackInfo) -> Decision:
    """Nobody expects a still to have other tracks. An animation's audio is lost unless a video has it."""
    if track.type == "video":
        return _other_video(source, track)
    silent = output.kind is OutputKind.ANIMATION and not any(each.keeps_audio for each in job.outputs)
    if silent and track.type == "audio" and output.audio != "none":
        return _dropped(
            track, WarningCode.AUDIO_DROPPED, f"The audio was left out, as {output.format} has none."
        )
    return _dropped(track)


def _other_video(source: SourceInfo, track: TrackInfo) -> Decision:
    number = [each.index for each in source.tracks if each.type == "video"].index(track.index)
    rest = "" if track.in_program else " with the rest of its program"
    message = (
        f"Video stream {number} ({track.codec}, {track.width}x{track.height}) was left out{rest}; "
        f"--video-stream {number} picks it."
    )
    return _dropped(track, WarningCode.VIDEO_STREAM_IGNORED, message)


def audio_layout(output: OutputSpec, track: TrackInfo) -> str:
    """The one of `channels.LAYOUTS` in which a track is encoded."""
    if output.audio_channels:
        return next(name for name, each in channels.LAYOUTS.items() if len(each) == output.audio_channels)
    own = channels.layout_for(each.channels for each in track.formats)
    return "stereo" if output.web and own != "mono" else own


def joined_warnings(decisions: Iterable[Decision]) -> Iterator[tuple[WarningCode, str]]:
    """Merge warnings that differ only in the stream's number."""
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


def holds_change(container: Container, track: TrackInfo, later: AudioFormat) -> bool:
    """Whether packets of a `later` format can be copied into a track that was declared with its first."""
    first, codec = track.formats[0], track.codec
    if container.packet_bytes and (track.adts or codec in ("aac_latm", *SELF_DESCRIBING)):
        return True
    if codec == "aac":
        return first.config == later.config
    same_rate = codec in SELF_DESCRIBING and first.rate == later.rate
    return first == later or (same_rate and not container.segmented)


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


def is_fragmented(job: JobSpec, output: OutputSpec) -> bool:
    """It then lacks the edit list, chapters and timecode track that it would have if saved."""
    return FORMATS[output.format].sample_table and is_streamed(job, output)


def timecode_form(job: JobSpec, output: OutputSpec) -> str | None:
    """How the output keeps a timecode, if it does. After a cut it would be wrong."""
    return None if job.start or is_fragmented(job, output) else FORMATS[output.format].timecode


def _dropped(info: StreamInfo, code: WarningCode | None = None, message: str = "") -> Decision:
    return Decision(TrackPlan(info.index, "drop"), ((code, message),) if code else ())
