"""Changes of colour, on full-resolution planes of floats: 0 to 1, and chroma from -0.5 to 0.5."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.tone_map import ToneMapper

_BT601 = (0.299, 0.114)
_RED_AND_BLUE = {
    "bt709": (0.2126, 0.0722),
    "bt470bg": _BT601,
    "smpte170m": _BT601,
    "fcc": (0.30, 0.11),
    "smpte240m": (0.212, 0.087),
    "bt2020nc": (0.2627, 0.0593),
}
_FROM_RGB = {
    "gbr": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "ycgco": [[0.25, 0.5, 0.25], [-0.25, 0.5, -0.25], [0.5, 0, -0.5]],
}
_BAND_SAMPLES = 1 << 14  # A band and its temporaries stay in the cache.


class UnknownMatrix(ValueError):
    """A colour matrix that is not a linear map from RGB, or has no known coefficients."""


def same_matrix(one: str, other: str) -> bool:
    return _RED_AND_BLUE.get(one, one) == _RED_AND_BLUE.get(other, other)


def _from_rgb(matrix: str) -> NDArray[np.float64]:
    if matrix in _FROM_RGB:
        return np.array(_FROM_RGB[matrix], float)
    if matrix not in _RED_AND_BLUE:
        raise UnknownMatrix(f"Colours in the matrix {matrix} cannot be converted.")
    red, blue = _RED_AND_BLUE[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])


class ColorTransform:
    def __init__(self, source: str, target: str, tone_mapper: ToneMapper | None) -> None:
        """`source` and `target` name matrices; `gbr` is RGB in FFmpeg's order of planes."""
        self._tone_mapper = tone_mapper
        self._matrices: list[NDArray[Any]] = []
        if tone_mapper or not same_matrix(source, target):
            to_rgb, from_rgb = np.linalg.inv(_from_rgb(source)), _from_rgb(target)
            steps = [to_rgb, from_rgb] if tone_mapper else [from_rgb @ to_rgb]
            self._matrices = [step.astype(np.float32) for step in steps]

    def apply(self, planes: NDArray[np.float32]) -> None:
        """Change three contiguous planes, stacked, in place."""
        if not self._matrices:
            return
        samples = planes.reshape(3, -1)
        for start in range(0, samples.shape[1], _BAND_SAMPLES):
            band = samples[:, start : start + _BAND_SAMPLES]
            values = self._matrices[0] @ band
            if self._tone_mapper:
                values = self._matrices[1] @ self._tone_mapper.map(values)
            band[...] = values
