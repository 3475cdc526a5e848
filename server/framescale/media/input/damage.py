"""What to do about an input that is not whole.

Damage shows in the container's structure, the decoder's errors or the count of frames. Most formats have no
checksum, so changed bytes that still decode pass, as can damage that swallows a frame of a GIF.
"""

from framescale.errors.reasons import Reason
from framescale.media.input.integrity import Defect
from framescale.media.model.errors import MediaError
from framescale.media.model.warnings import WarningCode, Warnings


class Damage:
    """Fails the job, or warns if it is to salvage. Its messages say how far the reading came."""

    def __init__(
        self, warnings: Warnings, salvage: bool, duration: float | None = None, start: float = 0.0
    ) -> None:
        """`duration` and `start` are the input's."""
        self._warnings, self.salvage, self._duration = warnings, salvage, duration
        self._start, self.frames, self.seconds = start, 0, 0.0
        self._skips = False

    def count_frame(self, pts: float | None, duration: float) -> None:
        if not self._skips:
            self.frames += 1
            self.seconds = max((self.seconds if pts is None else pts - self._start) + duration, 0)

    def reach(self, pts: float, interval: float) -> None:
        """From now on in place of counting, as frames are passed over. Their number is estimated."""
        self._skips, self.seconds = True, max(pts - self._start + interval, 0)
        self.frames = max(round(self.seconds / interval), 1)

    def report(self, *, cut_short: bool = False) -> None:
        state = "cut short" if cut_short else "damaged"
        if not self.salvage:
            raise self.failure(state)
        message = f"The input is {state} after {self._extent()}; what could be read was kept."
        self._warnings.warn(WarningCode.INPUT_DAMAGED, message, about=state)

    def failure(self, state: str) -> MediaError:
        if not self.frames:
            return MediaError(Reason.DAMAGED_INPUT, f"The input is {state}: not one frame was readable.")
        return MediaError(
            Reason.DAMAGED_INPUT,
            f"The input is {state}: only {self._extent()} were readable; "
            "use --salvage to keep what can be read.",
        )

    def check_end(self, defect: Defect | None, ends_badly: bool, capture: bool, missing: int = 0) -> None:
        """Once the input has run out. `ends_badly` and `missing` are the decoder's."""
        if defect is None and not ends_badly:
            if missing:
                message = f"The decoder gave no picture for {missing:,} of the input's frames."
                self._warnings.warn(WarningCode.FRAMES_SKIPPED, message)
        elif defect and defect.after_the_frames and not ends_badly:
            self.warn(f"is {'cut short' if defect.cut_short else 'damaged'}, but only after its last frame")
        elif self.frames and (defect.open_ended if defect else capture):
            self.truncated("stops")
        else:
            self.report(cut_short=bool(defect and defect.cut_short))

    def warn(self, what: str) -> None:
        """Report a defect that does not seem to have cost a frame."""
        self._warnings.warn(WarningCode.INPUT_DAMAGED, f"The input {what}.", about="harmless")

    def truncated(self, edge: str) -> None:
        """A capture `starts` or `stops` inside a group of pictures, which is no damage."""
        message = f"The recording {edge} inside a group of pictures; frames there are missing or incomplete."
        self._warnings.warn(WarningCode.FRAMES_SKIPPED, message, about=edge)

    def _extent(self) -> str:
        whole = f" of {self._duration:.2f}" if self._duration and self._duration > self.seconds else ""
        return f"{self.seconds:.2f}{whole} seconds ({self.frames:,} frame{'s' * (self.frames != 1)})"
