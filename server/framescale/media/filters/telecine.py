"""Restoring film from video in which its frames were spread over fields."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from framescale.media.filters.captions import CaptionQueue
from framescale.media.filters.deinterlacer import deinterlace
from framescale.media.filters.field_matcher import match_fields
from framescale.media.libav import Frame, Item
from framescale.media.model.context import JobContext
from framescale.media.model.frame_rate import has_pulldown
from framescale.media.model.warnings import WarningCode

_UNMATCHED = (
    WarningCode.DEINTERLACED,
    "Some frames are not film, as their fields have no match; they were deinterlaced.",
)
_CYCLE = 5
_STRIDE, _BLOCK = 3, 8


def make_progressive(
    items: Iterable[Item], interlace: str, context: JobContext, *, by_field: bool = False
) -> Iterator[Item]:
    """Deinterlace or restore film, as the job's `interlace` says."""
    if interlace != "telecine":
        return deinterlace(items, context, by_field=by_field)
    return _decimated(deinterlace(match_fields(items), context, _UNMATCHED))


def _decimated(items: Iterable[Item]) -> Iterator[Item]:
    """Of five frames at 30 a second, the one most like the one before goes.

    FFmpeg's `decimate` gives all frames one rate, and so loses sync where a disc has soft pulldown too.
    """
    cycle: list[tuple[float, Frame]] = []
    before, usual = np.zeros(0, np.float32), math.inf
    for item in items:
        if not isinstance(item, Frame):
            yield item
            continue
        sample = np.atleast_3d(item.planes[0])[::_STRIDE, ::_STRIDE, 0].astype(np.float32)
        cycle.append((_difference(sample, before), item))
        before = sample
        if len(cycle) < _CYCLE:
            continue
        span = item.time + item.duration - cycle[0][1].time
        if has_pulldown(span / _CYCLE):
            usual = np.median([change for change, _ in cycle])
            yield from _evenly(cycle, span / (_CYCLE - 1), math.inf)
            cycle = []
        else:
            yield cycle.pop(0)[1]
    if cycle and usual < math.inf and has_pulldown(cycle[0][1].duration):
        yield from _evenly(cycle, cycle[0][1].duration * _CYCLE / (_CYCLE - 1), usual / 4)
    else:
        yield from (frame for _, frame in cycle)


def _evenly(cycle: list[tuple[float, Frame]], interval: float, most_change: float) -> Iterator[Frame]:
    """Without the frame that has changed least, if it has changed no more than `most_change`."""
    least, repeated = min(cycle, key=lambda each: each[0])
    kept = [frame for _, frame in cycle if frame is not repeated or least > most_change]
    captions = CaptionQueue()
    captions.add(*(frame for _, frame in cycle))
    for number, frame in enumerate(kept):
        is_last = frame is kept[-1]
        time, linger = cycle[0][1].time + number * interval, cycle[-1][1].linger * is_last
        yield captions.filled(replace(frame, time=time, duration=interval, linger=linger), with_all=is_last)


def _difference(now: NDArray[np.float32], before: NDArray[np.float32]) -> float:
    """In the block that differs most, so that a small movement counts for more than noise."""
    if now.shape != before.shape:
        return math.inf
    change = np.abs(now - before)
    for axis in (0, 1):
        change = np.add.reduceat(change, range(0, change.shape[axis], _BLOCK), axis)
    return float(change.max())
