"""All that is decided about a job before any work, with the warnings that it gives rise to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from framescale.media.filters.color_matrix import same_matrix
from framescale.media.filters.convert import warn_of_flattening
from framescale.media.filters.deinterlace import warn_of_deinterlacing
from framescale.media.filters.orientation import UPRIGHT
from framescale.media.input.video_source import VideoSource
from framescale.media.libav.color_tags import UNKNOWN
from framescale.media.libav.frames import is_transparent
from framescale.media.model import tags
from framescale.media.model.catalog import muxer_for
from framescale.media.model.context import Warnings
from framescale.media.model.errors import MediaError, Reason
from framescale.media.model.events import Description, OutputPlan, TrackPlan, VideoInfo, WarningCode
from framescale.media.model.frame_rate import FrameRates
from framescale.media.model.hdr import LightLevels, light_levels
from framescale.media.model.spec import JobSpec, Limits
from framescale.media.plan.geometry import WHOLE
from framescale.media.plan.target import Target, choose_target
from framescale.media.plan.tracks import TrackPlanner, is_streamed, joined_warnings


@dataclass(frozen=True, kw_only=True)
class Rendition:
    index: int
    job: JobSpec
    target: Target
    tracks: tuple[TrackPlan, ...]
    levels: LightLevels
    """The source's."""
    key_interval: float | None
    """Seconds between the key frames that are forced, if they are."""
    rates: FrameRates
    time_base: Fraction
    bottom_first: bool
    """The field order of the first frame, where the fields are kept."""
    has_camera_tags: bool
    audio_changes_rate: bool
    audio_from: int
    """The output that carries its audio: itself, unless it shares an audio group of HLS."""

    @property
    def format(self) -> str:
        return self.target.spec.format

    @property
    def muxer(self) -> str:
        return muxer_for(self.format, self.target.codec)

    @property
    def streamed(self) -> bool:
        return is_streamed(self.job, self.target.spec)

    @property
    def has_edit_list(self) -> bool:
        return self.format in ("mp4", "mov") and not self.streamed

    @property
    def keeps_timecode(self) -> bool:
        """As a tag, from which the MP4 and MOV muxers make a track. After a cut it would be wrong."""
        return not self.job.start and (self.has_edit_list or self.format == "mkv")

    @property
    def holds_chapters(self) -> bool:
        return self.format in ("mkv", "webm") or self.has_edit_list


@dataclass(frozen=True)
class Plan:
    renditions: tuple[Rendition, ...]
    deinterlace: bool

    def streams(self, *actions: str) -> set[int]:
        """Those with which some output does one of these."""
        return {track.index for each in self.renditions for track in each.tracks if track.action in actions}

    def outputs(self, source: Description) -> tuple[OutputPlan, ...]:
        return tuple(
            OutputPlan(
                width=each.target.size[0],
                height=each.target.size[1],
                format=each.format,
                codec=each.target.codec,
                pix_fmt=each.target.pixels.name,
                color=each.target.color,
                siting=each.target.siting,
                steps=tuple(_steps(each.target, source, self.deinterlace)),
                tracks=each.tracks,
            )
            for each in self.renditions
        )


