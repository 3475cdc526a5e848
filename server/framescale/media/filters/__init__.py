"""From frames to frames: deinterlace, trim and convert."""

from framescale.media.filters.deinterlacer import deinterlace
from framescale.media.filters.trim import Trimmer

__all__ = ["Trimmer", "deinterlace"]
