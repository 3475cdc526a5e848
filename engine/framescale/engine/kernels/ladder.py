"""The reduction for a rendition that is encoded, and then enlarged by a player.

It starts from `optimal` for a bicubic player, but filters across and down sharpen diagonal detail twice, and
that costs the most bits. So its taps sharpen less, and luma is then boosted band by band, alike in every
direction. Faint fine detail, which is mostly noise, is weakened instead. Faint broad contrast, which an
encoder flattens, is lifted by less than half a code value.

The numbers were fitted to bits at equal VMAF NEG and at equal PSNR, on the clips that
`benchmarks/reduction.py` names. Stronger designs gain more NEG, but lose PSNR on soft video.

Chroma gets `lanczos3`. Interlaced, RGB and floating-point outputs, and anti-ringing, get only the taps.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from framescale.engine.kernels.kernel import Floats, Kernel
from framescale.engine.kernels.optimal import BEND, Optimal


class Band(NamedTuple):
    """Luma less a softer picture. `gain` of it is added, and `faint_gain` of it as clamped to `faint`."""

    softer: str
    gain: float
    faint_gain: float
    faint: float  # in 8-bit code values


BLUR = np.array([-1, 4, 10, 4, -1]) / 16
"""`b` is the reduced luma, `y`, filtered by these taps across and down."""
SURROUND = 8
"""`s` is `y` made so many times smaller, and enlarged again, both bilinearly."""
BANDS = (Band("b", 0.35, -0.52, 2.4), Band("s", 0.005, 0.08, 5))


@dataclass(frozen=True)
class Ladder(Optimal):
    """Its taps are the separable part, to which a plan adds the `BANDS`."""

    tilt: float = field(default=0.2, kw_only=True)

    @cached_property
    def emphasis(self) -> Floats:
        # In powers of `BEND`, whose response rises from 0 for a flat picture to 1 for the finest stripes.
        *lower, highest = np.convolve([1, self.tilt], [1, -0.09, 0, 0, -0.13]).tolist()
        taps: Floats = np.array([highest])
        for coefficient in reversed(lower):
            taps = np.convolve(taps, BEND)
            taps[len(taps) // 2] += coefficient
        return taps

    @property
    def for_chroma(self) -> Kernel:
        """Sharper chroma costs more bits than it is worth."""
        return self.enlarger

    def boost(self, reduction: float) -> float:
        """The share of the bands' gains that applies. It is for the geometric mean of the axes' ratios."""
        return float(np.interp(reduction, (1, 1.5, 2), (0, 0.8, 1)))
