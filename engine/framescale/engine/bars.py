"""The colour around a picture that does not fill its frame, as code values."""

from dataclasses import replace

import numpy as np

from framescale.engine.backends import Backend
from framescale.engine.filter_options import Filtering
from framescale.engine.formats import PIXEL_FORMATS
from framescale.engine.frame_format import UNKNOWN, Color, FrameFormat
from framescale.engine.geometry import Rgba
from framescale.engine.levels import levels_of
from framescale.engine.resampler import Resampler

_SWATCH = 4, 4


def bar_codes(
    color: Rgba | None, source: FrameFormat, target: FrameFormat, backend: Backend
) -> dict[str, float]:
    """For each component. In HDR the colour is taken for BT.709's, so that white does not dazzle."""
    pixels = target.pixels
    if color is None:
        return {name: levels_of(pixels, name, target.full_range)[0] for name in "".join(pixels.planes)}
    if len(color) != 4 or not all(0 <= value <= 1 for value in color):
        raise ValueError(f"The bars' color is {color}; give red, green, blue and alpha from 0 to 1.")
    target = replace(target, size=_SWATCH, color=_true_color(source, target), interlaced=False)
    tags = Color(primaries="bt709", transfer="bt709") if target.is_hdr else Color()
    swatch = FrameFormat(_SWATCH, PIXEL_FORMATS["rgbaf32le"], color=tags)
    planes = tuple(np.empty(shape, pixels.dtype) for shape in pixels.plane_shapes(_SWATCH))
    resampler = Resampler(swatch, target, Filtering(dither=False), swatch.visible, backend, 1)
    resampler.run((np.full((*_SWATCH, 4), color, np.float32),), planes)
    return {
        name: float(value) / 2**pixels.shift
        for plane, layout in zip(planes, pixels.planes, strict=True)
        for name, value in zip(layout, np.atleast_3d(plane)[0, 0], strict=True)
    }


def _true_color(source: FrameFormat, target: FrameFormat) -> Color:
    """The tags that a target leaves open are the source's."""
    own = target.color
    inherits = own.matrix == UNKNOWN and "gbr" not in (source.matrix, target.matrix)
    transfer = source.color.transfer if own.transfer == UNKNOWN else own.transfer
    primaries = source.color.primaries if own.primaries == UNKNOWN else own.primaries
    matrix = source.matrix if inherits else target.matrix
    return Color(own.range, matrix, "bt2020" if primaries == UNKNOWN else primaries, transfer)
