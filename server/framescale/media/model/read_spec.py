"""The options of reading a video into arrays, and what such a reading reports."""

from dataclasses import dataclass, field

from framescale.engine import FrameFormat, pixel_format
from framescale.engine.arguments import Planes
from framescale.errors import Reason
from framescale.media.model.checks import (
    check_choice,
    check_moments,
    check_number,
    check_percentages,
    check_span,
)
from framescale.media.model.errors import MediaError
from framescale.media.model.events import Description, Progress
from framescale.media.model.spec import INTERLACE_MODES, JobSpec
from framescale.media.model.warnings import JobWarning

Affine = tuple[float, float, float, float, float, float]
"""`(a, b, c, d, e, f)` takes the point `(x, y)` to `(a*x + b*y + c, d*x + e*y + f)`."""


@dataclass(frozen=True, kw_only=True)
class ReadSpec:
    """Every frame, unless one of `at`, `count` and `fps` chooses. Times count from the first frame."""

    job: JobSpec
    """How to read the input, and as its one output, how to fit the picture."""
    pix_fmt: str = "rgb24"
    start: float | None = None
    duration: float | None = None
    at: tuple[float, ...] = ()
    """The frame on screen at each of these times."""
    count: int | None = None
    """Those at the middles of so many equal parts."""
    fps: float | None = None
    """Those on screen so many times a second."""
    start_percent: float | None = None
    duration_percent: float | None = None
    """The start and the duration as percentages of the video's length. Each replaces its value in seconds."""
    at_percent: tuple[float, ...] = ()
    """Percentages of the video's length, one for each time in `at`, and added to that time.

    So `10%` is stored as 0 in `at` and 10 here.
    """

    def __post_init__(self) -> None:
        try:
            pixel_format(self.pix_fmt)
        except ValueError as error:
            raise MediaError(Reason.INVALID_OPTION, str(error)) from None
        check_choice("interlace mode", self.job.interlace, tuple(m for m in INTERLACE_MODES if m != "fields"))
        check_span(self.start, self.duration)
        check_percentages(self.start_percent, self.duration_percent, self.at_percent, self.at)
        check_moments(self.at, self.count)
        check_number("fps", self.fps, 0.001, 1000)
        rivals = ("at", "count", "fps", "start", "duration") if self.at else ("count", "fps")
        if len(given := [name for name in rivals if getattr(self, name)]) > 1:
            message = f"Both {given[0]} and {given[1]} choose the frames; give only one of them."
            raise MediaError(Reason.INVALID_OPTION, message)

    @property
    def has_percentages(self) -> bool:
        return bool(self.start_percent or self.duration_percent or self.at_percent)

    @property
    def skips(self) -> bool:
        """Whether there may be frames that need not be decoded."""
        return bool(self.at or self.count or self.fps or self.start)


@dataclass(frozen=True)
class ReadAccepted:
    """The input was understood."""

    source: Description
    format: FrameFormat
    """Of every frame."""
    frames: int | None
    """How many will come: exact with `at` and `count`, and otherwise an estimate, if there is one."""


@dataclass(eq=False)
class ArrayFrame:
    """A frame in contiguous arrays of its own."""

    planes: Planes = field(repr=False)
    to_source: Affine
    """Into the source's frame as displayed."""
    place: int
    """Among the frames that were asked for. They come in the order of their times, whatever that of `at`."""
    time: float
    duration: float


ReadEvent = ReadAccepted | JobWarning | Progress | ArrayFrame
