"""Deciding what the picture of an output will be. Nothing here reads or writes video."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from framescale import engine
from framescale.catalog.codecs import CODECS
from framescale.catalog.containers import FORMATS
from framescale.engine import PIXEL_FORMATS, Color, FrameFormat, PixelFormat
from framescale.engine.color.transfers import TRANSFERS
from framescale.engine.frame_format import HDR_TRANSFERS, SRGB, UNKNOWN, implied_matrix
from framescale.engine.orientation import UPRIGHT
from framescale.errors.reasons import Reason
from framescale.media.model.errors import MediaError
from framescale.media.model.limits import Limits
from framescale.media.model.spec import OutputSpec
from framescale.media.plan.geometry import Extent, Layout, Pair, lay_out, refit

_TAKE_ODD_SIZES = ("vp9", "ffv1", "rawvideo")
_SMALLEST_SIDE = {"hevc": 16, "av1": 4}
_USUAL_PRIMARIES = ("bt709", "smpte170m", "smpte240m", "bt470bg", "ebu3213")
SDR = Color("tv", "bt709", "bt709", "bt709")


@dataclass(frozen=True, kw_only=True)
class Target(FrameFormat):
    """The format of an output's frames, and how the source's are fitted to it."""

    spec: OutputSpec
    """With its crop moved to where the quarter turns put it."""
    source: FrameFormat
    """The first frame's."""
    codec: str
    """Empty for frames that are not encoded."""
    layout: Layout
    step: Pair
    tonemap: bool = False
    of_video: bool = True
    """The source is a video, and not a caller's raw frames."""

    @property
    def tilt(self) -> float:
        """The rotation, if it is not a number of quarter turns."""
        return self.spec.rotate if self.spec.rotate % 90 else 0.0

    @property
    def prores_profile(self) -> str:
        """Only the two 4444 profiles hold alpha and 4:4:4, and they hold nothing else."""
        full = self.pixels.subsampling == (1, 1)
        if self.spec.preset and self.spec.preset.startswith("4444") == full:
            return self.spec.preset
        return "4444" if full else "hq"

    def layout_for(self, source: FrameFormat) -> Layout:
        """For frames in the format `source`, which may have changed since the first."""
        before, now = turned_size(self.spec, self.source), turned_size(self.spec, source)
        return self.layout if now == before else refit(self.spec, self.layout, before, now, self.step)

    def bars(self, margins: tuple[int, ...]) -> tuple[int, ...]:
        """Return the thickness of the output's black bars at the left, top, right and bottom, in pixels.

        `margins` are those of the source as it is stored.
        """
        source, layout = self.source, self.layout
        if self.tilt:
            return 0, 0, 0, 0
        orientation = source.orientation.turned(quarter_turns(self.spec))
        crop = layout.placement(replace(source, orientation=orientation), 0, None).crop
        x, y, width, height = crop or (0, 0, *source.size)
        left, top, right, bottom = margins
        across = (left - x) / width, (right - source.size[0] + x + width) / width
        down = (top - y) / height, (bottom - source.size[1] + y + height) / height
        shares, flips = orientation.sides((across, down)), (orientation.flip_x, orientation.flip_y)
        before, after = [], []
        for axis in (0, 1):
            picture, offset = layout.picture[axis], layout.offset[axis]
            first, last = (
                round(min(max(each, 0), 1) * picture) for each in shares[axis][:: -1 if flips[axis] else 1]
            )
            before.append(offset + first)
            after.append(layout.frame[axis] - offset - picture + last)
        return *before, *after

    def converter(self, source: FrameFormat, limits: Limits) -> "engine.Converter":
        first, layout = self.source, self.layout_for(source)
        orientation = source.orientation.turned(quarter_turns(self.spec))
        source = replace(_tagged_like(first, source), orientation=orientation, peak_nits=first.peak_nits)
        target = _tagged_like(first, self)
        if self.spec.colorspace:
            source = replace(source, color=assumed_color(source))
        elif source.is_hdr and not first.is_hdr:  # Untagged video is SDR, so HDR that follows is tone-mapped.
            target = replace(target, color=assumed_color(target))
        # Raw frames that lose their alpha keep their colours, as they do with `Scaler`.
        filtering = self.spec.filtering(
            max_taps=limits.max_taps, reserve=limits.budget.reserve_memory, flatten_alpha=self.of_video
        )
        try:
            placement = layout.placement(source, self.tilt, self.spec.pad_color)
            return engine.Converter(source, target, filtering, placement)
        except engine.TooManyTaps as error:
            raise limits.exceeded("max_taps", "This kernel and size weigh too many samples") from error
        except ValueError as error:
            of_input = self.of_video and isinstance(
                error, engine.UnsupportedColor
            )  # Raw frames state theirs.
            reason = Reason.UNSUPPORTED_INPUT if of_input else Reason.INVALID_OPTION
            raise MediaError(reason, str(error)) from error


