"""What a job reports: `Accepted` first, then `JobWarning`, `Progress` and `Chunk`, and `Result` last."""

from dataclasses import dataclass, field
from fractions import Fraction

from framescale.engine import Color
from framescale.media.model.warnings import JobWarning


@dataclass(frozen=True, kw_only=True)
class VideoInfo:
    width: int
    height: int
    """As stored."""
    display_width: int
    display_height: int
    """Upright, in square pixels."""
    pix_fmt: str
    sample_aspect_ratio: Fraction = Fraction(1)
    rotation: int = 0
    """Degrees clockwise by which a player turns the stored picture: 0, 90, 180 or 270."""
    mirrored: bool = False
    """Flipped left to right before it is turned."""
    frame_rate: Fraction | None = None
    frames: int | None = None
    """As the container states it."""
    color: Color = Color()  # noqa: RUF009 (it is frozen)
    siting: str = "left"
    interlaced: bool = False
    has_alpha: bool = False
    hdr: str | None = None
    """`hdr10` or `hlg`."""
    dolby_vision_profile: int | None = None


@dataclass(frozen=True, kw_only=True)
class StreamInfo:
    index: int
    type: str
    """`video`, `cover`, `audio`, `subtitle`, `data` or `attachment`."""
    codec: str
    language: str = ""
    default: bool = False
    width: int = 0
    height: int = 0
    sample_rate: int = 0
    channels: int = 0


@dataclass(frozen=True, kw_only=True)
class Description:
    """What an input is."""

    format: str
    duration: float | None
    """Seconds."""
    streams: tuple[StreamInfo, ...]
    video_index: int
    """The `index` of the stream that `video` describes, which is the one scaled."""
    video: VideoInfo
    chapters: int = 0
    tags: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TrackPlan:
    """What becomes of one input stream other than the scaled one."""

    index: int
    action: str
    """`copy`, `convert` or `drop`."""
    codec: str = ""
    """In the output; empty if dropped."""


@dataclass(frozen=True, kw_only=True)
class OutputPlan:
    """What one output will be."""

    width: int
    height: int
    format: str
    codec: str
    pix_fmt: str
    color: Color
    siting: str
    steps: tuple[str, ...]
    """What is done to the picture, in order, in words."""
    tracks: tuple[TrackPlan, ...]
    spec_index: int = 0
    """The output of the spec that it comes from. The size `auto` gives several."""
    rung: str = ""
    """Their short sides, such as `720p`."""
    video_copied: bool = False


@dataclass(frozen=True)
class Accepted:
    """The input was understood. Also the answer of `probe`, where `outputs` is empty without a spec."""

    source: Description
    outputs: tuple[OutputPlan, ...] = ()
    warnings: tuple[JobWarning, ...] = ()
    """Those known before any work. `run` also reports each as an event of its own."""


@dataclass(frozen=True, kw_only=True)
class Progress:
    frames: int
    position: float
    """Seconds of video done."""
    elapsed: float
    """Seconds since the job began."""
    total_frames: int | None = None
    fraction: float | None = None
    """From 0 to 1, where the length is known."""
    remaining: float | None = None
    """Estimated seconds."""
    trial: int = 0
    """While a crf is searched for, the number of the trial encode. No frame counts as done meanwhile."""
    trial_fraction: float = 0.0
    compiling: bool = False
    """Whether the job is waiting for its loops to be compiled."""


@dataclass(frozen=True)
class Chunk:
    """The next bytes of one file of an output, to be appended; at most `MAX_CHUNK_BYTES`.

    `part` is empty for the output's own file, and otherwise a plain file name that belongs beside it. The
    HLS outputs of a job are one presentation, whose master playlist is the own file of one of them and
    comes last. The chunks of one output's parts are never interleaved.
    """

    output: int
    data: bytes = field(repr=False)
    part: str = ""
    whole: bool = False
    """In live HLS: the file may now be shown. If its name comes again, that begins a newer version."""
    expired: bool = False
    """With a live window: the file is to be removed."""


MAX_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Part:
    name: str
    bytes: int
    sha256: str


@dataclass(frozen=True, kw_only=True)
class OutputResult:
    width: int
    height: int
    format: str
    codec: str
    pix_fmt: str
    frames: int
    duration: float
    bytes: int
    sha256: str
    """In hexadecimal. Like `bytes`, it covers all the output's chunks in order, whatever their part."""
    parts: tuple[Part, ...] = ()
    """For HLS, stills and sheets, each file in order."""
    spec_index: int = 0
    rung: str = ""
    times: tuple[float, ...] = ()
    """For stills, that of each one's frame."""
    crf: float | None = None
    """Where it was searched for."""
    vmaf: float | None = None
    video_copied: bool = False


@dataclass(frozen=True, kw_only=True)
class Result:
    outputs: tuple[OutputResult, ...]
    warnings: tuple[JobWarning, ...]
    """Every warning of the job."""
    elapsed: float
    stage_seconds: dict[str, float]
    """Time spent in `decode`, `scale`, `encode` and `mux`. The stages overlap."""


Event = Accepted | JobWarning | Progress | Chunk | Result
