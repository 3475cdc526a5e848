"""The part of the kernel `ladder` that follows the reduction: it changes luma's bands by their strength."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from framescale.engine.coefficients import build_convolution
from framescale.engine.filter_options import Filtering
from framescale.engine.geometry import Crop, Grid
from framescale.engine.kernels import get_kernel
from framescale.engine.kernels.ladder import BANDS, BLUR, SURROUND, Ladder
from framescale.engine.operations import Affine, Operation, Operations, simplified
from framescale.engine.planning.fixed_point import WORK_BITS, Budget
from framescale.engine.planning.flows import Flow
from framescale.engine.planning.passes import choose_passes
from framescale.engine.planning.pictures import Picture
from framescale.engine.planning.stage import Settings, Stage

_CODES = 219  # from black to white, in 8 bits
_CLAMPED = "ij"


def boost_of(target: Picture, crop: Crop, settings: Settings) -> float:
    """0 but for progressive luma that an encoder can take. Anti-ringing would be undone by it."""
    kernel, pixels = get_kernel(settings.filtering.kernel), target.pixels
    unsuited = pixels.is_float or settings.interlaced or settings.filtering.anti_ringing
    if unsuited or "y" not in pixels.planes or not isinstance(kernel, Ladder):
        return 0.0
    return kernel.boost(math.sqrt(crop[2] * crop[3] / target.luma.area))


def boosting(
    luma: Picture, target: Picture, boost: float, settings: Settings, numbers: Iterator[int]
) -> list[Flow]:
    """From the transient plane of `luma` to the target's."""
    grid, depth = luma.luma, luma.pixels.depth
    # Only a small share of the blurs' errors reaches the output.
    rough = replace(settings, peak=settings.peak / 4, flatten=False)
    budget = Budget(WORK_BITS, False, rough.peak, True) if depth == WORK_BITS else None
    across, down = (build_convolution(side, BLUR) for side in grid.size)
    blurred = luma.transient(grid, depth, "y", numbers).ports
    flows = [
        Flow(
            luma.ports, (), ("y",), across, down, choose_passes(across, down, budget, False), targets=blurred
        )
    ]
    width, height = (-(-side // SURROUND) for side in grid.size)
    small, surround = (luma.transient(each, depth, "y", numbers) for each in (Grid((width, height)), grid))
    bilinear = replace(rough, filtering=Filtering(kernel="bilinear"))
    for start, end in ((luma, small), (small, surround)):
        flows += Stage(start, end, (0, 0, *start.luma.size), bilinear, numbers).flows(end.ports, (), {"y"})
    sources = (*luma.ports, replace(blurred[0], layout="b"), replace(surround.ports[0], layout="s"))
    operations = *_bands(boost, luma.levels("y")[1] / _CODES), luma.from_codes("y"), target.to_codes("y")
    across, down = (build_convolution(side, np.ones(1)) for side in grid.size)
    last = Flow(sources, (), ("y",), across, down, (), simplified(operations, "y")[0], target.holding("y"))
    return [*flows, replace(last, dither=settings.dither)]


def _bands(boost: float, code: float) -> Operations:
    """`code` is the size of an 8-bit code value."""
    differences, total = {}, {"y": 1.0}
    for name, band in zip(_CLAMPED, BANDS, strict=True):
        differences[name] = {"y": 1.0, band.softer: -1.0}
        total["y"] += boost * band.gain
        total[band.softer] = -boost * band.gain
        total[name] = boost * band.faint_gain
    limits = tuple(band.faint * code for band in BANDS)
    return Affine(differences), Operation("clamp", _CLAMPED, constants=limits), Affine({"y": total})
