"""Keeping closed captions whole where frames are dropped or added."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from framescale.media.bitstream import captions
from framescale.media.filters.selector import Selector
from framescale.media.libav import Frame, Item
from framescale.media.plan import CAPTIONS

_RATES = (captions.FIELDS_A_SECOND, captions.TRIPLETS_A_SECOND)


class CaptionQueue:
    """Spreads caption bytes over a filter's output frames, so that none is lost or repeated.

    Call `add` with each frame that goes into the filter, and `filled` with each frame that comes out.
    """

    def __init__(self) -> None:
        self._queues: tuple[list[bytes], list[bytes]] = [], []
        self._overdue = [0, 0]
        """How many triplets of each standard are left over from before the last `add`."""

    def __bool__(self) -> bool:
        return any(self._queues)

    def add(self, *frames: Frame) -> None:
        self._overdue = list(map(len, self._queues))
        if data := b"".join(frame.side_data.get(CAPTIONS, b"") for frame in frames):
            for queue, triplets in zip(self._queues, captions.split(data), strict=True):
                queue += triplets

    def filled(self, frame: Frame, *, with_all: bool = False) -> Frame:
        """Return the frame with the next captions from the queue.

        It gets all that were left over from earlier frames, and otherwise as many as fit its duration.
        `with_all` gives it the whole queue.
        """
        if not (self or CAPTIONS in frame.side_data):
            return frame
        taken: list[bytes] = []
        for queue, overdue, rate in zip(self._queues, self._overdue, _RATES, strict=True):
            room = math.ceil(0.99 * rate * frame.duration) - len(taken)
            count = len(queue) if with_all else max(room, overdue)
            taken += queue[:count]
            del queue[:count]
        self._overdue = [0, 0]
        return with_captions(frame, b"".join(taken))


class KeepingCaptions(Selector):
    """Moves the captions of the frames that another selector drops or repeats onto those that it gives."""

    def __init__(self, inner: Selector, *, eager: bool) -> None:
        """Unless `eager` is set, frames come out one frame late, so that the last one can take the
        remaining captions.
        """
        self._inner, self._eager = inner, eager
        self._queue = CaptionQueue()
        self._waiting: Frame | None = None

    def select(self, item: Item) -> Iterator[Item]:
        if isinstance(item, Frame):
            self._queue.add(item)
        return self._filled(self._inner.select(item))

    def finish(self) -> Iterator[Item]:
        yield from self._filled(self._inner.finish())
        if last := self._waiting:
            rest = self._queue.filled(last, with_all=True).side_data.get(CAPTIONS, b"")
            yield with_captions(last, last.side_data.get(CAPTIONS, b"") + rest) if rest else last

    def _filled(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if not isinstance(item, Frame):
                yield item
            elif self._eager:
                yield self._queue.filled(item)
            else:
                before, self._waiting = self._waiting, self._queue.filled(item)
                if before:
                    yield before


def with_captions(frame: Frame, data: bytes) -> Frame:
    """Return a copy of the frame that has these captions in place of its own."""
    others = {kind: each for kind, each in frame.side_data.items() if kind != CAPTIONS}
    return replace(frame, side_data=others | ({CAPTIONS: data} if data else {}))
