"""Progressive frames from interlaced ones: one for each frame, or one for each field."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import av

from framescale.media.filters.captions import CaptionQueue
from framescale.media.libav import FilterGraph, Frame, Item, engine_format
from framescale.media.model.context import JobContext
from framescale.media.model.warnings import WarningCode, deinterlaced

_SMALLEST_SIDE = 16  # bwdif needs a few rows and columns of chroma.


def deinterlace(
    items: Iterable[Item],
    context: JobContext,
    warning: tuple[WarningCode, str] | None = None,
    *,
    by_field: bool = False,
) -> Iterator[Item]:
    """Frames pass by until one is flagged as interlaced. From then on they come one frame late."""
    bwdif = "bwdif", f"mode=send_{'field' if by_field else 'frame'}:parity=auto:deint=interlaced"
    graph: FilterGraph | None = None
    inside: deque[Frame] = deque()

    def filtered(pushed: av.VideoFrame | None) -> Iterator[Frame]:
        pictures = list(graph.filter(pushed)) if graph else []
        return _as_frames(inside.popleft(), pictures) if pictures else iter(())

    numbers = count()
    for item in items:
        if isinstance(item, Frame) and inside and inside[-1].format != item.format:
            yield from filtered(None)
            graph = None
        if not isinstance(item, Frame) or not (graph or _needs_it(item)):
            yield item
            continue
        if graph is None:
            context.warnings.warn(*warning or deinterlaced(by_field))
            # The decoder and encoder keep the other half of the CPUs busy.
            graph = FilterGraph(item.av_frame, bwdif, threads=max(context.threads // 2, 1))
        item.av_frame.pts = next(numbers)
        inside.append(item)
        yield from filtered(item.av_frame)
    yield from filtered(None)


def _as_frames(source: Frame, pictures: list[av.VideoFrame]) -> Iterator[Frame]:
    """Yield the one or two pictures that were made of a frame. They share its duration and its captions."""
    captions, duration = CaptionQueue(), source.duration / len(pictures)
    captions.add(source)
    for number, picture in enumerate(pictures):
        # The filter takes only planar formats, so a packed one comes out as planes.
        format = replace(source.format, pixels=engine_format(picture.format))
        is_last = picture is pictures[-1]
        time, linger = source.time + number * duration, source.linger * is_last
        frame = replace(source, picture=picture, format=format, time=time, duration=duration, linger=linger)
        frame.is_second_field = number > 0
        yield captions.filled(frame, with_all=is_last)


def _needs_it(frame: Frame) -> bool:
    return frame.av_frame.interlaced_frame and min(frame.format.size) >= _SMALLEST_SIDE
