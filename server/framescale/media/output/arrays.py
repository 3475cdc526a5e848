"""The sink that hands frames over as arrays."""

from collections.abc import Collection, Iterable

import numpy as np

from framescale.media.filters import Selector
from framescale.media.libav import Frame, TrackPacket
from framescale.media.model.byte_queue import ByteQueue
from framescale.media.model.context import JobContext
from framescale.media.model.read_spec import ArrayFrame
from framescale.media.plan import Target, to_source

_QUEUE_BYTES = 2 << 20


class ArraySink:
    index = 0
    selector: Selector | None = None
    parent: int | None = None
    streams: Collection[int] = ()

    def __init__(self, target: Target, places: Iterable[int], context: JobContext) -> None:
        """`places` are those of the frames, in the order of their coming."""
        self.target: Target | None = target
        self._target, self._places = target, iter(places)
        self._source, self._to_source = target.source, to_source(target, target.source)
        self.frames: ByteQueue[ArrayFrame] = context.queue(_QUEUE_BYTES)

    def new_frame(self, source: Frame) -> ArrayFrame:
        if source.format is not self._source:
            self._source, self._to_source = source.format, to_source(self._target, source.format)
        planes = tuple(np.empty(shape, self._target.pixels.dtype) for shape in self._target.plane_shapes)
        time, duration = round(source.time, 9), round(source.duration, 9)  # Not 0.9999999999999998.
        return ArrayFrame(planes, self._to_source, next(self._places), time, duration)

    def write_frame(self, frame: ArrayFrame) -> None:
        self.frames.put(frame, self._target.nbytes + 4096)

    def write_packet(self, packet: TrackPacket) -> None:
        """The other tracks are left out."""

    def finish(self) -> None:
        self.frames.close()
