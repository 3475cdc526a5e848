"""Fitting HDR light into what a lesser display shows."""

from functools import lru_cache

import numpy as np

from framescale.engine.color.transfers import PQ, WHITE_NITS
from framescale.engine.operations import Affine, Curve, Floats, Operation, Operations

HLG_PEAK = 1000 / WHITE_NITS
"""Of the display that HLG is taken to be shown on, whose system gamma is 1.2 (ITU-R BT.2100)."""

_TO_DISPLAY = Curve("HLG system gamma", lambda scene: HLG_PEAK * scene**0.2, -36, 1, 7)
_TO_SCENE = Curve("HLG inverse system gamma", lambda y: (y / HLG_PEAK) ** (-1 / 6) / HLG_PEAK, -44, 7, 7)


def system_gamma(luminance: Floats, inverse: bool = False) -> Operations:
    """From HLG's scene light to a display's."""
    curve = _TO_SCENE if inverse else _TO_DISPLAY
    return Affine.of("l", luminance, "rgb"), *_gain(curve)


def into_gamut(luminance: Floats) -> Operations:
    """A colour that the primaries cannot mix loses saturation, and keeps its luminance and hue."""
    return Affine.of("l", luminance, "rgb"), Operation("desaturate", "rgb", "l")


def roll_off(peak: float, ceiling: float) -> Operations:
    """The EETF of ITU-R BT.2390, on the brightest of red, green and blue so that hue is kept."""
    return Operation("maximum", "l", "rgb"), *_gain(_eetf(peak, ceiling))


def _gain(curve: Curve) -> Operations:
    return Operation("curve", "l", curve=curve), Operation("multiply", "rgb", "l")


@lru_cache(maxsize=8)
def _eetf(peak: float, ceiling: float) -> Curve:
    def gain(light: Floats) -> Floats:
        if peak <= ceiling:
            return np.minimum(1, ceiling / light)
        top, most = PQ.to_signal(np.array([peak, ceiling]))
        signal, most = np.minimum(PQ.to_signal(light) / top, 1), most / top
        knee = 1.5 * most - 0.5
        t = np.maximum(signal - knee, 0) / (1 - knee)
        spline = knee + (1 - knee) * (t**3 - 2 * t**2 + t) + (most - knee) * (3 * t**2 - 2 * t**3)
        return np.where(t > 0, PQ.to_light(spline * top) / light, 1)

    return Curve("tone map", gain, -8, 8, 7)
