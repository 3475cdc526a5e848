"""Colour by the formulas of ITU-R BT.601, BT.709, BT.1886, BT.2020 and IEC 61966-2-1, in float64.

Colours are in the last axis. RGB runs from 0 to 1, and YUV is in 8-bit code values.
"""

import numpy as np

RED_AND_BLUE = {
    "smpte170m": (0.299, 0.114),
    "bt470bg": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020nc": (0.2627, 0.0593),
}
CHROMATICITIES = {
    "bt709": [(0.64, 0.33), (0.3, 0.6), (0.15, 0.06)],
    "bt470bg": [(0.64, 0.33), (0.29, 0.6), (0.15, 0.06)],
    "smpte170m": [(0.63, 0.34), (0.31, 0.595), (0.155, 0.07)],
    "smpte432": [(0.68, 0.32), (0.265, 0.69), (0.15, 0.06)],
    "bt2020": [(0.708, 0.292), (0.17, 0.797), (0.131, 0.046)],
}
D65 = (0.3127, 0.329)


def _levels(full_range):
    return ([255, 255, 255], [0, 128, 128]) if full_range else ([219, 224, 224], [16, 128, 128])


def to_yuv(rgb, matrix, full_range=False):
    (kr, kb), (span, zero) = RED_AND_BLUE[matrix], _levels(full_range)
    luma = rgb @ [kr, 1 - kr - kb, kb]
    blue, red = (rgb[..., 2] - luma) / (2 - 2 * kb), (rgb[..., 0] - luma) / (2 - 2 * kr)
    return np.stack([luma, blue, red], -1) * span + zero


def to_rgb(yuv, matrix, full_range=False):
    (kr, kb), (span, zero) = RED_AND_BLUE[matrix], _levels(full_range)
    luma, cb, cr = np.moveaxis((np.asarray(yuv, float) - zero) / span, -1, 0)
    red, blue = luma + (2 - 2 * kr) * cr, luma + (2 - 2 * kb) * cb
    return np.stack([red, (luma - kr * red - kb * blue) / (1 - kr - kb), blue], -1)


def _to_xyz(primaries):
    *corners, white = (np.array([x / y, 1, (1 - x - y) / y]) for x, y in (*CHROMATICITIES[primaries], D65))
    columns = np.transpose(corners)
    return columns * np.linalg.solve(columns, white)


def to_bt709(rgb, primaries, transfer):
    """For colours that are inside both gamuts."""
    srgb = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    light = srgb if transfer == "iec61966-2-1" else rgb**2.4
    return (light @ (np.linalg.inv(_to_xyz("bt709")) @ _to_xyz(primaries)).T) ** (1 / 2.4)


def muted(size, seed=0):
    """RGB noise that stays inside BT.709's gamut, whichever of the primaries it is taken to have."""
    random, (width, height) = np.random.default_rng(seed), size
    return random.uniform(0.25, 0.75, (height, width, 1)) * random.uniform(0.9, 1.1, (height, width, 3))


def planes_of(yuv):
    """As yuv444p."""
    return tuple(np.ascontiguousarray(np.moveaxis(yuv.round().astype(np.uint8), -1, 0)))
