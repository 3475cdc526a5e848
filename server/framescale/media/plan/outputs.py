"""What is decided about every kind of output."""

from dataclasses import dataclass
from typing import Any

from framescale.media.model.events import TrackPlan
from framescale.media.model.spec import JobSpec
from framescale.media.plan.pacing import Pacing
from framescale.media.plan.target import Target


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
        }
