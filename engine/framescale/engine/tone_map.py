"""HDR10 and HLG to BT.709 SDR.

Light is measured against HDR's reference white (ITU-R BT.2408), which is also SDR's peak. Highlights are
rolled off by the EETF of ITU-R BT.2390, applied to the brightest of red, green and blue so that hue is kept.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

_WHITE = 203.0
_HLG_PEAK = 1000.0
_STEPS = 1 << 14
_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
_LUMA_2020 = np.array([0.2627, 0.6780, 0.0593], np.float32)
_TO_709 = {
    "bt2020": [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]],
    "smpte432": [[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]],
    "bt709": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
}


def _pq_to_nits(signal: Floats) -> Floats:
    power = signal ** (1 / _M2)
    return np.asarray(10000 * (np.maximum(power - _C1, 0) / (_C2 - _C3 * power)) ** (1 / _M1))


def _nits_to_pq(nits: Floats | float) -> Floats:
    power = (np.asarray(nits) / 10000) ** _M1
    return np.asarray(((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2)


def _hlg_to_scene(signal: Floats) -> Floats:
    upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(signal <= 0.5, signal**2 / 3, upper)


def _rolled_off(nits: Floats, peak: float) -> Floats:
    if peak <= _WHITE:
        return np.minimum(nits, _WHITE)
    top = _nits_to_pq(peak)
    signal, ceiling = np.minimum(_nits_to_pq(nits) / top, 1), _nits_to_pq(_WHITE) / top
    knee = 1.5 * ceiling - 0.5
    t = (signal - knee) / (1 - knee)
    spline = (
        (2 * t**3 - 3 * t**2 + 1) * knee
        + (t**3 - 2 * t**2 + t) * (1 - knee)
        + (3 * t**2 - 2 * t**3) * ceiling
    )
    return _pq_to_nits(np.where(signal < knee, signal, spline) * top)


def _look_up(table: Floats, values: Floats) -> Floats:
    """`table` covers 0 to 1, and its ends what lies beyond."""
    return table.take((values * np.float32(_STEPS - 1) + np.float32(0.5)).astype(np.intp), mode="clip")


class ToneMapper:
    def __init__(self, transfer: str, primaries: str, peak: float) -> None:
        """`peak` is in cd/m²; HLG has none of its own."""
        steps = np.linspace(0, 1, _STEPS)
        hlg = transfer == "arib-std-b67"
        brightest = _HLG_PEAK if hlg else 10000.0
        # Light runs from 0 to 1, the brightest. Its tables go by square root, to be fine in the dark.
        nits = np.maximum(steps**2 * brightest, 1e-6)
        self._light = (_hlg_to_scene(steps) if hlg else _pq_to_nits(steps) / brightest).astype(np.float32)
        self._system_gamma = (steps**0.4).astype(np.float32) if hlg else None
        self._gain = (_rolled_off(nits, _HLG_PEAK if hlg else peak) / nits * brightest / _WHITE).astype(
            np.float32
        )
        self._gamut = np.array(_TO_709.get(primaries, _TO_709["bt2020"]), np.float32)
        self._signal = (steps ** (2 / 2.4)).astype(np.float32)  # BT.1886

    def map(self, rgb: Floats) -> Floats:
        """Three rows of HDR signal to three of SDR."""
        light = _look_up(self._light, rgb)
        if self._system_gamma is not None:
            light *= _look_up(self._system_gamma, np.sqrt(_LUMA_2020 @ light))
        light = np.maximum(self._gamut @ light, 0)
        light *= _look_up(self._gain, np.sqrt(light.max(axis=0)))
        return _look_up(self._signal, np.sqrt(light))
