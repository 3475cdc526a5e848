"""What is decided about every kind of output."""

from dataclasses import dataclass
from typing import Any

from framescale.media.model.events import TrackPlan
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.plan.pacing import Pacing
from framescale.media.plan.target import Target


def span(job: JobSpec, spec: OutputSpec) -> tuple[float, float | None]:
    """An output's start in the input, and its duration if that is limited."""
    rest = None if job.duration is None else max(job.duration - (spec.excerpt_start or 0), 0.001)
    return (job.start or 0) + (spec.excerpt_start or 0), min(
        filter(None, (rest, spec.excerpt_duration)), default=None
    )


@dataclass(frozen=True, kw_only=True)
class PlannedOutput:
    index: int
    spec_index: int
    """The output of the job's spec that it comes from."""
    rung: str = ""
    """Its name in an automatic ladder."""
    job: JobSpec
    target: Target
    tracks: tuple[TrackPlan, ...]
    pacing: Pacing | None
    video_copied: bool = False
    """Whether the output takes the source's packets in place of frames. `target` then only describes them."""

    @property
    def most_seconds(self) -> float | None:
        return span(self.job, self.target.spec)[1]

    def summary(self) -> dict[str, Any]:
        """The fields that its plan and its result share."""
        target, (width, height) = self.target, self.target.size
        return {
            "width": width,
            "height": height,
            "format": target.spec.format,
            "codec": target.codec,
            "pix_fmt": target.pixels.name,
            "spec_index": self.spec_index,
            "rung": self.rung,
            "video_copied": self.video_copied,
        }
