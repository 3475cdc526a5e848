"""How far a job has come."""

import time
from collections.abc import Sequence

from framescale.media.model.context import JobContext
from framescale.media.model.events import Progress
from framescale.media.model.source_info import SourceInfo
from framescale.media.model.spec import JobSpec
from framescale.media.pipeline import OutputSink
from framescale.media.plan import Plan


class Meter:
    def __init__(
        self, spec: JobSpec, plan: Plan, source: SourceInfo, length: float | None, context: JobContext
    ) -> None:
        """`length` is the seconds of output to expect."""
        videos = [each for each in plan.renditions if not each.target.spec.is_excerpt]
        self._videos, self._length, self._began = {each.index for each in videos}, length, context.began
        self._lost = 0.0
        """The seconds that the job spent until its loops were compiled. The estimate leaves them out."""
        self._frames: int | None = None
        if videos and length:
            rate = min(each.rates.mean for each in videos)
            changed = spec.start or spec.duration or spec.interlace == "telecine" or rate != source.rates.mean
            self._frames = (not changed and source.description.video.frames) or round(length * rate)

    def reached(self, sinks: Sequence[OutputSink]) -> tuple[int, float]:
        """The frames and seconds of the slowest whole video, or else of whatever has come furthest."""
        videos = [sink.progress() for sink in sinks if sink.index in self._videos]
        return min(videos) if videos else max((sink.progress() for sink in sinks), key=lambda each: each[1])

    def progress(
        self, frames: int, position: float, *, done: bool = False, compiling: bool = False
    ) -> Progress:
        elapsed = time.monotonic() - self._began
        if compiling and not position:
            self._lost = elapsed
        total = fraction = remaining = None
        if done:
            total, fraction, remaining = frames, 1.0, 0.0
        elif self._length:
            total = None if self._frames is None else max(self._frames, frames)
            fraction = min(position / self._length, 0.999)
            remaining = (elapsed - self._lost) * (1 - fraction) / fraction if fraction else None
        return Progress(
            frames=frames,
            position=position,
            elapsed=elapsed,
            total_frames=total,
            fraction=fraction,
            remaining=remaining,
            compiling=compiling,
        )
