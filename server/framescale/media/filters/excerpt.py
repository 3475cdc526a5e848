"""One output's own start and duration, within what the job keeps."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from framescale.errors import Reason
from framescale.media.filters.selector import Selector
from framescale.media.filters.trim import Trimmer
from framescale.media.libav import Frame, Item
from framescale.media.model.errors import MediaError
from framescale.media.plan import PlannedOutput


class Excerpt(Selector):
    def __init__(self, output: PlannedOutput, interval: float, awaited: Collection[int]) -> None:
        """`interval` is the usual time between frames.

        `awaited` lists the audio streams that the file may store after its video.
        """
        spec = output.target.spec
        end = (spec.excerpt_start or 0) + (spec.excerpt_duration or math.inf)
        self.trimmer = Trimmer(
            spec.excerpt_start or None, end, interval, None if spec.excerpt_start else 0.0, patient=True
        )
        self.trimmer.expect(dict.fromkeys(awaited))
        self._keeps_tracks = any(each.action != "drop" for each in output.tracks)
        self._position, self._frames = 0.0, 0
        self._last: Frame | None = None

    @property
    def done(self) -> bool:
        return self.trimmer.is_past(self._position) if self._keeps_tracks else self.trimmer.video_done

    def select(self, item: Item) -> Iterator[Item]:
        if isinstance(item, Frame):
            self._position, self._last = item.time, item
        elif not self._keeps_tracks:
            return
        for kept in self.trimmer.take(replace(item)):
            if isinstance(kept, Frame):
                self._frames += 1
            else:
                kept.audio_origin = self.trimmer.origin or 0.0
            yield kept

    def finish(self) -> tuple[Item, ...]:
        """If the video turns out to end before the excerpt begins, the excerpt is its last frame."""
        if self._frames:
            return ()
        if self._last is None or self.trimmer.video_done:
            raise MediaError(Reason.EMPTY_RANGE, "The start and duration of an output select no frame.")
        return (replace(self._last, time=0.0, linger=0.0),)
