"""From a job's options and the facts of its input to a plan."""

import math
from dataclasses import replace

import numpy as np

from framescale.catalog.containers import FORMATS
from framescale.catalog.pictures import PICTURE_FORMATS, OutputKind
from framescale.engine.orientation import UPRIGHT
from framescale.errors.reasons import Reason
from framescale.media.model import location, tags
from framescale.media.model.errors import MediaError
from framescale.media.model.events import TrackPlan
from framescale.media.model.frame_rate import FrameRates, of_fields
from framescale.media.model.hdr import light_levels
from framescale.media.model.limits import Limits
from framescale.media.model.schedule import past_the_end
from framescale.media.model.source_info import Inquiries, SourceInfo
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.model.warnings import FLATTENED, Warnings, deinterlaced
from framescale.media.plan import browsers, copying, ladder, pictures, presentation, report
from framescale.media.plan.decision import Decision, joined_warnings
from framescale.media.plan.outputs import PlannedOutput, span
from framescale.media.plan.pacing import Pacing, plan_pacing, wants_fields
from framescale.media.plan.pictures import Pictures
from framescale.media.plan.renditions import Plan, Rendition
from framescale.media.plan.side_data import KNOWN
from framescale.media.plan.target import Target, choose_target
from framescale.media.plan.tracks import TrackPlanner, beside_pictures, is_fragmented, is_streamed
from framescale.media.plan.tuning import tuned


def plan_job(job: JobSpec, source: SourceInfo, limits: Limits, inquiries: Inquiries) -> Plan:
    limits.check("max_outputs", len(job.outputs), f"The job has {len(job.outputs)} outputs")
    return _Planner(job, source, limits, inquiries).plan()


