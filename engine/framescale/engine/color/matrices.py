"""The matrices of ITU-T H.273: from RGB signals to luma and chroma, and between sets of primaries."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from framescale.engine.frame_format import Gamut
from framescale.engine.operations import Floats

_T = TypeVar("_T")

_BT601 = (0.299, 0.114)
# The shares of red and blue in luma.
MATRICES: Mapping[str, tuple[float, float]] = {
    "bt709": (0.2126, 0.0722),
    "bt470bg": _BT601,
    "smpte170m": _BT601,
    "fcc": (0.30, 0.11),
    "smpte240m": (0.212, 0.087),
    "bt2020nc": (0.2627, 0.0593),
    "ycgco": (0.25, 0.25),
}

_D65, _C = (0.3127, 0.3290), (0.310, 0.316)
_SMPTE_C = ((0.630, 0.340), (0.310, 0.595), (0.155, 0.070), _D65)
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
_EBU = ((0.630, 0.340), (0.295, 0.605), (0.155, 0.077), _D65)
PRIMARIES: Mapping[str, Gamut] = {
    "bt709": ((0.640, 0.330), (0.300, 0.600), (0.150, 0.060), _D65),
    "bt470m": ((0.67, 0.33), (0.21, 0.71), (0.14, 0.08), _C),
    "bt470bg": ((0.64, 0.33), (0.29, 0.60), (0.15, 0.06), _D65),
    "smpte170m": _SMPTE_C,
    "smpte240m": _SMPTE_C,
    "film": ((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), _C),
    "bt2020": ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), _D65),
    "smpte428": ((1, 0), (0, 1), (0, 0), (1 / 3, 1 / 3)),
    "smpte431": (*_P3, (0.314, 0.351)),
    "smpte432": (*_P3, _D65),
    "ebu3213": _EBU,
    "jedec-p22": _EBU,
}
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


class UnsupportedColor(ValueError):
    """A matrix, set of primaries or transfer that cannot be converted."""


def look_up(table: Mapping[str, _T], name: str, role: str) -> _T:
    if name not in table:
        raise UnsupportedColor(
            f"Colours in the {role} {name[:40]} cannot be converted; those in {', '.join(table)} can."
        )
    return table[name]


def same_matrix(one: str, other: str) -> bool:
    return MATRICES.get(one, one) == MATRICES.get(other, other)


def from_rgb(matrix: str) -> Floats:
    """To luma from 0 to 1, and chroma from -0.5 to 0.5."""
    red, blue = look_up(MATRICES, matrix, "matrix")
    luma = np.array([red, 1 - red - blue, blue])
    if matrix == "ycgco":
        return np.array([luma, [-0.25, 0.5, -0.25], [0.5, 0, -0.5]])
    return np.array([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])


def to_xyz(primaries: str | Gamut) -> Floats:
    """From linear RGB. The middle row is luminance."""
    x, y = np.transpose(
        look_up(PRIMARIES, primaries, "primaries") if isinstance(primaries, str) else primaries
    )
    colors = np.array([x, y, 1 - x - y])
    return np.array(colors[:, :3] * np.linalg.solve(colors[:, :3], colors[:, 3] / y[3]))


def between_primaries(source: str | Gamut, target: str | Gamut) -> Floats:
    """For linear RGB. White stays white, by Bradford's adaptation."""
    given, wanted = (_BRADFORD @ to_xyz(name) for name in (source, target))
    return np.array(np.linalg.solve(wanted, given * (wanted.sum(axis=1) / given.sum(axis=1))[:, None]), float)
