"""Repeating the last frame, for outputs that could not otherwise keep it on screen."""

from collections.abc import Iterator
from dataclasses import replace

from framescale.media.filters.captions import with_captions
from framescale.media.filters.selector import Selector
from framescale.media.libav import Frame, Item
from framescale.media.plan import Rendition

_SHORTEST_STEP = 1 / 60


class Tail(Selector):
    """Repeats the last frame for as long as it should stay on screen.

    A transport stream cannot state a frame's duration, and HLS needs video in every segment that has audio.
    """

    def __init__(self, rendition: Rendition) -> None:
        self._rendition, interval = rendition, float(1 / rendition.rates.peak)
        # Players guess durations from the frames before, so the repeats come at the video's own pace.
        self._step = max(min(interval, rendition.key_interval or interval), _SHORTEST_STEP)
        self._last: Frame | None = None

    def select(self, item: Item) -> tuple[Item]:
        if isinstance(item, Frame):
            self._last = item
        return (item,)

    def finish(self) -> Iterator[Frame]:
        if (last := self._last) is None:
            return
        seconds = self._rendition.tail_seconds(last.duration, last.linger)
        repeat = with_captions(last, b"")
        for number in range(1, round(seconds / self._step)):
            time = last.time + number * self._step
            yield replace(repeat, time=time, duration=self._step, linger=0.0)
