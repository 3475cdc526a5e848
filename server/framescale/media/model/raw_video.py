"""A caller's frames as the input of a job."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from framescale.engine import FrameFormat
from framescale.engine.arguments import Planes


class RawFrame(NamedTuple):
    """Its planes must not change once it has been given. Times are in seconds."""

    planes: Planes
    format: FrameFormat
    time: float | None = None
    duration: float | None = None


@dataclass(frozen=True)
class RawVideo:
    frames: Iterable[RawFrame]
    fps: Fraction | None = None
    """It takes the place of the frames' own times."""
    count: int | None = None
    """How many frames to expect."""
    interlaced: bool = False
    side_data: Mapping[str, bytes] = field(default_factory=dict)
    """The first frame's, by FFmpeg's names."""
