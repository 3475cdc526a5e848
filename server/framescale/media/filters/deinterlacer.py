"""One progressive frame for each interlaced one."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import av

from framescale.media.libav import FilterGraph, Frame, Item, engine_format
from framescale.media.model.context import JobContext
from framescale.media.model.warnings import DEINTERLACED, WarningCode

_BWDIF = ("bwdif", "mode=send_frame:parity=auto:deint=interlaced")
_SMALLEST_SIDE = 16  # bwdif needs a few rows and columns of chroma.


def deinterlace(
    items: Iterable[Item], context: JobContext, warning: tuple[WarningCode, str] = DEINTERLACED
) -> Iterator[Item]:
    """Frames pass by until one is flagged as interlaced. From then on they come one frame late."""
    graph: FilterGraph | None = None
    inside: deque[Frame] = deque()

    def filtered(pushed: av.VideoFrame | None) -> Iterator[Frame]:
        for made in graph.filter(pushed) if graph else ():
            frame = inside.popleft()
            # The filter takes only planar formats, so a packed one comes out as planes.
            format = replace(frame.format, pixels=engine_format(made.format))
            yield replace(frame, picture=made, format=format)

    numbers = count()
    for item in items:
        if isinstance(item, Frame) and inside and inside[-1].format != item.format:
            yield from filtered(None)
            graph = None
        if not isinstance(item, Frame) or not (graph or _needs_it(item)):
            yield item
            continue
        if graph is None:
            context.warnings.warn(*warning)
            # The decoder and encoder keep the other half of the CPUs busy.
            graph = FilterGraph(item.av_frame, _BWDIF, threads=max(context.threads // 2, 1))
        item.av_frame.pts = next(numbers)
        inside.append(item)
        yield from filtered(item.av_frame)
    yield from filtered(None)


def _needs_it(frame: Frame) -> bool:
    return frame.av_frame.interlaced_frame and min(frame.format.size) >= _SMALLEST_SIDE
