"""What calls report, as plain values. Their fields carry the names that the .proto files explain."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from itertools import starmap, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from google.protobuf.message import Message

from framescale.errors import Cancelled, FramescaleError, OutputError, Reason

if TYPE_CHECKING:
    from framescale.targets import Target

_Value = TypeVar("_Value")
Facts = dict[str, Any]


def enum_names(enum: Any) -> dict[int, str]:
    """An enum's values as people write them (`GRID_TOP_LEFT` is `top-left`), without the unspecified one."""
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {
        value.number: value.name.removeprefix(prefix).lower().replace("_", "-")
        for value in enum.values
        if value.number
    }


def as_dict(message: Message) -> Facts:
    """A message as plain Python values: every field present, `None` where unset, enums by short names."""
    plain: Facts = {}
    described: Any
    for described in message.DESCRIPTOR.fields:
        name, value = described.name, getattr(message, described.name)
        if described.message_type and described.message_type.GetOptions().map_entry:
            plain[name] = dict(sorted(value.items()))
        elif described.is_repeated:
            plain[name] = [_plain(described, item) for item in value]
        elif described.has_presence and not message.HasField(name):
            plain[name] = None
        else:
            plain[name] = _plain(described, value)
    return plain


def _plain(described: Any, value: Any) -> Any:
    if described.enum_type:
        return enum_names(described.enum_type).get(value)
    if not described.message_type:
        return value
    return value.ToDatetime(UTC) if hasattr(value, "ToDatetime") else as_dict(value)


def from_message(kind: type[_Value], message: Message, **others: Any) -> _Value:
    """The dataclass `kind`, filled from the fields of `message` that have the same names."""
    values = as_dict(message) | others
    return kind(**{each.name: values[each.name] for each in fields(kind) if each.name in values})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Progress:
    """How far the work has come. What depends on the input's length is `None` where that is unknown."""

    frames: int
    total_frames: int | None
    fraction: float | None
    position_seconds: float
    elapsed_seconds: float
    remaining_seconds: float | None
    trial: int = 0
    """While `vmaf` or `max_file_size` is searched for, the number of the trial encode."""
    trial_fraction: float = 0.0
    compiling: bool = False
    """Whether the work is waiting for its loops to be compiled, which happens once for a new kind of job."""

    @property
    def frames_per_second(self) -> float:
        return self.frames / self.elapsed_seconds if self.elapsed_seconds > 0 else 0.0


@dataclass(frozen=True)
class JobWarning:
    """Something that was dropped or changed; `output_index` is `None` if it concerns several outputs."""

    code: str
    message: str
    output_index: int | None


@dataclass(frozen=True)
class Chunk:
    """The next bytes of an output. `part` names one of its other files, such as a segment of HLS."""

    data: bytes = field(repr=False)
    output_index: int = 0
    part: str = ""
    whole: bool = False
    """In live HLS: the file may now be shown. If its name comes again, that begins a newer version."""
    expired: bool = False
    """With a live window: the file is to be removed."""


@dataclass(frozen=True)
class Output:
    """One finished output. `path`, a `str` for a URL, is its file, master playlist or first still."""

    width: int
    height: int
    format: str
    codec: str
    pix_fmt: str
    frames: int
    duration_seconds: float
    size_bytes: int
    sha256: str
    parts: tuple[str, ...] = field(default=(), repr=False)
    """The names of its files as they were saved. That of a playlist's or a WebVTT's own file is empty."""
    path: Path | None = None
    times_seconds: tuple[float, ...] = field(default=(), repr=False)
    """For stills, that of each one's frame."""
    crf: float | None = None
    """The one that `vmaf` or `max_file_size` led to."""
    vmaf: float | None = None
    video_copied: bool = False
    """Whether the source's video was copied, and not encoded."""


@dataclass(frozen=True)
class Result:
    """What was made: one output for each size, and for each rung of the size `auto`."""

    outputs: tuple[Output, ...]
    warnings: tuple[JobWarning, ...]
    elapsed_seconds: float
    stage_seconds: dict[str, float]

    @property
    def output(self) -> Output:
        """The first output: the only one, unless this is a ladder."""
        return self.outputs[0]

    @classmethod
    def _of(cls, result: Any, targets: "Sequence[Target]" = ()) -> Self:
        def saved(output: Any, target: "Target | None") -> Output:
            names = tuple(part.name for part in output.parts)
            parts, path = (target.saved_parts(names), target.path) if target else (names, None)
            return from_message(
                Output, output, parts=parts, path=path, times_seconds=tuple(output.times_seconds)
            )

        outputs = tuple(starmap(saved, zip_longest(result.outputs, targets)))
        warnings = tuple(from_message(JobWarning, warning) for warning in result.warnings)
        return from_message(cls, result, outputs=outputs, warnings=warnings)


@dataclass(frozen=True)
class JobStatus:
    """A durable job at one moment. `state` is queued, running, succeeded, failed or cancelled."""

    id: str
    state: str
    sizes: tuple[str, ...]
    queue_position: int
    progress: Progress | None
    result: Result | None
    error: FramescaleError | None
    """What `Job.wait` raises, for a job that failed or was cancelled."""
    attempts: int
    input_size_bytes: int
    create_time: datetime | None
    start_time: datetime | None
    end_time: datetime | None
    expire_time: datetime | None
    waiting_for: str = ""
    """While the job waits for room on the server, or for a URL to answer, a sentence that says which."""
    labels: dict[str, str] = field(default_factory=dict, hash=False)
    priority: int = 0
    input_url: str = ""
    """Like the other URLs, as submitted but without user, password and query."""
    output_urls: tuple[str, ...] = ()
    notify_url: str = ""

    @property
    def done(self) -> bool:
        return self.state in ("succeeded", "failed", "cancelled")

    @classmethod
    def _of(cls, job: Any) -> Self:
        from framescale.targets import targets_at
        from framescale.v1.status import from_job_error

        error: FramescaleError | None = None
        if enum_names(job.DESCRIPTOR.fields_by_name["state"].enum_type).get(job.state) == "cancelled":
            error = Cancelled(f"The job {job.id} was cancelled.", Reason.CANCELLED)
        elif job.HasField("error"):
            error = from_job_error(job.error)
            if error.reason in (Reason.OUTPUT_EXISTS, Reason.OUTPUT_UNWRITABLE):
                error = OutputError(str(error), error.reason)
        urls = tuple(job.options.output_urls)
        targets = targets_at(urls, job.spec, job.result.outputs) if urls else ()
        return from_message(
            cls,
            job,
            sizes=tuple(output.size or "default" for output in job.spec.outputs),
            progress=from_message(Progress, job.progress) if job.HasField("progress") else None,
            result=Result._of(job.result, targets) if job.HasField("result") else None,
            error=error,
            **as_dict(job.options) | {"output_urls": urls},
        )
