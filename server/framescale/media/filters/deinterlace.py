"""One progressive frame for each interlaced one."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import av

from framescale.media.libav.filter_graph import FilterGraph
from framescale.media.libav.frames import Frame, engine_format
from framescale.media.model.context import Warnings
from framescale.media.model.events import WarningCode

_SMALLEST_SIDE = 16  # bwdif needs a few rows and columns of chroma.


def warn_of_deinterlacing(warnings: Warnings) -> None:
    warnings.warn(
        WarningCode.DEINTERLACED, "The video is interlaced and was deinterlaced, one frame per frame."
    )


class Deinterlacer:
    """Passes frames by until one is flagged. From then on it runs one frame behind."""

    def __init__(self, warnings: Warnings, threads: int) -> None:
        self._warnings, self._threads = warnings, threads
        self._chain: FilterGraph | None = None
        self._inside: deque[Frame] = deque()
        self._numbers = count()

    def push(self, picture: Frame) -> Iterator[Frame]:
        if self._inside and self._inside[-1].look != picture.look:
            yield from self.drain()
        if self._chain is None:
            if not picture.frame.interlaced_frame or min(picture.look.size) < _SMALLEST_SIDE:
                yield picture
                return
            warn_of_deinterlacing(self._warnings)
            bwdif = ("bwdif", "mode=send_frame:parity=auto:deint=interlaced")
            self._chain = FilterGraph(picture.frame, bwdif, threads=self._threads)
        picture.frame.pts = next(self._numbers)
        self._inside.append(picture)
        yield from self._timed(self._chain.filter(picture.frame))

    def drain(self) -> Iterator[Frame]:
        if self._chain is not None:
            yield from self._timed(self._chain.filter(None))
            self._chain = None

    def _timed(self, frames: Iterable[av.VideoFrame]) -> Iterator[Frame]:
        for frame in frames:
            picture = self._inside.popleft()
            # The filter takes only planar formats, so a packed one comes out as planes.
            yield replace(
                picture, frame=frame, look=replace(picture.look, pixels=engine_format(frame.format))
            )
