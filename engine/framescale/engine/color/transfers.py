"""Transfer functions, between a signal and the light that a display makes of it.

Light is 1 at SDR's peak, which is HDR's reference white (ITU-R BT.2408). Only HLG's is the scene's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from framescale.engine.operations import Curve, Floats

WHITE_NITS = 203.0

_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
_A, _B, _C = 0.17883277, 0.28466892, 0.55991073


@dataclass(frozen=True, eq=False)
class Transfer:
    name: str
    to_light: Callable[[Floats], Floats]
    to_signal: Callable[[Floats], Floats]
    signal_octaves: int = 2  # above 1, where signals and light are not yet clipped
    light_octaves: int = 6
    foot: bool = False

    @cached_property
    def decoding(self) -> Curve:
        # The finer table: other primaries subtract one light from another, which magnifies its errors.
        return Curve(f"from {self.name}", self.to_light, -16, self.signal_octaves, 10, self.foot)

    @cached_property
    def encoding(self) -> Curve:
        low = -16 if self.foot else -48
        return Curve(f"to {self.name}", self.to_signal, low, self.light_octaves, 7 + self.foot, self.foot)


def _gamma(power: float, peak: float = 1.0) -> Transfer:
    return Transfer(f"gamma {power}", lambda v: peak * v**power, lambda light: (light / peak) ** (1 / power))


def _log(decades: float) -> Transfer:
    return Transfer(
        f"log {decades}",
        lambda v: 10 ** (decades * (v - 1)),
        lambda light: np.maximum(1 + np.log10(light) / decades, 0),
    )


def tabulated(light: tuple[float, ...]) -> Transfer:
    """Build a transfer function from a table of linear light at evenly spaced signal values from 0 to 1."""
    signals = np.linspace(0, 1, len(light))
    return Transfer("a table", lambda v: np.interp(v, signals, light), lambda v: np.interp(v, light, signals))


def _from_srgb(v: Floats) -> Floats:
    return np.where(v > 0.04045, ((v + 0.055) / 1.055) ** 2.4, v / 12.92)


def _to_srgb(light: Floats) -> Floats:
    return np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, light * 12.92)


def _from_pq(v: Floats) -> Floats:
    power = v ** (1 / _M2)
    return 10000 / WHITE_NITS * (np.maximum(power - _C1, 0) / (_C2 - _C3 * power)) ** (1 / _M1)


def _to_pq(light: Floats) -> Floats:
    power = (light * WHITE_NITS / 10000) ** _M1
    return ((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2


def _from_hlg(v: Floats) -> Floats:
    return np.where(v <= 0.5, v**2 / 3, (np.exp((v - _C) / _A) + _B) / 12)


def _to_hlg(light: Floats) -> Floats:
    return np.where(light <= 1 / 12, np.sqrt(3 * light), _A * np.log(np.maximum(12 * light, 1) - _B) + _C)


PQ = Transfer("PQ", _from_pq, _to_pq, signal_octaves=0)
HLG = Transfer("HLG", _from_hlg, _to_hlg, signal_octaves=0, light_octaves=0)
LINEAR = Transfer("linear", lambda v: v, lambda light: light)
LINEAR_LIGHT = Transfer("sRGB", _from_srgb, _to_srgb, 12, 29, foot=True)
"""For filtering light. It clips neither ringing below black nor floats far above white."""

_BT1886 = _gamma(2.4)  # what shows video from every SDR camera curve
TRANSFERS: Mapping[str, Transfer] = {
    **dict.fromkeys(
        ("bt709", "smpte170m", "smpte240m", "bt2020-10", "bt2020-12", "iec61966-2-4", "bt1361e"), _BT1886
    ),
    "bt470m": _gamma(2.2),
    "bt470bg": _gamma(2.8),
    "iec61966-2-1": Transfer("sRGB", _from_srgb, _to_srgb),
    "linear": LINEAR,
    "log100": _log(2),
    "log316": _log(2.5),
    "smpte428": _gamma(2.6, 52.37 / 48),
    "smpte2084": PQ,
    "arib-std-b67": HLG,
}
