"""The primaries and the tone curve of an ICC profile for RGB, by ICC.1:2022."""

import struct

import numpy as np
from numpy.typing import NDArray

_HEADER_BYTES, _MOST_TAGS = 128, 100
_PARAMETER_COUNTS = (1, 3, 4, 5, 7)
Floats = NDArray[np.float64]


def read(profile: bytes, signals: Floats) -> tuple[Floats, Floats] | None:
    """Return the XYZ of red, green and blue as rows, under D50, and the light for each of `signals`.

    Returns `None` for a profile that is damaged, or that has look-up tables in place of these.
    """
    try:
        count = min(int.from_bytes(profile[_HEADER_BYTES : _HEADER_BYTES + 4]), _MOST_TAGS)
        entries = (struct.unpack_from(">4sII", profile, _HEADER_BYTES + 4 + 12 * n) for n in range(count))
        tags = {name: profile[at : at + size] for name, at, size in entries}
        colorants = np.array([_fixed(tags[name], 8, 3) for name in (b"rXYZ", b"gXYZ", b"bXYZ")])
        with np.errstate(all="ignore"):
            light = _curve(tags[b"gTRC"], signals)
    except (KeyError, IndexError, ValueError, struct.error):
        return None
    usable = np.linalg.det(colorants) > 0.01 and colorants.sum(axis=1).min() > 0 and np.isfinite(light).all()
    return (colorants, light.clip(0, 1)) if usable and light[-1] > light[0] else None


def _fixed(tag: bytes, offset: int, count: int) -> Floats:
    return np.frombuffer(tag, ">i4", count, offset).astype(np.float64) / 65536


def _curve(tag: bytes, x: Floats) -> Floats:
    if tag.startswith(b"curv"):
        table = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(table) > 1:
            return np.array(np.interp(x, np.linspace(0, 1, len(table)), table / 65535))
        return np.power(x, int(table[0]) / 256 if len(table) else 1.0)
    kind = int.from_bytes(tag[8:10])
    given = list(map(float, _fixed(tag, 12, _PARAMETER_COUNTS[kind])))
    gamma, a, b, c, d, e, f = given + [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0][len(given) :]
    power: Floats = np.maximum(a * x + b, 0) ** gamma
    return power + c if kind < 3 else np.where(x >= d, power + e, c * x + f)