class _Planner:
    def __init__(self, job: JobSpec, source: SourceInfo, limits: Limits, inquiries: Inquiries) -> None:
        self._job, self._source, self._limits, self._inquiries = job, source, limits, inquiries
        self._warnings = Warnings()
        self._first = replace(source.format, peak_nits=light_levels(source.side_data).peak)
        self._others = [track for track in source.tracks if track.index != source.description.video_index]
        # Fields are alternate rows, so rotation destroys them.
        upright = source.format.orientation == UPRIGHT and not any(each.rotate % 360 for each in job.outputs)
        self._fields = job.interlace == "fields" and source.description.video.interlaced and upright
        self._outputs: list[PlannedOutput] = []
        self._deinterlace = job.interlace != "ignore" and not self._fields
        self._by_field = self._deinterlace and _shows_each_field(job, source)
        self._source_rates, self._time_base = source.rates, source.time_base
        if self._by_field and source.description.video.interlaced:
            self._source_rates, self._time_base = of_fields(source.rates), source.time_base / 2

    def plan(self) -> Plan:
        job, source, warnings = self._job, self._source, self._warnings
        check_dolby_vision(source.dolby_vision)
        if self._deinterlace and source.description.video.interlaced and job.interlace != "telecine":
            warnings.warn(*deinterlaced(self._by_field))
        for spec_index, spec in enumerate(job.outputs):
            if spec.kind is OutputKind.VIDEO:
                self._add_videos(spec_index, spec)
            else:
                self._add_pictures(spec_index, spec)
        outputs = self._outputs
        self._limits.check("max_outputs", len(outputs), f"The job has {len(outputs)} outputs")
        stills = [each for each in outputs if isinstance(each, Pictures)]
        count = sum(map(pictures.expected_stills, stills))
        self._limits.check("max_stills", count, f"The job would make {count:,} stills and tiles")
        videos = [each for each in outputs if isinstance(each, Rendition)]
        twins = presentation.repeats(videos)
        repeats = {each.index: each for each in videos if each.index in twins and each.container.segmented}
        made = ladder.cascaded([each for each in videos if each.index not in repeats])
        made = presentation.sharing_tracks(made, source.audio_lead)
        for warning in report.of_job(job, source, videos, twins):
            warnings.warn(*warning)
        warnings.extend(filter(None, [browsers.unplayable(made)]))
        skipped = tuple((each, twins[index].index) for index, each in repeats.items())
        return Plan(tuple(made), tuple(stills), skipped, self._deinterlace, self._by_field, warnings.all())

    def _add_videos(self, spec_index: int, asked: OutputSpec) -> None:
        job, source = self._job, self._source
        asked = copying.like_source(asked, source) if asked.video == "copy" else asked
        pacing = plan_pacing(asked, self._source_rates)
        rates = self._rates(asked)
        rates = pacing.rates(rates) if pacing else rates
        if asked.is_excerpt:
            job = replace(job, start=(job.start or 0) + (asked.excerpt_start or 0))
        targets = self._targets(asked, rates)
        for target in targets:
            planner = TrackPlanner(source, job, target.spec, target.codec, self._inquiries.can_mux)
            decisions, index = planner.decisions(), len(self._outputs)
            is_apples = asked.is_ladder and asked.segmented and not (job.keyframe_interval or job.is_live)
            rendition = Rendition(
                index=index,
                spec_index=spec_index,
                rung=f"{min(target.size)}p" if asked.is_ladder else "",
                job=job,
                target=target,
                tracks=_plans(decisions),
                pacing=pacing,
                side_data={name: data for name, data in source.side_data.items() if name in KNOWN},
                dolby_vision=source.dolby_vision,
                key_interval=ladder.KEY_SECONDS if is_apples else _key_interval(job),
                segment_seconds=ladder.SEGMENT_SECONDS if is_apples else None,
                rates=rates,
                time_base=pacing.time_base(self._time_base) if pacing else self._time_base,
                bottom_first=source.bottom_first,
                has_camera_tags=tags.are_of_a_camera(source.description.tags) and not job.strip_metadata,
                source_tracks=planner.tracks,
                source_rate=source.rates.nominal,
                awaits_audio=_awaits_audio(job, target.spec, source),
                audio_from=index,
                subtitles_from=index,
            )
            rendition = self._copied_or_tuned(
                rendition, leads_ladder=target is targets[0] and len(targets) > 2
            )
            self._add(rendition, report.changes(rendition, source), decisions)

    def _copied_or_tuned(self, rendition: Rendition, *, leads_ladder: bool) -> Rendition:
        if copying.copies(rendition, self._source, self._inquiries):
            return replace(rendition, video_copied=True, pacing=None)
        target, tuning = tuned(
            rendition.target, rendition.job, self._inquiries, self._limits, leads_ladder=leads_ladder
        )
        if rendition.rung and target.spec.crf is None and target.spec.vmaf is None:
            # With a CRF beside it, the rung's bitrate is a ceiling.
            target = replace(target, spec=replace(target.spec, crf=tuning.crf))
        return replace(rendition, target=target, tuning=tuning)

    def _targets(self, spec: OutputSpec, rates: FrameRates) -> list[Target]:
        def target(spec: OutputSpec) -> Target:
            return choose_target(spec, self._first, tonemap=self._job.tonemap, fields=self._fields)

        if not spec.is_ladder:
            return [target(spec)]
        rungs = ladder.rungs(spec, target(ladder.unscaled(spec)), rates.nominal)
        return list(map(target, (ladder.with_fitting_audio(each, self._source.tracks) for each in rungs)))

    def _rates(self, spec: OutputSpec) -> FrameRates:
        """Only a bitrate that was asked for is worth steering by the frames' times."""
        rates, start = self._source_rates, spec.excerpt_start or 0
        times = rates.times if spec.bitrate else np.zeros(0)
        times = times[(times >= start) & (times < start + (spec.excerpt_duration or math.inf))]
        return replace(rates, times=times - times[:1].sum())

    def _add_pictures(self, spec_index: int, spec: OutputSpec) -> None:
        source, format, length = self._source, PICTURE_FORMATS[spec.format], self._length(spec)
        target = pictures.picture_target(
            spec, self._first, alpha=format.alpha and self._first.pixels.has_alpha
        )
        last, kept = max(spec.at, default=0), span(self._job, spec)[1]
        if length is not None and (
            last > (kept or math.inf) or (source.rates.complete and last > length + 1)
        ):
            raise past_the_end(last, length)
        decisions = [beside_pictures(source, self._job, spec, track) for track in self._others]
        planned = Pictures(
            index=len(self._outputs),
            spec_index=spec_index,
            job=self._job,
            target=target,
            tracks=_plans(decisions),
            pacing=self._picture_pacing(spec),
            length=length,
            every=pictures.interval(spec, length, self._inquiries),
            grid=pictures.sheet_grid(target, self._limits),
            plays=source.plays,
            location=None if self._job.hides_location(spec) else location.point_in(source.description.tags),
        )
        video = source.description.video
        self._add(planned, iter([report.tone_mapped(video)] if video.hdr else []), decisions)

    def _picture_pacing(self, spec: OutputSpec) -> Pacing | None:
        """An animation gets a frame for each frame, even if a video beside it gets one for each field."""
        frames = self._source.rates
        if self._source_rates is not frames and spec.kind is OutputKind.ANIMATION and not spec.constant_rate:
            spec = replace(spec, max_fps=spec.max_fps or str(frames.nominal))
        return plan_pacing(spec, self._source_rates)

    def _add(self, output: PlannedOutput, changes: report.Losses, decisions: list[Decision]) -> None:
        target, (width, height) = output.target, output.target.size
        self._limits.check("max_output_pixels", width * height, f"The output would be {width}x{height}")
        if self._source.transparent and not target.pixels.has_alpha:
            self._warnings.warn(*FLATTENED, output.index)
        several = len(self._job.outputs) > 1 or bool(output.rung)
        for warning in (*changes, *report.of_pacing(output.pacing), *joined_warnings(decisions)):
            self._warnings.warn(*warning, output.index if several else None)
        self._outputs.append(output)

    def _length(self, spec: OutputSpec) -> float | None:
        """Of an output, as far as the container states it."""
        (start, duration), stated = span(self._job, spec), self._source.description.duration
        return duration if stated is None else min(max(stated - start, 0), duration or math.inf)


