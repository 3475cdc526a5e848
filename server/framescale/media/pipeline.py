"""Frames from a source to sinks. One thread decodes; each sink has some that convert and one that writes."""

import atexit
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, product
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar
from weakref import WeakSet

from framescale.engine.arguments import Planes
from framescale.media.filters import FrameConverter, Selector
from framescale.media.libav import Frame, Item, TrackPacket
from framescale.media.model.byte_queue import ByteQueue
from framescale.media.model.context import JobContext
from framescale.media.model.events import OutputResult
from framescale.media.plan import Target

__all__ = ["OutputSink", "Pipeline", "Sink"]

_QUEUE_BYTES = 8 << 20
_MOST_CONVERTERS = 4
_BURST_BYTES = 6 << 20


class _Picture(Protocol):
    @property
    def planes(self) -> Planes: ...


_Out = TypeVar("_Out", bound=_Picture)


class Sink(Protocol[_Out]):
    """Where the frames of one output go."""

    index: int
    """Its output's, for warnings."""
    target: Target | None
    """The frames that it takes; `None` if it takes only the other tracks."""
    selector: Selector | None
    """Which of them it takes, if not all."""

    def new_frame(self, source: Frame) -> _Out:
        """What `source` is to be converted into, with its time. Other threads ask, in the frames' order."""

    def write_frame(self, frame: _Out) -> None: ...

    def write_packet(self, packet: TrackPacket) -> None: ...

    def finish(self) -> None: ...


class OutputSink(Sink[Any], Protocol):
    """One of a job's outputs."""

    def progress(self) -> tuple[int, float]:
        """The frames and seconds so far."""

    def result(self) -> OutputResult: ...


class Pipeline:
    """The first stage to fail aborts the context, and with it the others. Leaving the context stops all."""

    def __init__(
        self,
        items: Iterator[Item],
        sinks: Sequence[Sink[Any]],
        context: JobContext,
        done: Callable[[], None] | None = None,
        *,
        burst: int = 1,
    ) -> None:
        """Starts at once. `done` runs after the last stage, on its thread.

        Up to `burst` items pass between threads at once, which saves waking them but delays the first.
        """
        self._burst = burst
        self._context, self._done, self._lock = context, done, threading.Lock()
        self._failure: BaseException | None = None
        lanes: list[_Lane] = []
        direct: list[Sink[Any]] = []
        stages: list[tuple[str, Callable[[], None]]] = [
            ("decode", partial(self._decode, items, lanes, direct))
        ]
        converters = min(math.ceil(context.threads / (len(sinks) or 1)), _MOST_CONVERTERS)
        for sink in sinks:
            if not sink.target:  # Packets alone are too little work to hand over to another thread.
                direct.append(sink)
                continue
            lane = _Lane(sink, FrameConverter(sink.target, context, sink.index), context)
            lanes.append(lane)
            stages += [("scale", lane.convert)] * converters + [("encode", lane.write)]
        self._running = len(stages)
        self._threads = [
            threading.Thread(target=self._run, args=(stage,), name=f"framescale-{name}", daemon=True)
            for name, stage in stages
        ]
        context.callback(self.stop)
        _PIPELINES.add(self)
        for thread in self._threads:
            thread.start()

    def wait(self) -> None:
        """Until every stage has ended. Raises what the first to fail did."""
        self._join()
        self.check()

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        self._context.abort()
        self._join()
        self._failure = None  # Its traceback would keep the codecs, and their threads, until a collection.

    def _join(self) -> None:
        for thread in self._threads:
            if thread.ident is not None:
                thread.join()

    def _run(self, stage: Callable[[], None]) -> None:
        try:
            stage()
            with self._lock:
                self._running -= 1
                last = not self._running
            if last and self._done:
                self._done()
        except BaseException as error:
            with self._lock:
                self._failure = self._failure or error
            self._context.abort()

    def _decode(self, items: Iterator[Item], lanes: "list[_Lane]", direct: list[Sink[Any]]) -> None:
        while lanes or direct:
            burst, size = [], 0
            with self._context.timed("decode"):
                for item in islice(items, self._burst):
                    burst.append(item)
                    if (size := size + item.bytes) >= _BURST_BYTES:
                        break
            if not burst:
                break
            lanes = [lane for lane in lanes if lane.offer(burst, size)]
            for sink, item in product(direct, burst):
                if isinstance(item, TrackPacket):
                    sink.write_packet(item)
        for lane in lanes:
            lane.close()
        for sink in direct:
            sink.finish()


_PIPELINES: WeakSet[Pipeline] = WeakSet()


@atexit.register
def _stop_all() -> None:
    """A program may end inside a loop, and Python would then freeze the threads with their locks held."""
    for pipeline in list(_PIPELINES):
        pipeline.stop()


class _Lane:
    """From the decoded items to one sink. Any number of threads may `convert`, and one `write`s."""

    def __init__(self, sink: Sink[Any], converter: FrameConverter, context: JobContext) -> None:
        self._sink, self._converter, self._context = sink, converter, context
        self._decoded: ByteQueue[list[Item]] = context.queue(_QUEUE_BYTES)
        self._converted: ByteQueue[tuple[list[TrackPacket | _Picture], SimpleQueue[bool]]] = context.queue(
            _QUEUE_BYTES
        )
        """Bursts in their order. Each joins it before it is converted, and is then told how that went."""
        self._turn = threading.Lock()

    def offer(self, burst: list[Item], size: int) -> bool:
        """Returns whether it wants more. If not, it has been closed."""
        if (selector := self._sink.selector) is None:
            self._decoded.put(burst, size)
            return True
        for item in burst:
            self._put(selector.select(item))
        if selector.done:
            self.close()
        return not selector.done

    def close(self) -> None:
        if self._sink.selector:
            self._put(self._sink.selector.finish())
        self._decoded.close()

    def _put(self, items: Iterable[Item]) -> None:
        for item in items:
            self._decoded.put([item], item.bytes)

    def convert(self) -> None:
        while self._convert_next():
            pass
        self._converted.close()

    def write(self) -> None:
        for burst, outcome in self._converted:
            if not outcome.get():
                return  # The stage that failed has the cause.
            for item in burst:
                if isinstance(item, TrackPacket):
                    self._sink.write_packet(item)
                else:
                    self._sink.write_frame(item)
        self._sink.finish()

    def _convert_next(self) -> bool:
        outcome: SimpleQueue[bool] = SimpleQueue()
        made: list[TrackPacket | _Picture] = []
        conversions, size = [], 0
        with self._turn:
            if (burst := self._decoded.get()) is None:
                return False
            for item in burst:
                if isinstance(item, Frame):
                    made.append(out := self._sink.new_frame(item))
                    conversions.append(self._converter.prepare(item, out.planes))
                    size += sum(plane.nbytes for plane in out.planes) + 4096
                else:
                    made.append(item)
                    size += item.bytes
            self._converted.put((made, outcome), size)
        try:
            with self._context.timed("scale"):
                for convert in conversions:
                    convert()
        except BaseException:
            outcome.put(False)
            raise
        outcome.put(True)
        return True
