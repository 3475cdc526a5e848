"""A plan as the caller is told of it: what each output will be, and what is lost on the way."""

from collections.abc import Iterator, Mapping, Sequence

from framescale.catalog.codecs import CODECS
from framescale.engine import PIXEL_FORMATS, PixelFormat
from framescale.engine.color import same_matrix
from framescale.engine.frame_format import UNKNOWN
from framescale.media.model.events import Description, OutputPlan, VideoInfo
from framescale.media.model.size import parse_size
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.model.warnings import WarningCode, too_fast
from framescale.media.plan import side_data
from framescale.media.plan.color_profile import by_profile
from framescale.media.plan.geometry import WHOLE
from framescale.media.plan.outputs import PlannedOutput
from framescale.media.plan.pacing import Pacing
from framescale.media.plan.renditions import Rendition
from framescale.media.plan.target import Target, changes_colors, has_wide_gamut, quarter_turns, turned_size

Losses = Iterator[tuple[WarningCode, str]]

_UNLIKELY_SIDE, _UNLIKELY_BITRATE = 8, 20_000


def output_plan(output: PlannedOutput, source: Description, deinterlace: bool) -> OutputPlan:
    target = output.target
    steps = (*_timing_steps(output, source, deinterlace), *_steps(target, source))
    return OutputPlan(
        **output.summary(),
        color=target.color,
        siting=target.siting,
        steps=("copy the video as it is",) if output.video_copied else steps,
        tracks=output.tracks,
    )


def of_job(
    job: JobSpec, source: SourceInfo, videos: Sequence[Rendition], twins: Mapping[int, Rendition]
) -> Losses:
    """`twins` has, by index, the videos that come out the same as another."""
    for output in job.outputs:
        yield from _unlikely(output)
    yield from of_profile(source)
    for twin in {each.index: each for each in twins.values()}.values():
        alike = (each for each in videos if twins.get(each.index, each) is twin)
        *sizes, last = (each.rung or each.target.spec.size for each in alike)
        fate = ", which the playlist lists once" * twin.container.segmented
        size = "{}x{}".format(*twin.target.size)
        yield WarningCode.SIZE_REPEATED, f"The sizes {', '.join(sizes)} and {last} each give {size}{fate}."


def of_pacing(pacing: Pacing | None) -> Losses:
    if pacing and pacing.implied and pacing.mode == "thinned":
        yield too_fast(pacing.rate)


def _unlikely(spec: OutputSpec) -> Losses:
    """Values that have a meaning, but probably not the one that was meant."""
    size = None if spec.is_ladder else parse_size(spec.size)
    side = size and bool(size.width) != bool(size.height) and (size.width or size.height)
    if size and side and side <= _UNLIKELY_SIDE and ":" not in spec.size:
        which, pixels = "width" if size.width else "height", f"{side} pixel{'s' * (side > 1)}"
        message = f"The size {spec.size.strip()} is a {which} of {pixels}; for a factor, write {side}00%."
        yield WarningCode.OPTION_UNLIKELY, message
    if spec.bitrate and spec.bitrate <= _UNLIKELY_BITRATE:
        message = f"The bitrate {spec.bitrate} is in bits per second; for kilobits, write {spec.bitrate}k."
        yield WarningCode.OPTION_UNLIKELY, message


def of_profile(source: SourceInfo) -> Losses:
    profile = source.side_data.get(side_data.PROFILE)
    if profile and by_profile(source.format.color, profile) is None:
        message = "The video's ICC profile is of a kind that cannot be applied; only MP4 and MOV keep it."
        yield WarningCode.DATA_DROPPED, message


def _lost_side_data(rendition: Rendition, source: SourceInfo) -> Losses:
    """Yield a warning for each kind of side data that an output loses.

    Frames given to `write_video` bring only the kinds that hold for the whole video.
    """
    data, output = rendition.side_data, rendition.carriage
    as_text = any(each.index == source.description.video_index for each in rendition.tracks)
    apart = side_data.OF_FRAMES if source.raw else {side_data.CAPTIONS} if as_text else set()
    yield from side_data.losses({name: data[name] for name in data.keys() - apart}, output)
    for kind in side_data.true_kinds(data, output) if source.raw else ():
        if kind.of_frame and kind.warning:
            yield kind.warning, f"The {kind.noun} of these frames could not be kept; scale the file itself."


def changes(rendition: Rendition, info: SourceInfo) -> Losses:
    target, source, video = rendition.target, info.description, info.description.video
    before, after = target.source.pixels, target.pixels
    yield from _lost_side_data(rendition, info)
    if info.raw:
        yield from _rounded(target)
    if video.hdr and target.tonemap:
        yield tone_mapped(video)
    elif info.raw:
        yield from _reduced_frames(target)
    elif target.spec.pix_fmt is None and (
        after.depth < before.depth
        or (_coarser(before, after) and before.family != "gray" and not _has_palette(source))
    ):
        yield (
            WarningCode.PIXEL_FORMAT_REDUCED,
            f"The pixel format {video.pix_fmt} became {after.name}; --pix-fmt keeps more.",
        )
    if not video.hdr:
        yield from _of_colors(target)
    if not rendition.container.color_tags:
        yield from _untagged(target, video)
    if target.interlaced and target.codec in ("hevc", "av1", "vp9"):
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


