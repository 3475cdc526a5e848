"""Which part of a source lands where in an output frame. Sizes are (width, height)."""

import math
from dataclasses import dataclass
from fractions import Fraction

from framescale.engine import FrameFormat, Placement
from framescale.engine.arguments import MAX_SIDE
from framescale.engine.orientation import Window
from framescale.errors.reasons import Reason
from framescale.media.model.errors import MediaError
from framescale.media.model.pad_color import parse_color
from framescale.media.model.size import Size, parse_size
from framescale.media.model.spec import OutputSpec

Pair = tuple[int, int]
Extent = tuple[Fraction, Fraction]

_ZERO, _ONE = Fraction(0), Fraction(1)
WHOLE: Window = (_ZERO, _ZERO, _ONE, _ONE)


@dataclass(frozen=True)
class Layout:
    frame: Pair
    picture: Pair
    """The scaled picture, which is smaller than `frame` where there are bars."""
    offset: Pair = (0, 0)
    window: Window = WHOLE
    """x, y, width and height of the part of the source that is shown, as fractions of its sides."""

    def placement(self, source: FrameFormat, tilt: float, color: str | None) -> Placement:
        """The same in the source's stored pixels, as the engine takes it."""
        left, top, across, down = source.visible
        window = source.orientation.stored_window(self.window)
        x, y, width, height = (
            float(value * side) for value, side in zip(window, (across, down) * 2, strict=True)
        )
        crop = left + x, top + y, min(width, across - x), min(height, down - y)
        return Placement(crop, self.picture, self.offset, tilt, parse_color(color) if color else None)


def lay_out(spec: OutputSpec, source: Extent | Pair, step: Pair = (1, 1)) -> Layout:
    """Fit a source, measured as displayed, to the spec's size. Sides must be multiples of `step`."""
    whole = (Fraction(source[0]), Fraction(source[1]))
    window = _crop_window(spec.crop, whole)
    shown = (whole[0] * window[2], whole[1] * window[3])
    size = parse_size(spec.size)
    if size.width and size.height:
        layout = _fit_box(spec, (size.width, size.height), shown, window, step)
    else:
        picture = _keep_shape(size, shown, step, spec.no_upscale)
        layout = Layout(picture, picture, window=window)
    if max(layout.frame) > MAX_SIDE:
        raise MediaError(
            Reason.INVALID_SIZE,
            f"The output would be {layout.frame[0]}x{layout.frame[1]}; "
            f"each side must be at most {MAX_SIDE} pixels.",
        )
    return layout


def refit(spec: OutputSpec, first: Layout, before: Extent, now: Extent, step: Pair) -> Layout:
    """The layout, within the same frame, for a source whose size went from `before` to `now`."""
    change = (now[0] / now[1]) / (before[0] / before[1])
    size = parse_size(spec.size)
    fit = spec.fit if size.width and size.height else "contain"
    # A shape that differs by rounding alone would get slivers of bars.
    if fit == "stretch" or abs(change - 1) * min(first.picture) <= max(step):
        return first
    window = _crop_window(spec.crop, before)
    shown = (now[0] * window[2], now[1] * window[3])
    if fit == "cover":
        return Layout(first.frame, first.frame, window=_cover(first.frame, shown, window))
    return _centred(first.frame, _contain(first.frame, shown, step, no_upscale=False), window, step)


def _crop_window(crop: tuple[float, float, float, float] | None, source: Extent) -> Window:
    if crop is None:
        return WHOLE
    x, y, width, height = map(Fraction, crop)
    slack = Fraction(1, 2)  # Users see the displayed size rounded.
    if x + width > source[0] + slack or y + height > source[1] + slack:
        raise MediaError(
            Reason.INVALID_OPTION,
            f"The crop {','.join(f'{value:g}' for value in crop)} reaches outside the picture, "
            f"which is {round(source[0])}x{round(source[1])} as displayed.",
        )
    left, top = x / source[0], y / source[1]
    return left, top, min(width / source[0], 1 - left), min(height / source[1], 1 - top)


def _keep_shape(size: Size, shown: Extent, step: Pair, no_upscale: bool) -> Pair:
    given: list[int | None] = [size.width, size.height]
    if size.short_side:
        given[shown[0] >= shown[1]] = size.short_side
    factor = size.factor or next(side / extent for side, extent in zip(given, shown, strict=True) if side)
    if no_upscale and factor >= 1:
        return _at_most(shown, step)
    width, height = (
        side or _nearest(extent * factor, math.lcm(unit, size.multiple))
        for side, extent, unit in zip(given, shown, step, strict=True)
    )
    return _exact((width, height), step)


def _fit_box(spec: OutputSpec, box: Pair, shown: Extent, window: Window, step: Pair) -> Layout:
    if spec.fit == "contain":
        _exact(box, step)
        picture = _contain(box, shown, step, spec.no_upscale)
        return Layout(picture, picture, window=window)
    if spec.fit == "pad":
        return _centred(_exact(box, step), _contain(box, shown, step, spec.no_upscale), window, step)
    frame = _exact(box, step)
    if spec.fit == "cover":
        covering = _cover(box, shown, window)
        if spec.no_upscale and (box[0] > shown[0] or box[1] > shown[1]):
            frame = _at_most((shown[0] * covering[2] / window[2], shown[1] * covering[3] / window[3]), step)
        return Layout(frame, frame, window=covering)
    if spec.no_upscale:
        largest = _at_most(shown, step)
        frame = (min(frame[0], largest[0]), min(frame[1], largest[1]))
    return Layout(frame, frame, window=window)


def _contain(box: Pair, shown: Extent, step: Pair, no_upscale: bool) -> Pair:
    factor = min(box[0] / shown[0], box[1] / shown[1])
    if no_upscale and factor >= 1:
        return _at_most(shown, step)
    return _nearest(shown[0] * factor, step[0]), _nearest(shown[1] * factor, step[1])


def _cover(box: Pair, shown: Extent, window: Window) -> Window:
    factor = max(box[0] / shown[0], box[1] / shown[1])
    x, y, width, height = window
    kept_width, kept_height = width * box[0] / (shown[0] * factor), height * box[1] / (shown[1] * factor)
    return x + (width - kept_width) / 2, y + (height - kept_height) / 2, kept_width, kept_height


def _centred(frame: Pair, picture: Pair, window: Window, step: Pair) -> Layout:
    left, top = (
        (outer - inner) // (2 * unit) * unit for outer, inner, unit in zip(frame, picture, step, strict=True)
    )
    return Layout(frame, picture, (left, top), window)


def _nearest(length: Fraction, unit: int) -> int:
    return max(1, math.floor(length / unit + Fraction(1, 2))) * unit


def _at_most(extent: Extent, step: Pair) -> Pair:
    width, height = (max(1, round(side) // unit) * unit for side, unit in zip(extent, step, strict=True))
    return width, height


def _exact(size: Pair, step: Pair) -> Pair:
    if size[0] % step[0] == 0 and size[1] % step[1] == 0:
        return size
    below = _at_most((Fraction(size[0]), Fraction(size[1])), step)
    above = tuple(-(-side // unit) * unit for side, unit in zip(size, step, strict=True))
    nearest = " or ".join(f"{width}x{height}" for width, height in dict.fromkeys((below, above)))
    raise MediaError(
        Reason.INVALID_SIZE,
        f"This codec and pixel format cannot hold {size[0]}x{size[1]}; "
        f"the nearest size that works is {nearest}.",
    )
