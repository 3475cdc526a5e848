"""Repeating the last frame, for outputs that could not otherwise keep it on screen."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

from framescale.media.filters.selector import Selector
from framescale.media.libav import Frame, Item
from framescale.media.plan import CAPTIONS, Rendition

_STEP, _LONGEST_UNSTATED = 0.25, 0.5


class Tail(Selector):
    """A transport stream states no frame's duration, and HLS needs video in every segment of its audio."""

    def __init__(self, rendition: Rendition) -> None:
        self._interval = float(1 / rendition.rates.peak)
        self._step = max(min(self._interval, rendition.key_interval or self._interval), _STEP)
        self._lingers = rendition.container.segmented and rendition.has_audio
        self._last: Frame | None = None

    def select(self, item: Item) -> tuple[Item]:
        if isinstance(item, Frame):
            self._last = item
        return (item,)

    def finish(self) -> Iterator[Frame]:
        if (last := self._last) is None:
            return
        linger = last.linger if self._lingers and last.linger > _STEP else 0.0
        if not linger and last.duration <= self._interval + _LONGEST_UNSTATED:
            return
        end = last.time + last.duration + linger
        side_data = {name: data for name, data in last.side_data.items() if name != CAPTIONS}
        # Players guess the final frame's duration from the one before it, or from the usual one.
        closing = min(self._interval, (end - last.time) / 3)
        steady = end - 2 * closing - last.time
        count = max(round(steady / self._step), 1)
        times = chain(
            (last.time + steady * number / count for number in range(1, count + 1)), [end - closing]
        )
        for time, until in pairwise(chain(times, [end])):
            yield replace(last, time=time, duration=until - time, linger=0.0, side_data=side_data)
