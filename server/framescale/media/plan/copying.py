"""Deciding whether an output takes the source's video as it is, without encoding it again."""

from collections.abc import Iterator
from dataclasses import replace

from framescale.catalog.codecs import CODECS
from framescale.catalog.containers import FORMATS
from framescale.catalog.pictures import OutputKind
from framescale.engine.orientation import UPRIGHT
from framescale.errors import Reason
from framescale.media.model.errors import MediaError
from framescale.media.model.source_info import Inquiries, SourceInfo, Survey
from framescale.media.model.spec import AUTO, OutputSpec
from framescale.media.plan import ladder
from framescale.media.plan.geometry import WHOLE
from framescale.media.plan.renditions import Rendition
from framescale.media.plan.side_data import header_holds_all
from framescale.media.plan.target import Target, changes_colors

_BROWSERS_H264 = ("Constrained Baseline", "Baseline", "Main", "High")
_KEY_SLACK = 1.05
"""Key frames every 60 frames count as two seconds apart at 29.97 frames a second, too."""


def like_source(spec: OutputSpec, source: SourceInfo) -> OutputSpec:
    """Return a spec for `--video copy` with the source's codec and pixel format, unless it names others."""
    if source.raw:
        raise MediaError(Reason.INVALID_OPTION, "Raw frames have to be encoded; leave out the option video.")
    codec, pixels = source.video.codec, source.format.pixels.name
    if codec not in FORMATS[spec.format].codecs or not FORMATS[spec.format].timestamps:
        message = f"The format {spec.format} cannot hold a copy of {codec} video; leave out --video copy."
        raise MediaError(Reason.INCOMPATIBLE_CODEC, message)
    is_free = spec.pix_fmt is None and not spec.web and pixels in CODECS[spec.codec or codec].pix_fmts
    return replace(
        spec, codec=spec.codec or (None if spec.web else codec), pix_fmt=pixels if is_free else spec.pix_fmt
    )


def copies(rendition: Rendition, source: SourceInfo, inquiries: Inquiries) -> bool:
    """Return whether a rendition copies the video, or raise if it was told to and cannot.

    A survey reads the whole video, and so is asked for only if nothing else stands in the way.
    """
    spec = rendition.target.spec
    if spec.video == "encode" or (spec.video == AUTO and not _is_wanted(rendition, source)):
        return False
    obstacle = next(_obstacles(rendition, source, inquiries), None)
    if spec.video == AUTO:
        return obstacle is None and _streams_well(rendition, source, inquiries.survey)
    if obstacle:
        message = f"The video cannot be copied, as {obstacle}; leave out --video copy."
        raise MediaError(Reason.INVALID_OPTION, message)
    return True


def _is_wanted(rendition: Rendition, source: SourceInfo) -> bool:
    """Return whether a copy is what a caller would expect who has not asked for one.

    A copy must keep what encoding promises. The picture is stored as it is displayed, the videos of one job
    have the same key frames, and HDR metadata is kept even where the container has no place for it.
    """
    target, job = rendition.target, rendition.job
    is_alone = sum(each.kind is OutputKind.VIDEO for each in job.outputs) == 1
    names_kernel = target.spec.kernel != AUTO or target.spec.chroma_kernel is not None
    return (
        is_alone
        and not source.raw
        and not names_kernel
        and _is_stored_as_shown(target)
        and header_holds_all(rendition.side_data, rendition.carriage)
        and source.video.bitrate <= _ceiling(rendition, source) > 0
    )


def _streams_well(rendition: Rendition, source: SourceInfo, survey: Survey) -> bool:
    """Return whether the video's bitrate is moderate, and its key frames are as close as the output needs."""
    needed = rendition.key_interval
    has_key_frames = needed is None or survey.longest_group <= needed * _KEY_SLACK
    return has_key_frames and survey.bitrate <= _ceiling(rendition, source)


def _ceiling(rendition: Rendition, source: SourceInfo) -> int:
    width, height = rendition.target.size
    return ladder.ceiling(rendition.target, width * height, source.rates.nominal) or 0


def _is_stored_as_shown(target: Target) -> bool:
    source = target.source
    return source.orientation == UPRIGHT and source.aspect == 1 and not any(source.margins)


def _obstacles(rendition: Rendition, source: SourceInfo, inquiries: Inquiries) -> Iterator[str]:
    """Yield each reason why the video cannot be copied, as a clause. The cheapest checks come first."""
    yield from _in_options(rendition)
    yield from _in_picture(rendition, source)
    surveyed = inquiries.survey
    if surveyed.flaw:
        yield surveyed.flaw
    if rendition.pacing and surveyed.peak_rate > rendition.pacing.rate:
        yield "its frame rate would change"
    if rendition.tail_seconds(surveyed.last_duration, surveyed.linger):
        yield "its last frame would have to be repeated to stay on screen"
    if surveyed.has_private_data and rendition.job.hides_location(rendition.target.spec):
        yield "its frames hold private data, which may tell where it was taken"


def _in_options(rendition: Rendition) -> Iterator[str]:
    job, spec = rendition.job, rendition.target.spec
    needs_encoder = {
        "--size auto": rendition.rung,
        "--crf": spec.crf is not None,
        "--bitrate": spec.bitrate,
        "--preset": spec.preset,
        "--vmaf": spec.vmaf,
        "--max-file-size": spec.max_file_size,
        "--start": job.start,
        "--duration": job.duration or spec.excerpt_duration,
        "--keyframe-interval": job.keyframe_interval,
        "--low-latency": job.low_latency,
        "--live": job.is_live,
        "--source-siting": job.source_siting,
        f"--interlace {job.interlace}": job.interlace in ("force", "telecine"),
        "HLS of several sizes": spec.segmented and sum(each.segmented for each in job.outputs) > 1,
    }
    yield from (f"{option} needs an encoder" for option, given in needs_encoder.items() if given)


def _in_picture(rendition: Rendition, source: SourceInfo) -> Iterator[str]:
    target, video = rendition.target, source.description.video
    spec, layout = target.spec, target.layout
    if target.codec != source.video.codec:
        yield f"it is {source.video.codec} and would become {target.codec}"
    is_whole = layout.window == WHOLE and layout.picture == layout.frame and not spec.rotate % 360
    is_same_size = target.size == (video.display_width, video.display_height)
    if not (is_whole and (is_same_size or (spec.size == "100%" and target.source.aspect != 1))):
        yield "its size or shape would change"
    if not (_is_stored_as_shown(target) or rendition.container.sample_table):
        yield "it is displayed otherwise than it is stored, which only MP4 and MOV can state"
    if target.pixels != target.source.pixels:
        yield f"its pixel format would become {target.pixels.name}"
    if (video.hdr and target.tonemap) or (spec.colorspace and changes_colors(target)):
        yield "its colours would be converted"
    if video.interlaced and rendition.job.interlace == "deinterlace":
        yield "it would be deinterlaced"
    if rendition.pacing and rendition.pacing.mode != "guarded":
        yield "its frame rate would change"
    if any(each.index == source.video.index for each in rendition.tracks):
        yield "its captions would become subtitles"
    if target.codec == "h264" and source.video.profile not in _BROWSERS_H264 and spec.video == AUTO:
        yield "browsers do not play its profile"
