"""From frames to frames: deinterlace, trim, choose and convert."""

from framescale.media.filters.convert import FrameConverter
from framescale.media.filters.deinterlacer import deinterlace
from framescale.media.filters.excerpt import Excerpt
from framescale.media.filters.pacer import Cadence, pacer_for
from framescale.media.filters.selector import Selector, chained
from framescale.media.filters.stills import StillSelector, Wanted, still_selector
from framescale.media.filters.telecine import make_progressive
from framescale.media.filters.trim import MAX_HELD_BYTES, Trimmer, is_before

__all__ = [
    "MAX_HELD_BYTES",
    "Cadence",
    "Excerpt",
    "FrameConverter",
    "Selector",
    "StillSelector",
    "Trimmer",
    "Wanted",
    "chained",
    "deinterlace",
    "is_before",
    "make_progressive",
    "pacer_for",
    "still_selector",
]
