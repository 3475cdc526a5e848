"""Deciding what the frames of a reading will be."""

import math
from dataclasses import replace

from framescale.engine import FrameFormat, pixel_format
from framescale.engine.frame_format import UNKNOWN
from framescale.media.model.hdr import light_levels
from framescale.media.model.limits import Limits
from framescale.media.model.read_spec import Affine, ReadSpec
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.warnings import FLATTENED, Warnings
from framescale.media.plan import report
from framescale.media.plan.planner import check_dolby_vision
from framescale.media.plan.target import (
    Target,
    as_displayed,
    bt709,
    has_wide_gamut,
    kept_color,
    quarter_turns,
    raw_target,
)


def plan_reading(spec: ReadSpec, source: SourceInfo, limits: Limits, warnings: Warnings) -> Target:
    check_dolby_vision(source.dolby_vision)
    first = replace(source.format, peak_nits=light_levels(source.side_data).peak)
    output, pixels = spec.job.outputs[0], pixel_format(spec.pix_fmt)
    target = raw_target(output, first, pixels)
    width, height = target.size
    limits.check("max_output_pixels", width * height, f"The frames would be {width}x{height}")
    is_stored = pixels == first.pixels  # Then the caller gets the stored values.
    asked = spec.job.tonemap or output.colorspace is not None
    tonemap = first.is_hdr and (asked or (pixels.depth == 8 and not is_stored))
    if output.colorspace:
        color = bt709(first, pixels)
    elif pixels.family == "rgb" and has_wide_gamut(first) and not first.is_hdr:
        color = as_displayed(first, pixels)
        target = replace(target, spec=replace(target.spec, colorspace="bt709"))
    else:
        color = kept_color(first, pixels, target.size, tonemap)
    # Programs take 0 for black in gray.
    if (pixels.family == "gray" and not is_stored) or pixels.name.startswith("yuvj"):
        color = replace(color, range="pc")
    if color.matrix == UNKNOWN:
        color = replace(color, matrix=first.matrix)
    target = replace(target, color=color, tonemap=tonemap, of_video=True)
    if tonemap:
        warnings.warn(*report.tone_mapped(source.description.video))
    if source.transparent and not pixels.has_alpha:
        warnings.warn(*FLATTENED)
    for warning in report.of_profile(source):
        warnings.warn(*warning)
    return target


def expected_frames(spec: ReadSpec, source: SourceInfo) -> int | None:
    if spec.at or spec.count:
        return spec.count or len(spec.at)
    stated, rates = source.description, source.rates
    if rates.complete and len(rates.times):
        length = float(rates.times[-1] + 1 / rates.mean)
    else:
        length = stated.duration or math.inf
    length = min(max(length - (spec.start or 0), 0), spec.duration or math.inf)
    return None if length == math.inf else max(round(length * (spec.fps or rates.mean)), 1)


def to_source(target: Target, source: FrameFormat) -> Affine:
    """From a point of the target to the same point of a frame of `source`, as displayed."""
    layout = target.layout_for(source)
    (frame_width, frame_height), (width, height) = layout.frame, layout.picture
    left, top, across, down = map(float, layout.window)
    shown_width, shown_height = map(float, source.display_size)
    cos, sin = math.cos(math.radians(target.tilt)), math.sin(math.radians(target.tilt))

    def moved(x: float, y: float) -> tuple[float, float]:
        if target.tilt:
            x, y = x - frame_width / 2, y - frame_height / 2
            x, y = x * cos + y * sin + width / 2, y * cos - x * sin + height / 2
        else:
            x, y = x - layout.offset[0], y - layout.offset[1]
        x, y = left + across * x / width, top + down * y / height
        for _ in range(quarter_turns(target.spec)):
            x, y = y, 1 - x
        return x * shown_width, y * shown_height

    (x, y), (ax, ay), (bx, by) = moved(0, 0), moved(width, 0), moved(0, height)
    return (ax - x) / width, (bx - x) / height, x, (ay - y) / width, (by - y) / height, y