def plan_job(
    job: JobSpec, reader: VideoSource, source: Description, limits: Limits, warnings: Warnings
) -> Plan:
    look = reader.first.look
    check_dolby_vision(reader.header.dolby_vision, warnings)
    # Fields are rows, so they survive no turn.
    upright = look.orientation == UPRIGHT and not any(output.rotate % 360 for output in job.outputs)
    fields = job.interlace == "fields" and source.video.interlaced and upright
    deinterlace = job.interlace != "ignore" and not fields
    if deinterlace and source.video.interlaced:
        warn_of_deinterlacing(warnings)
    _warn_of_side_data(reader.side_data, job, warnings)
    others = [stream for stream in reader.container.streams if stream.index != source.video_index]
    rates = reader.rates
    if not any(output.bitrate for output in job.outputs):
        rates = replace(rates, times=np.zeros(0))
    renditions: list[Rendition] = []
    for index, output in enumerate(job.outputs):
        target = choose_target(output, look, tonemap=job.tonemap, fields=fields)
        width, height = target.size
        limits.check("max_output_pixels", width * height, f"The output would be {width}x{height}")
        if source.video.has_alpha and not target.pixels.has_alpha and is_transparent(reader.first):
            warn_of_flattening(warnings, index)
        decisions = list(map(TrackPlanner(reader, source, job, output, target.codec).decide, others))
        rendition = Rendition(
            index=index,
            job=job,
            target=target,
            tracks=tuple(each.plan for each in decisions),
            levels=light_levels(reader.side_data),
            key_interval=_key_interval(job),
            rates=rates,
            time_base=reader.time_base,
            bottom_first=reader.first.bottom_first,
            has_camera_tags=tags.are_of_a_camera(reader.container.metadata) and not job.strip_metadata,
            audio_changes_rate=any(
                len({f.rate for f in each}) > 1 for each in reader.survey.formats.values()
            ),
            audio_from=index,
        )
        renditions.append(_sharing_audio(rendition, renditions))
        for code, message in (
            *_changes(rendition, source),
            *joined_warnings(decisions),
        ):
            warnings.warn(code, message, index if len(job.outputs) > 1 else None)
    return Plan(tuple(renditions), deinterlace)


def _sharing_audio(rendition: Rendition, earlier: list[Rendition]) -> Rendition:
    """In HLS, several audio tracks are a group of their own, to which every variant refers."""
    if rendition.format != "hls" or sum(track.action != "drop" for track in rendition.tracks) < 2:
        return rendition
    kind = (rendition.format, rendition.muxer, rendition.tracks)
    owner = next((each for each in earlier if (each.format, each.muxer, each.tracks) == kind), rendition)
    return replace(rendition, audio_from=owner.index)


def check_dolby_vision(record: tuple[int, int] | None, warnings: Warnings) -> None:
    if record is None:
        return
    profile, compatibility = record
    if profile == 5 or (profile in (10, 20) and not compatibility):
        raise MediaError(
            Reason.UNSUPPORTED_INPUT,
            f"The video is Dolby Vision profile {profile}, whose colours only Dolby's processing restores; "
            "use an HDR10 or SDR version of it.",
        )
    warnings.warn(
        WarningCode.DOLBY_VISION_DROPPED,
        f"The Dolby Vision (profile {profile}) metadata was left out; its base layer was kept.",
    )


def _warn_of_side_data(data: Mapping[str, bytes], job: JobSpec, warnings: Warnings) -> None:
    if "A53_CC" in data:
        warnings.warn(WarningCode.SUBTITLE_DROPPED, "The closed captions inside the video were left out.")
    if "MASTERING_DISPLAY_METADATA" in data and not job.tonemap:
        display = light_levels(data).mastering
        if display and not (display.has_primaries and display.has_luminance):
            message = (
                f"The mastering display has no valid {'luminance' if display.has_primaries else 'primaries'}"
            )
            warnings.warn(WarningCode.HDR_METADATA_DROPPED, f"{message}; the rest of it was kept.")
    if {"DYNAMIC_HDR_PLUS", "DYNAMIC_HDR_VIVID"} & set(data) and not job.tonemap:
        warnings.warn(WarningCode.HDR_METADATA_DROPPED, "The dynamic HDR metadata was left out.")
    for present, message in (
        ("ICC_PROFILE" in data, "The video's ICC profile was left out; its colour tags were kept."),
        ("SPHERICAL" in data, "The mark that makes this a 360° video was left out."),
        # The first field is the layout of the views, and 0 for a flat picture.
        (any(data.get("STEREO3D", b"")[:4]), "The mark that makes this a 3D video was left out."),
    ):
        if present:
            warnings.warn(WarningCode.DATA_DROPPED, message)


def _key_interval(job: JobSpec) -> float | None:
    if job.keyframe_interval:
        return job.keyframe_interval
    if any(output.format == "hls" for output in job.outputs):
        return 4.0
    return 2.0 if len(job.outputs) > 1 or is_streamed(job, job.outputs[0]) else None


