"""Colour in float64, from the standards' own formulas. Shares no arithmetic with the engine.

Pictures are arrays whose first axis is the three components.
"""

import numpy as np

RED_AND_BLUE = {
    "bt709": (0.2126, 0.0722),
    "smpte170m": (0.299, 0.114),
    "bt2020nc": (0.2627, 0.0593),
    "smpte240m": (0.212, 0.087),
    "fcc": (0.30, 0.11),
}
CHROMATICITIES = {
    "bt709": ((0.64, 0.33), (0.3, 0.6), (0.15, 0.06)),
    "bt470bg": ((0.64, 0.33), (0.29, 0.6), (0.15, 0.06)),
    "smpte170m": ((0.63, 0.34), (0.31, 0.595), (0.155, 0.07)),
    "bt2020": ((0.708, 0.292), (0.17, 0.797), (0.131, 0.046)),
    "smpte432": ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
}
WHITE = 203  # nits, by BT.2408
HDR = ("smpte2084", "arib-std-b67")


def to_yuv(rgb, matrix):
    r, g, b = rgb
    if matrix == "ycgco":
        return np.array([g / 2 + (r + b) / 4, g / 2 - (r + b) / 4, (r - b) / 2])
    kr, kb = RED_AND_BLUE[matrix]
    y = kr * r + (1 - kr - kb) * g + kb * b
    return np.array([y, (b - y) / (2 - 2 * kb), (r - y) / (2 - 2 * kr)])


def to_rgb(yuv, matrix):
    y, u, v = yuv
    if matrix == "ycgco":
        return np.array([y - u + v, y + u, y - u - v])
    kr, kb = RED_AND_BLUE[matrix]
    r, b = y + (2 - 2 * kr) * v, y + (2 - 2 * kb) * u
    return np.array([r, (y - kr * r - kb * b) / (1 - kr - kb), b])


def rgb_to_xyz(primaries):
    """SMPTE RP 177, for a white of D65."""
    columns = np.array([(x / y, 1, (1 - x - y) / y) for x, y in CHROMATICITIES[primaries]]).T
    return columns * (np.linalg.inv(columns) @ (0.3127 / 0.329, 1, 0.3583 / 0.329))


def luminance(light, primaries):
    return np.tensordot(rgb_to_xyz(primaries)[1], light, 1)


def pq_signal(nits):
    y = (nits / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * y) / (1 + 18.6875 * y)) ** 78.84375


def pq_nits(signal):
    e = signal ** (1 / 78.84375)
    return 10000 * (np.maximum(e - 0.8359375, 0) / (18.8515625 - 18.6875 * e)) ** (1 / 0.1593017578125)


_GAMMAS = {"bt709": 2.4, "bt470m": 2.2, "bt470bg": 2.8, "linear": 1}
_A = 0.17883277
_B, _C = 1 - 4 * _A, 0.5 - _A * np.log(4 * _A)


def to_nits(rgb, transfer, primaries):
    rgb = rgb if transfer == "linear" else np.clip(rgb, 0, 1 if transfer in HDR else None)
    if transfer == "smpte2084":
        return pq_nits(rgb)
    if transfer == "arib-std-b67":
        scene = np.where(rgb <= 0.5, rgb**2 / 3, (np.exp((rgb - _C) / _A) + _B) / 12)
        return 1000 * luminance(scene, primaries) ** 0.2 * scene
    if transfer == "iec61966-2-1":
        return WHITE * np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return WHITE * rgb ** _GAMMAS[transfer]


def from_nits(nits, transfer, primaries):
    if transfer == "arib-std-b67":
        scene = np.clip(
            nits / 1000 * (np.maximum(luminance(nits, primaries), 1e-30) / 1000) ** (-1 / 6), 0, 1
        )
        return np.where(
            scene <= 1 / 12, np.sqrt(3 * scene), _A * np.log(np.maximum(12 * scene - _B, 1e-9)) + _C
        )
    light = (nits if transfer == "linear" else np.maximum(nits, 0)) / WHITE
    if transfer == "smpte2084":
        return pq_signal(light * WHITE)
    if transfer == "iec61966-2-1":
        return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return light ** (1 / _GAMMAS[transfer])


def eetf(nits, peak, ceiling):
    """BT.2390, section 5.4.1, for a black of zero."""
    top = pq_signal(peak)
    e, most = np.minimum(pq_signal(nits) / top, 1), pq_signal(ceiling) / top
    ks = 1.5 * most - 0.5
    t = (e - ks) / (1 - ks)
    p = (2 * t**3 - 3 * t**2 + 1) * ks + (t**3 - 2 * t**2 + t) * (1 - ks) + (3 * t**2 - 2 * t**3) * most
    return pq_nits(np.where(e < ks, e, p) * top)


def convert(rgb, source, target, peak=1000):
    """RGB signals of one `(primaries, transfer)` as those of another."""
    gamut = np.linalg.inv(rgb_to_xyz(target[0])) @ rgb_to_xyz(source[0])
    nits = np.tensordot(gamut if source[0] != target[0] else np.eye(3), to_nits(rgb, source[1], source[0]), 1)
    tone_maps = source[1] in HDR and target[1] not in HDR
    if tone_maps:
        grey = np.maximum(luminance(nits, target[0]), 1e-30)
        nits = grey + (nits - grey) * np.minimum(1, grey / np.maximum(grey - nits.min(axis=0), 1e-30))
    if tone_maps or (source[1], target[1]) == HDR:
        brightest = np.maximum(nits.max(axis=0), 1e-9)
        ceiling = WHITE if tone_maps else 1000
        rolled = eetf(brightest, peak, ceiling) if peak > ceiling else np.minimum(brightest, ceiling)
        nits = nits * rolled / brightest
    return from_nits(nits, target[1], target[0])
