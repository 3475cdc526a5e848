"""What to do about an input that is not whole."""

from __future__ import annotations

from framescale.media.errors import MediaError, Reason
from framescale.media.events import WarningCode
from framescale.media.notices import Notices
from framescale.media.reading.structure import Flaw


class Damage:
    """Fails the job, or warns if it is to salvage. The reader keeps `frames` and `seconds` current."""

    def __init__(self, notices: Notices, salvage: bool, duration: float | None) -> None:
        self._notices, self.salvage, self._duration = notices, salvage, duration
        self.frames = 0
        self.seconds = 0.0

    def report(self, *, cut_short: bool = False) -> None:
        state = "cut short" if cut_short else "damaged"
        if not self.salvage:
            raise self.failure(state)
        self._notices.warn(
            WarningCode.INPUT_DAMAGED,
            f"The input is {state} after {self._extent()}; what could be read was kept.",
            about=state,
        )

    def failure(self, state: str) -> MediaError:
        if not self.frames:
            return MediaError(Reason.DAMAGED_INPUT, f"The input is {state}: not one frame was readable.")
        return MediaError(
            Reason.DAMAGED_INPUT,
            f"The input is {state}: only {self._extent()} were readable; "
            "use --salvage to keep what can be read.",
        )

    def judge_the_end(self, flaw: Flaw | None, ends_badly: bool, capture: bool, missing: int = 0) -> None:
        """Weigh the container's flaw and the decoder's `ends_badly` and `missing`, at their end."""
        if flaw is None and not ends_badly:
            if missing:
                message = f"The decoder gave no picture for {missing:,} of the input's frames."
                self._notices.warn(WarningCode.FRAMES_SKIPPED, message)
        elif flaw and flaw.after_the_frames and not ends_badly:
            self.doubt(f"is {'cut short' if flaw.cut_short else 'damaged'}, but only after its last frame")
        elif self.frames and (flaw.open_ended if flaw else capture):
            self.ragged("stops")
        else:
            self.report(cut_short=bool(flaw and flaw.cut_short))

    def doubt(self, what: str) -> None:
        """Something is wrong that cost no frame, as far as can be told."""
        self._notices.warn(WarningCode.INPUT_DAMAGED, f"The input {what}.", about="doubt")

    def ragged(self, edge: str) -> None:
        """A capture `starts` or `stops` anywhere, which is no fault."""
        self._notices.warn(
            WarningCode.FRAMES_SKIPPED,
            f"The recording {edge} inside a group of pictures; frames there are missing or incomplete.",
            about=edge,
        )

    def _extent(self) -> str:
        whole = f" of {self._duration:.2f}" if self._duration and self._duration > self.seconds else ""
        return f"{self.seconds:.2f}{whole} seconds ({self.frames:,} frame{'s' * (self.frames != 1)})"