def assumed_color(source: FrameFormat) -> Color:
    """With the missing tags filled in: by what the others imply, or else as BT.709."""
    color, wide = source.color, source.is_hdr or source.matrix.startswith("bt2020")
    return Color(
        "pc" if source.full_range else "tv",
        source.matrix,
        ("bt2020" if wide else SDR.primaries) if color.primaries == UNKNOWN else color.primaries,
        SDR.transfer if color.transfer == UNKNOWN else color.transfer,
    )


def _tagged_like(first: FrameFormat, other: FrameFormat) -> FrameFormat:
    """Untagged video keeps the matrix that it began with, whatever its size becomes."""
    if other.color.matrix != UNKNOWN or first.matrix == "gbr":
        return other
    return replace(other, color=replace(other.color, matrix=first.matrix))


def quarter_turns(spec: OutputSpec) -> int:
    return 0 if spec.rotate % 90 else int(spec.rotate // 90) % 4


def raw_target(spec: OutputSpec, source: FrameFormat, pixels: PixelFormat) -> Target:
    """For frames that stay raw, in the source's colours."""
    step = pixels.subsampling[0], pixels.subsampling[1] * (1 + source.interlaced)
    spec, shown = _with_turned_crop(spec, source), turned_size(spec, source)
    try:
        layout = lay_out(spec, shown, step)
    except MediaError:
        # No encoder insists on even sides here, so odd ones that were asked for are given.
        layout = lay_out(spec, shown)
        left, top = (edge // unit * unit for edge, unit in zip(layout.offset, step, strict=True))
        layout = replace(layout, offset=(left, top))
    kept: dict[str, Any] = {"color": source.color, "siting": source.siting, "interlaced": source.interlaced}
    kept |= {"codec": "", "of_video": False}
    return Target(layout.frame, pixels, spec=spec, source=source, layout=layout, step=step, **kept)


def choose_target(
    spec: OutputSpec, source: FrameFormat, *, tonemap: bool = False, fields: bool = False
) -> Target:
    # A profile that the output cannot hold is applied.
    applies_profile = source.profile and "colr" not in FORMATS[spec.format].video_boxes
    as_browsers_do = bool(spec.web or applies_profile) and spec.colorspace is None
    spec = replace(spec, colorspace="bt709") if as_browsers_do else spec
    hdr, tonemap = source.is_hdr, tonemap or spec.colorspace is not None
    keeps_hdr = hdr and not tonemap
    codec = _codec(spec, keeps_hdr)
    spec.check_codec(codec)
    pixels = PIXEL_FORMATS[spec.pix_fmt or _pix_fmt(spec, codec, source.pixels, keeps_hdr)]
    if keeps_hdr and pixels.depth == 8 < source.pixels.depth:
        raise MediaError(
            Reason.HDR_NEEDS_TONEMAP,
            f"The video is HDR, for which {codec} in {pixels.name} has too few bits; "
            "add --tonemap, or use hevc or av1 with 10 bits.",
        )
    if pixels.has_alpha and codec not in FORMATS[spec.format].alpha_codecs:
        raise MediaError(
            Reason.INCOMPATIBLE_CODEC,
            f"The {spec.format} format cannot hold {codec} with alpha; use webm or mkv.",
        )
    spec = _with_turned_crop(spec, source)
    layout, step = _layout(spec, turned_size(spec, source), codec, pixels, fields)
    if spec.colorspace:
        color = (as_displayed if as_browsers_do else bt709)(source, pixels)
    else:
        color = _fitted(kept_color(source, pixels, layout.frame, hdr and tonemap), source, codec)
    return Target(
        layout.frame,
        pixels,
        spec=spec,
        source=source,
        codec=codec,
        color=color,
        siting=_siting(source, codec, keeps_hdr),
        layout=layout,
        step=step,
        tonemap=tonemap,
        interlaced=fields,
    )


def _codec(spec: OutputSpec, hdr: bool) -> str:
    container = FORMATS[spec.format]
    usual = (hdr and container.hdr_codec) or container.codecs[0]
    if spec.codec or spec.pix_fmt is None or spec.pix_fmt in CODECS[usual].pix_fmts:
        return spec.codec or usual
    return spec.codecs_for(spec.pix_fmt)[0]


def _pix_fmt(spec: OutputSpec, codec: str, source: PixelFormat, hdr: bool) -> str:
    alpha = source.has_alpha and codec in FORMATS[spec.format].alpha_codecs
    if codec == "ffv1":
        return min(CODECS[codec].pix_fmts, key=lambda name: _distance(source, PIXEL_FORMATS[name]))
    if codec == "prores":
        full = spec.preset in ("4444", "4444xq")
        if alpha and (full or spec.preset is None):
            return "yuva444p10le"
        return "yuv444p10le" if full else "yuv422p10le"
    if hdr and "yuv420p10le" in CODECS[codec].pix_fmts:
        return "yuv420p10le"
    return "yuva420p" if alpha else "yuv420p"


def _distance(source: PixelFormat, other: PixelFormat) -> tuple[int, ...]:
    """Orders formats by what they would lose, and then by what they would waste."""
    coarser = any(ours < theirs for ours, theirs in zip(source.subsampling, other.subsampling, strict=True))
    return (
        source.has_alpha != other.has_alpha,
        source.family != other.family,
        coarser,
        other.depth < source.depth,
        source.subsampling != other.subsampling,
        abs(other.depth - source.depth),
    )


def turned_size(spec: OutputSpec, source: FrameFormat) -> Extent:
    return UPRIGHT.turned(quarter_turns(spec)).sides(source.display_size)


def _with_turned_crop(spec: OutputSpec, source: FrameFormat) -> OutputSpec:
    if spec.crop is None or not quarter_turns(spec):
        return spec
    # This refuses a bad crop while it still has the user's numbers.
    lay_out(replace(spec, size="2x2", fit="stretch"), source.display_size)
    (x, y, width, height), (across, down) = spec.crop, map(float, source.display_size)
    for _ in range(quarter_turns(spec)):
        x, y, width, height, across, down = max(down - y - height, 0), x, height, width, down, across
    return replace(spec, crop=(x, y, width, height))


def _layout(
    spec: OutputSpec, shown: Extent, codec: str, pixels: PixelFormat, fields: bool
) -> tuple[Layout, Pair]:
    across, down = pixels.subsampling
    step = (1, 1) if codec in _TAKE_ODD_SIZES and not fields else (across, down * (1 + fields))
    layout = lay_out(spec, shown, step)
    if codec == "rawvideo" and not fields and tuple(map(Fraction, layout.frame)) != shown:
        with suppress(MediaError):  # An encoder may read it, so only a side that was asked for stays odd.
            layout, step = lay_out(spec, shown, (across, down)), (across, down)
    if layout.frame[0] % across == layout.frame[1] % down == 0 and layout.picture != layout.frame:
        step = (across, max(down, step[1]))  # A bar should not share chroma with the picture.
        layout = lay_out(spec, shown, step)
    smallest = _SMALLEST_SIDE.get(codec, 1)
    if min(layout.frame) < smallest:
        width, height = layout.frame
        raise MediaError(
            Reason.INVALID_SIZE,
            f"The codec {codec} cannot hold {width}x{height}; "
            f"the nearest size that works is {max(width, smallest)}x{max(height, smallest)}.",
        )
    return layout, step


def bt709(source: FrameFormat, pixels: PixelFormat) -> Color:
    """YUV gets the standard's limited range. Readers take gray for full range, so that is not narrowed."""
    if pixels.family == "rgb":
        return replace(SDR, range="pc", matrix="gbr")
    return replace(SDR, range="pc") if pixels.family == "gray" and source.full_range else SDR


def as_displayed(source: FrameFormat, pixels: PixelFormat) -> Color:
    """Return the colours for a browser: those of BT.709 or sRGB, which differ only in their transfer.

    Browsers show the code values of both in the same way. So neither is converted to the other, and any
    other SDR transfer becomes sRGB's.
    """
    is_usual = TRANSFERS.get(assumed_color(source).transfer) is TRANSFERS[SDR.transfer] and not source.profile
    return replace(bt709(source, pixels), transfer=SDR.transfer if is_usual or source.is_hdr else SRGB)


def has_wide_gamut(source: FrameFormat) -> bool:
    """Return whether a source's colours are plainly wrong if they are shown as sRGB."""
    return bool(source.profile) or assumed_color(source).primaries not in _USUAL_PRIMARIES


def changes_colors(target: Target) -> bool:
    """Return whether converting to a target's colour space changes any sample."""
    before = replace(assumed_color(target.source), range=target.color.range)
    narrowed = target.source.full_range and not target.full_range
    return narrowed or before != target.color or bool(target.source.profile)


def kept_color(source: FrameFormat, pixels: PixelFormat, size: Pair, tonemap: bool) -> Color:
    color = SDR if tonemap else source.color
    if pixels.family == "rgb":
        return replace(color, range="pc", matrix="gbr")
    if color.matrix == "gbr":
        primaries = assumed_color(source).primaries
        return Color(
            "pc" if pixels.family == "gray" else "tv",
            "bt2020nc" if primaries == "bt2020" else "bt709",
            primaries,
            SRGB if color.transfer == UNKNOWN else color.transfer,
        )
    if color.matrix == UNKNOWN and source.pixels.family == "yuv":
        implied = source.matrix
        if (implied == "bt709") != (implied_matrix(size) == "bt709") or implied == "bt2020nc":
            return replace(color, matrix=implied)
    return color


def _fitted(color: Color, source: FrameFormat, codec: str) -> Color:
    """The colour that players will assume where the codec has no tag for it."""
    if codec == "prores" and color.range == "pc":
        return replace(color, range="tv")
    if codec == "rawvideo" and source.color.matrix == "gbr" and color.transfer not in HDR_TRANSFERS:
        return replace(color, matrix="smpte170m")
    return color


def _siting(source: FrameFormat, codec: str, hdr: bool) -> str:
    """The output's chroma siting: mostly `left`, which many players assume whatever the tag says."""
    if codec == "ffv1" and source.siting in ("center", "topleft"):
        return source.siting
    return "topleft" if hdr and source.siting == "topleft" and codec != "rawvideo" else "left"
