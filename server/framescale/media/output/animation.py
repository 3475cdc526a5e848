"""The sink that writes a GIF. Its frames wait on disk until all have been seen and their palette is known."""

from __future__ import annotations

import os
import tempfile
from array import array
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from framescale.media.filters import Selector
from framescale.media.libav import FilterGraph, Frame
from framescale.media.model.context import JobContext
from framescale.media.model.errors import writing_to_disk
from framescale.media.model.warnings import too_fast
from framescale.media.output.destinations import Collector, OutputBytes
from framescale.media.output.pictures import PictureSink
from framescale.media.plan import Pictures

_TICK = Fraction(1, 100)
_LONGEST_DELAY = _MOST_PLAYS = 0xFFFF
_LEAST_OPAQUE = 128
_HAS_TRANSPARENCY, _TRANSPARENT_INDEX = 1, 255
_PALETTE_END = 13 + 3 * 256
_GRAPHIC_CONTROL, _DISPOSAL, _TO_BACKGROUND = b"!\xf9\x04", 0b11100, 0b01000
_IN_MEMORY_BYTES = 16 << 20
_SAMPLED_PIXELS = 16384
"""About so many of each frame count towards the palette."""
# An ordered dither stays the same where the picture does, so that frames can leave those parts out.
_DITHER = ("paletteuse", "dither=bayer:bayer_scale=4:diff_mode=rectangle")
_SUBJECT = "The temporary copy of the GIF's frames"


class GifSink(PictureSink):
    def __init__(
        self, plan: Pictures, selector: Selector | None, written: OutputBytes, context: JobContext
    ) -> None:
        super().__init__(plan, selector, written, context)
        folder = None if context.scratch is None else os.fspath(context.scratch)
        spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=folder)  # noqa: SIM115
        self._spool, self._ticks = context.enter_context(spool), array("q")
        self._shortest_delay = round(1 / _TICK / (plan.format.max_fps or 1))
        self._stride = max(int((plan.target.nbytes / 4 / _SAMPLED_PIXELS) ** 0.5), 1)
        self._histogram: FilterGraph | None = None
        self._first, self._transparent = 0.0, False

    def finish(self) -> None:
        assert self._histogram
        (palette,) = self._histogram.filter(None)
        self._frames, collector = len(self._ticks), Collector()
        self._ticks.append(max(self._tick(self._position), self._ticks[-1] + self._shortest_delay))
        plays = min(self._plan.plays, _MOST_PLAYS)
        options = {"loop": str(-1 if plays == 1 else max(plays - 1, 0))}  # It counts the repeats.
        opened = av.open(collector, "w", self._plan.format.name, container_options=options)
        with self._context.timed("encode"), opened as container:
            stream: Any = container.add_stream(self._plan.format.codec, time_base=_TICK)
            context = stream.codec_context
            (context.width, context.height), context.pix_fmt = self._plan.target.size, "pal8"
            if self._transparent:  # A frame must then be whole, and not only what has changed.
                context.options = {"gifflags": "0"}
            delays = (min(end - start, _LONGEST_DELAY) for start, end in pairwise(self._ticks))
            for frame in chain(self._indexed(palette), [None]):
                self._context.check_cancelled()
                self._context.steps += 1
                for packet in stream.encode(frame):
                    packet.duration = next(delays)  # The last one's is all that tells how long it shows.
                    container.mux_one(_cleared_afterwards(packet) if self._transparent else packet)
                self._put(collector.taken())
        self._put(collector.taken())

    def _take(self, frame: Frame) -> None:
        (pixels,), stride = frame.planes, self._stride
        if not self._ticks:
            self._first = frame.time
        elif self._tick(frame.time) < self._ticks[-1] + self._shortest_delay:
            self._context.warnings.warn(*too_fast(self._plan.format.max_fps or 0), self.index)
            return
        self._ticks.append(self._tick(frame.time))
        self._transparent = self._transparent or bool(pixels[..., 3].min() < _LEAST_OPAQUE)
        self._context.spool(pixels.nbytes, "The GIF's frames have to be kept on disk and are too many")
        with writing_to_disk(_SUBJECT):
            self._spool.write(pixels.data)
        # Each frame gives other pixels, so that a thin line is not missed in all.
        top, left = divmod(len(self._ticks) % stride**2, stride)
        height, width = (max(side // stride, 1) for side in pixels.shape[:2])
        rows = np.minimum(top + stride * np.arange(height), len(pixels) - 1)
        columns = np.minimum(left + stride * np.arange(width), pixels.shape[1] - 1)
        sample = self._as_frame(
            pixels.view(np.uint32)[rows[:, None], columns].view(np.uint8), len(self._ticks)
        )
        self._histogram = self._histogram or FilterGraph(sample, ("palettegen", "stats_mode=full"))
        list(self._histogram.filter(sample))

    def _timing(self) -> dict[str, Any]:
        return {"duration": float(self._ticks[-1] * _TICK)}

    def _tick(self, time: float) -> int:
        return int((time - self._first) / float(_TICK) + 0.501)

    def _indexed(self, palette: av.VideoFrame) -> Iterator[av.VideoFrame]:
        """The frames in the palette's colours, each with its time."""
        ticks, graph = iter(self._ticks), None
        palette.pts = 0
        self._spool.seek(0)
        for number in range(self._frames + 1):
            frame = None
            if number < self._frames:
                pixels = np.frombuffer(self._spool.read(self._plan.target.nbytes), np.uint8)
                frame = self._as_frame(pixels.reshape(self._plan.target.plane_shapes[0]), number)
                graph = graph or FilterGraph(frame, _DITHER, beside=palette)
            for indexed in graph.filter(frame) if graph else ():
                indexed.time_base, indexed.pts = _TICK, next(ticks)
                yield indexed

    def _as_frame(self, pixels: NDArray[np.uint8], number: int) -> av.VideoFrame:
        frame = av.VideoFrame.from_ndarray(pixels, self._plan.target.pixels.name)
        frame.pts = number
        return frame


def _cleared_afterwards(packet: av.Packet[Any]) -> av.Packet[Any]:
    """Mark a frame to be cleared before the next is drawn, which FFmpeg omits for an opaque one."""
    data = bytearray(bytes(packet))
    header_bytes = _PALETTE_END if data.startswith(b"GIF8") else 0
    flags = data.index(_GRAPHIC_CONTROL, header_bytes) + len(_GRAPHIC_CONTROL)
    if not data[flags] & _HAS_TRANSPARENCY:  # Without that, some viewers clear it to a colour.
        data[flags + 3] = _TRANSPARENT_INDEX
    data[flags] = data[flags] & ~_DISPOSAL | _TO_BACKGROUND | _HAS_TRANSPARENCY
    packet.update(bytes(data))
    return packet
