"""Deciding what stills, sprite sheets and animations will be."""

import math
from dataclasses import dataclass, replace

from framescale.catalog.pictures import PICTURE_FORMATS, OutputKind, PictureFormat
from framescale.engine import PIXEL_FORMATS, FrameFormat
from framescale.errors import Reason
from framescale.media.model.errors import MediaError
from framescale.media.model.limits import Limits
from framescale.media.model.source_info import Inquiries
from framescale.media.model.spec import OutputSpec
from framescale.media.plan.geometry import Layout, Pair
from framescale.media.plan.outputs import PlannedOutput
from framescale.media.plan.target import Target, as_displayed, raw_target

_GAUGE_SIZE = (48, 48)
_SHEET_SIDE, _MOST_ACROSS = 4096, 10
_PREVIEW_INTERVALS, _ENOUGH_PREVIEWS, _OPEN_ENDED_INTERVAL = (1.0, 2.0, 5.0, 10.0), 200, 2.0
_FEWEST_PREVIEWS, _KEY_SLACK = 12, 0.85


@dataclass(frozen=True, kw_only=True)
class Pictures(PlannedOutput):
    length: float | None
    """The seconds that they are taken from, as far as the container states it."""
    every: float | None
    """Seconds between stills or tiles, if they come at a steady pace."""
    grid: Pair
    """The columns and rows of a sheet."""
    plays: int
    """How many times an animation is to be shown; 0 means for ever."""
    location: tuple[float, float] | None
    """The latitude and longitude that each picture is to state."""

    @property
    def format(self) -> PictureFormat:
        return PICTURE_FORMATS[self.target.spec.format]

    @property
    def is_poster(self) -> bool:
        spec = self.target.spec
        return spec.kind is OutputKind.STILLS and not (spec.at or spec.count or spec.every)

    @property
    def gauge(self) -> Target:
        """A thumbnail of the picture, by which to judge whether a frame will do as a poster."""
        whole, pixels = self.target, PIXEL_FORMATS["rgb24"]
        layout = Layout(_GAUGE_SIZE, _GAUGE_SIZE, window=whole.layout.window)
        spec = replace(whole.spec, size="{}x{}".format(*_GAUGE_SIZE), fit="stretch", kernel="bilinear")
        return replace(whole, size=_GAUGE_SIZE, pixels=pixels, layout=layout, spec=spec)


def picture_target(spec: OutputSpec, source: FrameFormat, *, alpha: bool = False) -> Target:
    """In sRGB. Browsers show BT.709's code values as sRGB, so those stay, and a poster matches its video."""
    pixels = PIXEL_FORMATS["bgra" if spec.kind is OutputKind.ANIMATION else "rgba" if alpha else "rgb24"]
    color = as_displayed(source, pixels)
    target = raw_target(replace(spec, colorspace="bt709"), source, pixels)
    format = PICTURE_FORMATS[spec.format]
    if max(target.size) > format.longest_side:
        message = f"The format {format.name} holds sides of at most {format.longest_side} pixels."
        raise MediaError(Reason.INVALID_SIZE, message)
    return replace(target, codec=format.codec, color=color, tonemap=source.is_hdr, of_video=True)


def interval(spec: OutputSpec, length: float | None, inquiries: Inquiries) -> float | None:
    """Return the seconds between stills or tiles, if they come at a steady pace.

    By default a long video gets no more tiles than it has key frames, which are far quicker to decode.
    """
    if spec.every or spec.count or spec.kind is not OutputKind.SHEETS:
        return spec.every
    if length is None:
        return _OPEN_ENDED_INTERVAL
    least = max(length / _ENOUGH_PREVIEWS, _PREVIEW_INTERVALS[0])
    *closer, widest = (each for each in _PREVIEW_INTERVALS if each <= max(length / _FEWEST_PREVIEWS, least))
    if closer:
        least = max(least, _KEY_SLACK * inquiries.key_distance)
    return next((each for each in closer if each >= least), widest)


def sheet_grid(target: Target, limits: Limits) -> Pair:
    spec, (width, height) = target.spec, target.size
    if spec.kind is not OutputKind.SHEETS:
        return 1, 1
    room = min(_SHEET_SIDE, math.isqrt(limits.max_sheet_pixels or _SHEET_SIDE**2))
    columns, rows = spec.columns_and_rows or (min(max(room // side, 1), _MOST_ACROSS) for side in target.size)
    subject = f"A sheet of {columns}x{rows} tiles would be {columns * width}x{rows * height}"
    limits.check("max_sheet_pixels", columns * width * rows * height, subject)
    if max(columns * width, rows * height) > (longest := PICTURE_FORMATS[spec.format].longest_side):
        message = f"{subject}, and a side is at most {longest}; give a smaller --tile or --size."
        raise MediaError(Reason.INVALID_SIZE, message)
    return columns, rows


def expected_stills(pictures: Pictures) -> int:
    """As many as are certain."""
    spec = pictures.target.spec
    if spec.kind is OutputKind.ANIMATION:
        return 0
    return len(spec.at) or spec.count or max(int((pictures.length or 0) / (pictures.every or math.inf)), 1)
