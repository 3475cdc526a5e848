"""What one job may use."""

from dataclasses import dataclass, field

from framescale.engine.arguments import MAX_SIDE
from framescale.errors import Reason
from framescale.media.model.errors import MediaError


class Budget:
    """Asked, from any thread, before a job takes memory or disk. It may wait, or raise. This one agrees."""

    def reserve_memory(self, size: int) -> None:
        """So many more bytes are about to be allocated."""

    def use_disk(self, size: int) -> None:
        """So many more bytes are about to be written or, if negative, have been removed."""

    def note_progress(self) -> None:
        """Hear that another packet of the input has been read, which shows that the job has not hung."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """`None` is no limit, as befits someone's own files on their own machine."""

    max_spool_bytes: int | None = None
    """Input kept on disk because it cannot be read in one pass, and the frames that wait for a palette."""
    max_output_bytes: int | None = None
    """All outputs together."""
    max_input_pixels: int | None = MAX_SIDE * MAX_SIDE
    max_output_pixels: int | None = MAX_SIDE * MAX_SIDE
    max_duration_seconds: float | None = None
    max_streams: int | None = None
    max_outputs: int | None = None
    max_taps: int | None = None
    max_stills: int | None = None
    """Of all outputs together, the tiles of sprite sheets included."""
    max_sheet_pixels: int | None = MAX_SIDE * MAX_SIDE
    max_parts: int | None = None
    """The files of all outputs that have several, such as the segments of HLS."""
    budget: Budget = field(default=Budget(), compare=False)

    def check(self, limit: str, value: float, subject: str) -> None:
        """Raise if `value` passes the field `limit`. `subject` opens the sentence: "It has 9 streams"."""
        allowed = getattr(self, limit)
        if allowed is not None and value > allowed:
            raise self.exceeded(limit, subject)

    def exceeded(self, limit: str, subject: str) -> MediaError:
        allowed = f"{getattr(self, limit):,}".removesuffix(".0")
        unit = limit.rpartition("_")[2]
        return MediaError(Reason.LIMIT_EXCEEDED, f"{subject}, over the limit of {allowed} {unit}.", limit)
