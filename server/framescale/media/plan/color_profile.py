"""What a video's ICC profile says about its colours."""

from dataclasses import replace

import numpy as np

from framescale.engine import Color
from framescale.engine.color.matrices import between_primaries
from framescale.engine.color.transfers import TRANSFERS
from framescale.engine.frame_format import HDR_TRANSFERS, SRGB, UNKNOWN, Profile
from framescale.media.bitstream import icc

_SIGNALS = np.linspace(0, 1, 1024)
_PRIMARIES = ("bt709", "smpte432", "bt2020", "smpte170m", "bt470bg")
_CURVES = (
    (SRGB, TRANSFERS[SRGB].to_light(_SIGNALS)),
    ("bt470m", _SIGNALS**2.2),
    # Profiles for HD video have the display's curve, Apple's own, or the inverse of the camera's.
    ("bt709", _SIGNALS**2.4),
    ("bt709", _SIGNALS**1.961),
    ("bt709", np.where(_SIGNALS < 0.081, _SIGNALS / 4.5, ((_SIGNALS + 0.099) / 1.099) ** (1 / 0.45))),
)
_TOLERANCE = 0.003


def by_profile(tags: Color, data: bytes) -> tuple[Color, Profile | None] | None:
    """Return the colour tags that match an ICC profile, and a `Profile` for the engine to apply if no tags
    match.

    Returns `None` if the profile cannot be read.
    """
    if tags.transfer in HDR_TRANSFERS:  # A profile cannot describe HDR, so the tags stand.
        return tags, None
    if (found := icc.read(data, _SIGNALS)) is None:
        return None
    colorants, light = found
    points = np.vstack((colorants, colorants.sum(axis=0)))
    gamut = tuple((x / (x + y + z), y / (x + y + z)) for x, y, z in points.tolist())
    alike = (name for name in _PRIMARIES if np.allclose(between_primaries(gamut, name), np.eye(3), 0, 0.005))
    primaries = next(alike, None)
    transfer = next((name for name, curve in _CURVES if np.allclose(light, curve, 0, _TOLERANCE)), None)
    if primaries and transfer:
        return replace(tags, primaries=primaries, transfer=transfer), None
    return replace(tags, primaries=UNKNOWN, transfer=UNKNOWN), Profile(gamut, tuple(light.tolist()))
