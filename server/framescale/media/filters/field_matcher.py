"""Pairing each top field with the bottom field of the same moment."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import av
import numpy as np

from framescale.engine import PIXEL_FORMATS, FrameFormat
from framescale.media.libav import FilterGraph, Frame, Item

_FIELDMATCH = ("fieldmatch", "order=tff:mode=pcn:combmatch=full:mchroma=0")
_SMALLEST_SIDE, _NUMBERS = 16, 4


def match_fields(items: Iterable[Item]) -> Iterator[Item]:
    """One frame for each, a frame late. One that has no match is flagged as interlaced."""
    matcher: _Matcher | None = None
    for item in items:
        if not isinstance(item, Frame):
            yield item
            continue
        if matcher and matcher.format != item.format:
            yield from matcher.match(None)
            matcher = None
        if min(item.format.size) < _SMALLEST_SIDE:
            yield item
            continue
        matcher = matcher or _Matcher(item.format)
        yield from matcher.match(item)
    yield from matcher.match(None) if matcher else ()


class _Matcher:
    """FFmpeg's `fieldmatch` takes only 8-bit YUV, and overruns its buffers if a second input is deeper.

    So it judges a stand-in, whose chroma is the frame's number, and its choice is made again here.
    """

    def __init__(self, format: FrameFormat) -> None:
        self.format = format
        width, height = (side // 4 * 4 for side in format.size)
        self._stand_in = FrameFormat((width, height), PIXEL_FORMATS["yuv422p"])
        self._graph: FilterGraph | None = None
        self._marker: FilterGraph | None = None
        self._recent: dict[int, Frame] = {}
        self._count = 0

    def match(self, frame: Frame | None) -> Iterator[Frame]:
        stand_in = None if frame is None else self._standing_in_for(frame)
        if stand_in:
            self._graph = self._graph or FilterGraph(stand_in, _FIELDMATCH)
        for choice in self._graph.filter(stand_in) if self._graph else ():
            top, bottom = (self._recent[int(n)] for n in Frame(choice, self._stand_in).planes[1][:2, 0])
            woven = replace(top, picture=av.VideoFrame(*self.format.size, top.av_frame.format.name))
            for plane, even, odd in zip(woven.planes, top.planes, bottom.planes, strict=True):
                plane[::2], plane[1::2] = even[::2], odd[1::2]
            if choice.interlaced_frame:
                self._marker = self._marker or FilterGraph(woven.av_frame, ("setfield", "tff"))
                (marked,) = self._marker.filter(woven.av_frame)
                woven = replace(woven, picture=marked)
            yield woven

    def _standing_in_for(self, frame: Frame) -> av.VideoFrame:
        (width, height), pixels = self._stand_in.size, self.format.pixels
        stand_in = Frame(av.VideoFrame(width, height, self._stand_in.pixels.name), self._stand_in)
        luma, *chroma = stand_in.planes
        component = pixels.planes[0].index("g" if pixels.family == "rgb" else "y")
        samples = np.atleast_3d(frame.planes[0])[:height, :width, component]
        luma[:] = samples.clip(0, 1) * 255 if pixels.is_float else samples >> pixels.depth + pixels.shift - 8
        chroma[0][:] = chroma[1][:] = self._count % _NUMBERS
        self._recent[self._count % _NUMBERS] = frame
        stand_in.av_frame.pts, self._count = self._count, self._count + 1
        return stand_in.av_frame