def tone_mapped(video: VideoInfo) -> tuple[WarningCode, str]:
    return WarningCode.TONE_MAPPED, f"The {str(video.hdr).upper()} picture was tone-mapped to BT.709 SDR."


def _coarser(before: PixelFormat, after: PixelFormat) -> bool:
    return any(old < new for old, new in zip(before.subsampling, after.subsampling, strict=True))


def _rounded(target: Target) -> Losses:
    """Raw frames keep their size unless told otherwise, so nobody has asked for the change."""
    sides = zip(turned_size(target.spec, target.source), target.layout.window[2:], strict=True)
    own = tuple(round(side * part) for side, part in sides)
    if target.spec.size == "100%" and own != target.size:
        yield (
            WarningCode.SIZE_ROUNDED,
            f"The frames were scaled from {own[0]}x{own[1]} to {target.size[0]}x{target.size[1]}, "
            f"as {target.codec} in {target.pixels.name} cannot hold their size.",
        )


def _reduced_frames(target: Target) -> Losses:
    """Arrays are RGB or floats for want of anything else, so nobody expects video to keep that."""
    before, after = target.source.pixels, target.pixels

    def losses(pixels: PixelFormat) -> tuple[int, bool]:
        bits = 0 if before.is_float else max(before.depth - pixels.depth, 0)
        return bits, before.family == "yuv" and _coarser(before, pixels)

    if target.spec.pix_fmt is None and any(losses(after)):
        held = (PIXEL_FORMATS[name] for name in CODECS[target.codec].pix_fmts)
        alike = (each for each in held if (each.family, each.has_alpha) == (after.family, after.has_alpha))
        best = min(alike, key=losses)
        advice = f"; the pix_fmt {best.name} keeps more" * (losses(best) < losses(after))
        yield WarningCode.PIXEL_FORMAT_REDUCED, f"The pixel format {before.name} became {after.name}{advice}."


def _of_colors(target: Target) -> Losses:
    source = target.source
    if target.spec.colorspace and has_wide_gamut(source):
        message = "The colours were converted to those of BT.709, which lacks the source's most vivid ones."
        yield WarningCode.COLOR_CONVERTED, message
    is_guess = source.pixels.family == "yuv" and source.color.matrix == UNKNOWN != target.color.matrix
    if is_guess and not (target.spec.colorspace and source.matrix == target.matrix):
        message = f"The input does not state its colour matrix, which was taken to be {source.matrix}."
        yield WarningCode.COLOR_ASSUMED, message


def _has_palette(source: Description) -> bool:
    """Nobody expects video to keep the format of a GIF, which FFmpeg decodes to RGB."""
    return source.video.pix_fmt == "pal8" or source.streams[source.video_index].codec == "gif"


def _untagged(target: Target, video: VideoInfo) -> Losses:
    """Y4M has no colour tags but the range, and FFmpeg takes it for BT.601."""
    matrix, name = target.color.matrix, target.spec.format
    if video.hdr and not target.tonemap:
        yield WarningCode.HDR_METADATA_DROPPED, f"The HDR tags were left out, as {name} cannot hold them."
    elif matrix != UNKNOWN and target.pixels.family == "yuv" and not same_matrix(matrix, "smpte170m"):
        message = f"The colour matrix is {matrix}, which {name} cannot state; tell that to whatever reads it."
        yield WarningCode.COLOR_TAGS_DROPPED, message


def _timing_steps(output: PlannedOutput, source: Description, deinterlace: bool) -> Iterator[str]:
    if output.job.interlace == "telecine":
        yield "restore the film's frames"
    elif source.video.interlaced and deinterlace:
        yield "deinterlace"
    pacing = output.pacing
    changes_nothing = pacing and pacing.implied and pacing.rate == source.video.frame_rate
    if pacing and pacing.mode != "guarded" and not changes_nothing:
        yield f"{'resample' if pacing.mode == 'constant' else 'thin'} to {float(pacing.rate):.5g} fps"


def _steps(target: Target, source: Description) -> Iterator[str]:
    video, layout = source.video, target.layout
    orientation = target.source.orientation.turned(quarter_turns(target.spec))
    if orientation.mirrored:
        yield "mirror"
    if orientation.degrees:
        yield f"turn {orientation.degrees} degrees clockwise"
    if layout.window != WHOLE:
        yield "crop"
    what = "each field " if target.interlaced else ""
    yield f"scale {what}to {layout.picture[0]}x{layout.picture[1]} with {target.spec.named_kernel}"
    if video.hdr and target.tonemap:
        yield "tone-map to BT.709"
    elif target.spec.colorspace and changes_colors(target):
        yield "convert colours to BT.709"
    if video.has_alpha and not target.pixels.has_alpha:
        yield "flatten onto black"
    if target.pixels != target.source.pixels:
        yield f"convert to {target.pixels.name}"
    if target.tilt:
        yield f"rotate {target.tilt:g} degrees clockwise"
    if layout.picture != layout.frame:
        yield f"pad to {layout.frame[0]}x{layout.frame[1]}"