def _changes(rendition: Rendition, source: Description) -> Iterator[tuple[WarningCode, str]]:
    target, video = rendition.target, source.video
    before, after = target.source.pixels, target.pixels
    coarser = any(old < new for old, new in zip(before.subsampling, after.subsampling, strict=True))
    if video.hdr and target.tonemap:
        yield WarningCode.TONE_MAPPED, f"The {video.hdr.upper()} picture was tone-mapped to BT.709 SDR."
    elif target.spec.pix_fmt is None and (
        after.depth < before.depth or (coarser and before.family != "gray" and not _has_palette(source))
    ):
        yield (
            WarningCode.PIXEL_FORMAT_REDUCED,
            f"The pixel format {video.pix_fmt} became {after.name}; --pix-fmt keeps more.",
        )
    if rendition.format == "y4m":
        yield from _untagged(target, video)
    elif video.color.matrix == UNKNOWN != target.color.matrix and not (video.hdr and target.tonemap):
        yield (
            WarningCode.COLOR_ASSUMED,
            f"The input does not state its colour matrix; the output is tagged {target.color.matrix}.",
        )
    if target.fields and target.codec in ("hevc", "av1", "vp9"):
        order = "bottom" if rendition.bottom_first else "top"
        yield (
            WarningCode.FIELD_ORDER_LOST,
            f"The {target.codec} frames cannot be marked as interlaced, {order} field first, "
            "so players may show them combed; h264, prores and ffv1 can be.",
        )
    if target.codec == "prores" and target.spec.preset not in (None, target.prores_profile):
        yield (
            WarningCode.PROFILE_CHANGED,
            f"ProRes {target.spec.preset} cannot hold {after.name}, and became {target.prores_profile}.",
        )
    if source.chapters and not rendition.holds_chapters and not rendition.job.strip_metadata:
        yield WarningCode.CHAPTERS_DROPPED, "The chapters were left out, as this output cannot hold them."


def _has_palette(source: Description) -> bool:
    """Nobody expects video to keep the format of a GIF, which FFmpeg decodes to RGB."""
    return source.video.pix_fmt == "pal8" or source.streams[source.video_index].codec == "gif"


def _untagged(target: Target, video: VideoInfo) -> Iterator[tuple[WarningCode, str]]:
    """Y4M has no colour tags but the range, and FFmpeg takes it for BT.601."""
    matrix = target.color.matrix
    if video.hdr and not target.tonemap:
        yield WarningCode.HDR_METADATA_DROPPED, "The HDR tags were left out, as y4m cannot hold them."
    elif matrix != UNKNOWN and target.pixels.family == "yuv" and not same_matrix(matrix, "smpte170m"):
        yield (
            WarningCode.COLOR_TAGS_DROPPED,
            f"The colour matrix is {matrix}, which y4m cannot state; tell that to whatever reads it.",
        )


def _steps(target: Target, source: Description, deinterlace: bool) -> Iterator[str]:
    video, layout = source.video, target.layout
    orientation = target.orientation(target.source)
    if video.interlaced and deinterlace:
        yield "deinterlace"
    if orientation.mirrored:
        yield "mirror"
    if orientation.degrees:
        yield f"turn {orientation.degrees} degrees clockwise"
    if layout.window != WHOLE:
        yield "crop"
    what = "each field " if target.fields else ""
    yield f"scale {what}to {layout.picture[0]}x{layout.picture[1]} with {target.spec.kernel}"
    if video.hdr and target.tonemap:
        yield "tone-map to BT.709"
    if video.has_alpha and not target.pixels.has_alpha:
        yield "flatten onto black"
    if target.pixels != target.source.pixels:
        yield f"convert to {target.pixels.name}"
    if target.tilt:
        yield f"rotate {target.tilt:g} degrees clockwise"
    if layout.picture != layout.frame:
        yield f"pad to {layout.frame[0]}x{layout.frame[1]}"
