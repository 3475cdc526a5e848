"""From frames to frames: deinterlace, trim and convert."""

from framescale.media.filters.convert import FrameConverter
from framescale.media.filters.deinterlacer import deinterlace
from framescale.media.filters.trim import MAX_HELD_BYTES, Trimmer, skip_to

__all__ = ["MAX_HELD_BYTES", "FrameConverter", "Trimmer", "deinterlace", "skip_to"]
