"""One output's own start and duration, within what the job keeps."""

import math
from collections.abc import Iterator
from dataclasses import replace

from framescale.errors import Reason
from framescale.media.filters.selector import Selector
from framescale.media.filters.trim import Trimmer
from framescale.media.libav import Frame, Item
from framescale.media.model.errors import MediaError
from framescale.media.plan import PlannedOutput


class Excerpt(Selector):
    def __init__(self, output: PlannedOutput, interval: float) -> None:
        """`interval` is the source's usual time between frames."""
        spec = output.target.spec
        end = (spec.excerpt_start or 0) + (spec.excerpt_duration or math.inf)
        self.trimmer = Trimmer(spec.excerpt_start or None, end, interval, None if spec.excerpt_start else 0.0)
        self._keeps_tracks = any(each.action != "drop" for each in output.tracks)
        self._position, self._frames = 0.0, 0

    @property
    def done(self) -> bool:
        return self.trimmer.is_past(self._position) if self._keeps_tracks else self.trimmer.video_done

    def select(self, item: Item) -> Iterator[Item]:
        if isinstance(item, Frame):
            self._position = item.time
        elif not self._keeps_tracks:
            return
        for kept in self.trimmer.trim([replace(item)], {}):
            if isinstance(kept, Frame):
                self._frames += 1
            else:
                kept.audio_origin = self.trimmer.origin or 0.0
            yield kept

    def finish(self) -> tuple[Item, ...]:
        if not self._frames:
            raise MediaError(Reason.EMPTY_RANGE, "The start and duration of an output select no frame.")
        return ()
