"""Domain mapping: translation, rotation and arbitrary coordinate maps. Numba loads only when needed."""

from framescale.engine.warping.images import warp
from framescale.engine.warping.motion import rotated_size
from framescale.engine.warping.rotator import Rotator

__all__ = ["Rotator", "rotated_size", "warp"]