def _shows_each_field(job: JobSpec, source: SourceInfo) -> bool:
    """Return whether deinterlacing should make a frame of each field.

    It should not if the video begins as progressive and has a target bitrate, because the rate control
    could not foresee the extra frames.
    """
    rates = source.rates
    if job.interlace == "telecine" or not any(wants_fields(each, rates) for each in job.outputs):
        return False
    steered = (each.bitrate or each.is_ladder for each in job.outputs)
    return source.description.video.interlaced or not any(steered)


def _awaits_audio(job: JobSpec, spec: OutputSpec, source: SourceInfo) -> bool:
    """Return whether an output must hold back its video until the audio of the same time has been read.

    Players of fragments and transport streams need both together, but a file may store its audio last. A
    pipe that does not state its length may be live, so only HLS waits for its audio.
    """
    if source.interleaved or job.low_latency or job.is_live:
        return False
    has_end = source.seekable or source.description.duration is not None
    is_played_in_order = is_fragmented(job, spec) or FORMATS[spec.format].packet_bytes > 0
    return spec.segmented or (is_played_in_order and has_end)


def _plans(decisions: list[Decision]) -> tuple[TrackPlan, ...]:
    return tuple(each.plan for each in decisions)


def check_dolby_vision(record: tuple[int, int] | None) -> None:
    if record is None:
        return
    profile, compatibility = record
    if profile == 5 or (profile in (10, 20) and not compatibility):
        raise MediaError(
            Reason.UNSUPPORTED_INPUT,
            f"The video is Dolby Vision profile {profile}, whose colours only Dolby's processing restores; "
            "use an HDR10 or SDR version of it.",
        )


def _key_interval(job: JobSpec) -> float | None:
    videos = [each for each in job.outputs if each.kind is OutputKind.VIDEO]
    if job.keyframe_interval:
        return job.keyframe_interval
    if any(each.segmented for each in videos):
        return 2.0 if job.is_live else 4.0
    return 2.0 if len(videos) > 1 or videos[0].is_ladder or is_streamed(job, videos[0]) else None
