"""Deciding what becomes of the streams other than the scaled one."""

import re
from collections.abc import Callable

from framescale.catalog.containers import FORMATS, Container
from framescale.catalog.pictures import OutputKind
from framescale.media.model import location
from framescale.media.model.events import TrackPlan
from framescale.media.model.source_info import SourceInfo, TrackInfo
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.model.warnings import WarningCode
from framescale.media.plan.audio import AudioPlanner, with_joined_channels
from framescale.media.plan.decision import Decision, dropped
from framescale.media.plan.side_data import CAPTIONS, holds_captions

TEXT_CODECS = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text", "ttml", "eia_608"}
_COVER_CODECS = ("mjpeg", "png", "bmp")

CanMux = Callable[[int, Container], bool]
"""Whether a container's muxer takes the input's stream of that index as it is."""


class TrackPlanner:
    """For one output, whose video is in `codec`."""

    def __init__(
        self, source: SourceInfo, job: JobSpec, output: OutputSpec, codec: str, can_mux: CanMux
    ) -> None:
        self._source, self._job, self._output = source, job, output
        self._container = FORMATS[output.format]
        self._packaging, self._can_mux = self._container.packaging(codec), can_mux
        self._hides_location, self._codec = job.hides_location(output), codec
        self.tracks = with_joined_channels(source.tracks, output)
        self._audio = AudioPlanner(self.tracks, output, self._packaging, self._muxes)

    def decisions(self) -> list[Decision]:
        """Return a decision for each stream but the scaled video.

        That gets one too if its captions become subtitles.
        """
        video, text_codec = self._source.description.video_index, self._container.text_codec
        decisions = [self._decide(track) for track in self.tracks if track.index != video]
        has_captions = CAPTIONS in self._source.side_data and not self._source.raw
        if has_captions and text_codec and not holds_captions(self._codec):
            decisions.append(Decision(TrackPlan(video, "convert", text_codec)))
        return decisions

    def _muxes(self, stream: int) -> bool:
        return self._can_mux(stream, self._packaging)

    def _decide(self, track: TrackInfo) -> Decision:
        if track.type == "video":
            return _other_video(self._source, track)
        if not track.in_program:
            return self._of_another_program(track)
        if track.type == "audio":
            return self._audio.decide(track)
        if track.type == "subtitle":
            return self._subtitle(track)
        if track.redundant:
            return dropped(track)
        if track.type == "cover":
            return self._cover(track)
        return self._data(track)

    def _of_another_program(self, track: TrackInfo) -> Decision:
        if track.type != "audio" or self._output.audio == "none" or track.of_other_video:
            return dropped(track)
        return dropped(track, WarningCode.AUDIO_DROPPED, "The programs that have only audio were left out.")

    def _subtitle(self, track: TrackInfo) -> Decision:
        container, codec = self._container, track.codec
        name = f"The subtitles of stream {track.index} ({codec}) do not fit {container.name}"
        if self._hides_location and location.is_telemetry(track.tags.get("handler_name", "")):
            return dropped(track)
        if codec in container.copies and track.parsed_here:
            return Decision(TrackPlan(track.index, "convert", codec))
        # Fragments cannot cross the pauses between bitmaps.
        fits = codec in container.copies and (
            codec in TEXT_CODECS or not is_fragmented(self._job, self._output)
        )
        if fits and self._muxes(track.index):
            return Decision(TrackPlan(track.index, "copy", codec))
        if codec in TEXT_CODECS and container.text_codec:
            warning = (
                WarningCode.SUBTITLE_CONVERTED,
                f"{name}, and lost their fonts and places; mkv keeps those.",
            )
            plan = TrackPlan(track.index, "convert", container.text_codec)
            return Decision(plan, (warning,) * (codec in ("ass", "ssa")))
        return dropped(track, WarningCode.SUBTITLE_DROPPED, f"{name} and were left out.")

    def _cover(self, track: TrackInfo) -> Decision:
        if self._job.strip_metadata:
            return dropped(track)
        if self._container.covers and (self._container.attachments or track.codec in _COVER_CODECS):
            return Decision(TrackPlan(track.index, "copy", track.codec))
        message = (
            f"The cover art of stream {track.index} does not fit {self._container.name} and was left out."
        )
        return dropped(track, WarningCode.COVER_ART_DROPPED, message)

    def _data(self, track: TrackInfo) -> Decision:
        container, copy = self._container, Decision(TrackPlan(track.index, "copy", track.codec))
        if "timecode" in track.tags and not self._job.strip_metadata:
            form = timecode_form(self._job, self._output)
            return (
                Decision(TrackPlan(track.index, "convert", form)) if form else self._lost(track, "timecode")
            )
        if self._hides_location and not is_font(track) and track.codec != "timed_id3":
            return dropped(track)
        if track.type == "attachment":
            is_named = {"filename", "mimetype"} <= set(track.tags)
            return copy if container.attachments and is_named else self._lost(track, track.type)
        # A phone's own tracks describe the stored picture: which way is up, and where the faces are.
        if self._job.strip_metadata or track.tags.get("handler_name") == "Core Media Metadata":
            return dropped(track)
        telemetry = "GoPro MET" in track.tags.get("handler_name", "") and container.sample_table
        if (telemetry or track.codec in container.copies) and self._muxes(track.index):
            return copy
        return self._lost(track, track.type)

    def _lost(self, track: TrackInfo, kind: str) -> Decision:
        """Drop a data track with a warning.

        Outputs for browsers get no warning, because browsers do not use such tracks.
        """
        if self._output.web or self._output.segmented:
            return dropped(track)
        return dropped(track, WarningCode.DATA_DROPPED, f"The {kind} of stream {track.index} was left out.")


def is_font(track: TrackInfo) -> bool:
    described = f"{track.tags.get('mimetype')} {track.tags.get('filename')}"
    return track.type == "attachment" and bool(re.search(r"font|opentype|\.[ot]t[fc]$", described, re.I))


def beside_pictures(source: SourceInfo, job: JobSpec, output: OutputSpec, track: TrackInfo) -> Decision:
    """Nobody expects a still to have other tracks. An animation's audio is lost unless a video has it."""
    if track.type == "video":
        return _other_video(source, track)
    silent = output.kind is OutputKind.ANIMATION and not any(each.keeps_audio for each in job.outputs)
    if silent and track.type == "audio" and output.audio != "none":
        return dropped(
            track, WarningCode.AUDIO_DROPPED, f"The audio was left out, as {output.format} has none."
        )
    return dropped(track)


def _other_video(source: SourceInfo, track: TrackInfo) -> Decision:
    if track.redundant:
        return dropped(track)
    number = [each.index for each in source.tracks if each.type == "video"].index(track.index)
    rest = "" if track.in_program else " with the rest of its program"
    message = (
        f"Video stream {number} ({track.codec}, {track.width}x{track.height}) was left out{rest}; "
        f"--video-stream {number} picks it."
    )
    return dropped(track, WarningCode.VIDEO_STREAM_IGNORED, message)


def is_streamed(job: JobSpec, output: OutputSpec) -> bool:
    return output.streamed or job.low_latency


def is_fragmented(job: JobSpec, output: OutputSpec) -> bool:
    """It then lacks the edit list, chapters and timecode track that it would have if saved."""
    return FORMATS[output.format].sample_table and is_streamed(job, output)


def timecode_form(job: JobSpec, output: OutputSpec) -> str | None:
    """Return how the output keeps a timecode, if it does."""
    return None if is_fragmented(job, output) else FORMATS[output.format].timecode
