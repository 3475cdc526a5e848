"""The sinks that write stills: each in a file of its own, or as tiles on sprite sheets."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from framescale.catalog.pictures import SHEET_EXTENSION, still_mark
from framescale.media.filters import StillSelector
from framescale.media.libav import Frame
from framescale.media.model.context import JobContext
from framescale.media.model.schedule import NearKeyFrames, Spread
from framescale.media.output.destinations import OutputBytes
from framescale.media.output.pictures import PictureSink
from framescale.media.output.webvtt import Cue, webvtt
from framescale.media.plan import Pictures


class StillSink(PictureSink):
    """Still number 1 is the output's own file."""

    def __init__(
        self, plan: Pictures, selector: StillSelector, written: OutputBytes, context: JobContext
    ) -> None:
        super().__init__(plan, selector, written, context)
        at = plan.target.spec.at
        self._places = sorted(range(len(at)), key=at.__getitem__)
        self._times: dict[int, float] = {}

    def _take(self, frame: Frame) -> None:
        self._count_still()
        place = self._places[self._frames] if self._places else self._frames
        self._times[place] = round(max(frame.time, 0), 9)
        if place:
            name = f"{place + 1}.{self._plan.format.extensions[0]}"
            self._put(self._encoded(frame.planes[0], still_mark(place + 1)), name)
        else:
            self._put(self._encoded(frame.planes[0]), "")

    def _timing(self) -> dict[str, Any]:
        return {"duration": 0.0, "times": tuple(self._times[place] for place in sorted(self._times))}


class SheetSink(PictureSink):
    """The output's own file is the WebVTT, which comes last and gives each span of time its tile."""

    def __init__(
        self, plan: Pictures, selector: StillSelector, written: OutputBytes, context: JobContext
    ) -> None:
        super().__init__(plan, selector, written, context)
        self._stills, (self._columns, self._rows) = selector, plan.grid
        self._width, self._height = plan.target.size
        context.limits.budget.reserve_memory(self._rows * self._columns * plan.target.nbytes)
        self._sheet = np.zeros((self._rows * self._height, self._columns * self._width, 3), np.uint8)
        self._duration = 0.0

    def finish(self) -> None:
        if tiles := self._frames % (self._columns * self._rows):
            self._write_sheet(self._frames - 1, tiles)
        stills, schedule = self._stills, self._stills.schedule
        step = schedule.step if isinstance(schedule, Spread) else self._plan.every or 0.0
        end = step * self._frames if stills.done else stills.seen_until
        end = schedule.length if isinstance(schedule, NearKeyFrames) else end
        self._duration = min(end, self._plan.most_seconds or math.inf)
        # The first frame may come later than the audio, with which a player's clock starts.
        late = 0.0 if self._plan.target.spec.excerpt_start else stills.origin or 0.0
        edges = (0.0, *(late + step * number for number in range(1, self._frames)), late + self._duration)
        cues = (Cue(start, end, self._reference(n)) for n, (start, end) in enumerate(pairwise(edges)))
        self._put(webvtt(cues), "")

    def _take(self, frame: Frame) -> None:
        self._count_still()
        _, x, y = self._place(self._frames)
        self._sheet[y : y + self._height, x : x + self._width] = frame.planes[0]
        if (self._frames + 1) % (tiles := self._columns * self._rows) == 0:
            self._write_sheet(self._frames, tiles)
            self._sheet[:] = 0

    def _timing(self) -> dict[str, Any]:
        return {"duration": self._duration}

    def _write_sheet(self, last_tile: int, tiles: int) -> None:
        """It is no larger than its tiles need."""
        height, width = math.ceil(tiles / self._columns) * self._height, tiles * self._width
        self._put(self._encoded(self._sheet[:height, :width]), self._place(last_tile)[0])

    def _place(self, tile: int) -> tuple[str, int, int]:
        """The name of its sheet, and its corner there."""
        sheet, within = divmod(tile, self._columns * self._rows)
        stem = self._plan.target.spec.sheet_name or f"sheet_{self._plan.spec_index}"
        name = f"{stem}_{sheet + 1}.{SHEET_EXTENSION}"
        return name, within % self._columns * self._width, within // self._columns * self._height

    def _reference(self, tile: int) -> str:
        return "{}#xywh={},{},{},{}".format(*self._place(tile), self._width, self._height)
