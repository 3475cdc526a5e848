"""From a job's options and the facts of its input to a plan."""

from dataclasses import replace

import numpy as np

from framescale.catalog.containers import FORMATS
from framescale.engine.orientation import UPRIGHT
from framescale.errors.reasons import Reason
from framescale.media.model import tags
from framescale.media.model.errors import MediaError
from framescale.media.model.hdr import light_levels
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.spec import JobSpec, Limits
from framescale.media.model.warnings import DEINTERLACED, FLATTENED, WarningCode, Warnings
from framescale.media.plan import report
from framescale.media.plan.renditions import Plan, Rendition
from framescale.media.plan.target import choose_target
from framescale.media.plan.tracks import CanMux, TrackPlanner, is_streamed, joined_warnings


def plan_job(job: JobSpec, source: SourceInfo, limits: Limits, can_mux: CanMux) -> Plan:
    warnings, video = Warnings(), source.description.video
    check_dolby_vision(source.dolby_vision, warnings)
    # Fields are alternate rows, so rotation destroys them.
    upright = source.format.orientation == UPRIGHT and not any(each.rotate % 360 for each in job.outputs)
    fields = job.interlace == "fields" and video.interlaced and upright
    deinterlace = job.interlace != "ignore" and not fields
    if deinterlace and video.interlaced:
        warnings.warn(*DEINTERLACED)
    for warning in report.lost_side_data(source.side_data, job):
        warnings.warn(*warning)
    others = [track for track in source.tracks if track.index != source.description.video_index]
    levels, rates = light_levels(source.side_data), source.rates
    if not any(output.bitrate for output in job.outputs):
        rates = replace(rates, times=np.zeros(0))
    first = replace(source.format, peak_nits=levels.peak)
    renditions: list[Rendition] = []
    for index, output in enumerate(job.outputs):
        target = choose_target(output, first, tonemap=job.tonemap, fields=fields)
        width, height = target.size
        limits.check("max_output_pixels", width * height, f"The output would be {width}x{height}")
        if source.transparent and not target.pixels.has_alpha:
            warnings.warn(*FLATTENED, index)
        decisions = list(map(TrackPlanner(source, job, output, target.codec, can_mux).decide, others))
        rendition = Rendition(
            index=index,
            job=job,
            target=target,
            tracks=tuple(each.plan for each in decisions),
            levels=levels,
            key_interval=_key_interval(job),
            rates=rates,
            time_base=source.time_base,
            bottom_first=source.bottom_first,
            has_camera_tags=tags.are_of_a_camera(source.description.tags) and not job.strip_metadata,
            source_tracks=source.tracks,
            audio_from=index,
        )
        renditions.append(_sharing_audio(rendition, renditions))
        for warning in (*report.changes(rendition, source), *joined_warnings(decisions)):
            warnings.warn(*warning, index if len(job.outputs) > 1 else None)
    return Plan(tuple(renditions), deinterlace, warnings.all())


def _sharing_audio(rendition: Rendition, earlier: list[Rendition]) -> Rendition:
    """In HLS, several audio tracks are a group of their own, to which every variant refers."""
    if not rendition.container.segmented or sum(track.action != "drop" for track in rendition.tracks) < 2:
        return rendition
    kind = (rendition.container, rendition.packaging, rendition.tracks)
    owner = next(
        (each for each in earlier if (each.container, each.packaging, each.tracks) == kind), rendition
    )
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
    message = f"The Dolby Vision (profile {profile}) metadata was left out; its base layer was kept."
    warnings.warn(WarningCode.DOLBY_VISION_DROPPED, message)


def _key_interval(job: JobSpec) -> float | None:
    if job.keyframe_interval:
        return job.keyframe_interval
    if any(FORMATS[output.format].segmented for output in job.outputs):
        return 4.0
    return 2.0 if len(job.outputs) > 1 or is_streamed(job, job.outputs[0]) else None
