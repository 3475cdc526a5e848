"""Frames from a source to sinks. One thread decodes; each sink has some that convert and one that writes."""

import atexit
import math
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, product
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar
from weakref import WeakSet

from framescale.engine import code_cache
from framescale.engine.arguments import Planes
from framescale.media.filters import FrameConverter, Selector
from framescale.media.libav import Frame, Item, TrackPacket
from framescale.media.model.byte_queue import POLL_SECONDS, ByteQueue
from framescale.media.model.context import JobContext
from framescale.media.model.events import OutputResult
from framescale.media.plan import Target

__all__ = ["OutputSink", "Pipeline", "Sink"]

_QUEUE_BYTES = 8 << 20
_MOST_CONVERTERS = 4
_LONGEST_BURST, _BURST_BYTES = 16, 6 << 20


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
    parent: int | None
    """The earlier sink whose frames its own are scaled from, in place of the source's. That one selects."""
    streams: Collection[int]
    """The other tracks that it takes."""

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
        on_last_frame: Callable[[], None] | None = None,
    ) -> None:
        """Start the stages, and return once their converters are made or have to be compiled first.

        `done` runs after the last stage, on its thread.
        Up to `burst` items pass between threads at once, which saves waking them but delays the first.
        `on_last_frame` is called once no sink wants more frames, so that the source can stop decoding.
        """
        self._burst, self._on_last_frame = burst, on_last_frame
        self._context, self._done, self._lock = context, done, threading.Lock()
        self._failure: BaseException | None = None
        self._running, self._misses, self._ready = 1, code_cache.misses, threading.Event()
        self._threads: list[threading.Thread] = []
        context.callback(self.stop)
        _PIPELINES.add(self)
        self._start("prepare", partial(self._prepare, items, sinks))
        while not (self._ready.wait(POLL_SECONDS) or self.is_compiling):
            pass
        if len(self._threads) == 1 and self._ready.is_set():
            self.wait()  # It has failed to make a converter.

    @property
    def is_compiling(self) -> bool:
        """Whether the first frame is waiting for loops that were not in the cache."""
        return not self._ready.is_set() and code_cache.misses > self._misses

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

    def _start(self, name: str, stage: Callable[[], None]) -> None:
        thread = threading.Thread(target=self._run, args=(stage,), name=f"framescale-{name}", daemon=True)
        self._threads.append(thread)
        thread.start()

    def _prepare(self, items: Iterator[Item], sinks: Sequence[Sink[Any]]) -> None:
        """Make the converters, and start the other stages."""
        context, framed = self._context, [sink for sink in sinks if sink.target]
        try:
            # Packets alone are too little work to hand over to another thread.
            direct = [sink for sink in sinks if not sink.target]
            lanes = [_Lane(family, context) for family in _families(framed)]
            stages: list[tuple[str, Callable[[], None]]] = [
                ("decode", partial(self._decode, items, lanes, direct))
            ]
            for lane in lanes:
                converters = min(math.ceil(context.threads * len(lane.sinks) / len(framed)), _MOST_CONVERTERS)
                stages += [("scale", lane.convert)] * converters
                stages += [("encode", partial(lane.write, number)) for number in range(len(lane.sinks))]
            self._running += len(stages)
            for name, stage in stages:
                self._start(name, stage)
        finally:
            self._ready.set()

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
            with self._context.timed("decode"):
                burst, _ = _burst(items, self._burst)
            if not burst:
                break
            lanes = [lane for lane in lanes if lane.offer(burst)]
            if direct and not lanes and self._on_last_frame:
                self._on_last_frame()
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


_Converted = tuple[list[TrackPacket | _Picture], SimpleQueue[bool]]
"""A burst for one sink. It joins the queue before it is converted, and is then told how that went."""


class _Lane:
    """From the decoded items to one sink, and to those whose frames are scaled from its.

    Any number of threads may `convert`, and one `write`s to each sink.
    """

    def __init__(self, sinks: Sequence[Sink[Any]], context: JobContext) -> None:
        self.sinks, self._selector, self._context = sinks, sinks[0].selector, context
        self._converters = [FrameConverter(_target(each), context, each.index) for each in sinks]
        self._streams = {stream for each in sinks for stream in each.streams}
        self._decoded: ByteQueue[list[Item]] = context.queue(_QUEUE_BYTES)
        self._converted: list[ByteQueue[_Converted]] = [context.queue(_QUEUE_BYTES) for _ in sinks]
        self._turn = threading.Lock()

    def offer(self, burst: list[Item]) -> bool:
        """Returns whether it wants more. If not, it has been closed."""
        items: Iterable[Item] = (e for e in burst if isinstance(e, Frame) or e.stream in self._streams)
        selector = self._selector
        self._put(chain.from_iterable(map(selector.select, items)) if selector else items)
        if selector and selector.done:
            self.close()
            return False
        return True

    def close(self) -> None:
        if self._selector:
            self._put(self._selector.finish())
        self._decoded.close()

    def convert(self) -> None:
        while self._convert_next():
            pass
        for queue in self._converted:
            queue.close()

    def write(self, number: int) -> None:
        sink = self.sinks[number]
        for burst, outcome in self._converted[number]:
            if not outcome.get():
                return  # The stage that failed has the cause.
            for item in burst:
                if isinstance(item, TrackPacket):
                    sink.write_packet(item)
                else:
                    sink.write_frame(item)
        sink.finish()

    def _put(self, items: Iterable[Item]) -> None:
        """A selector may make any number of frames of one."""
        remaining = iter(items)
        while (taken := _burst(remaining, _LONGEST_BURST))[0]:
            self._decoded.put(*taken)

    def _convert_next(self) -> bool:
        conversions: list[Callable[[], None]] = []
        outcomes: list[SimpleQueue[bool]] = []
        converted = False
        try:
            with self._turn:
                if (burst := self._decoded.get()) is None:
                    return False
                for queue, made in zip(self._converted, self._prepared(burst, conversions), strict=True):
                    if made:
                        outcomes.append(SimpleQueue())
                        queue.put((made, outcomes[-1]), sum(map(_bytes, made)))
            with self._context.timed("scale"):
                for convert in conversions:
                    convert()
            converted = True
        finally:
            for outcome in outcomes:
                outcome.put(converted)
        return True

    def _prepared(self, burst: list[Item], conversions: list[Callable[[], None]]) -> list[list[Any]]:
        """What each sink is to be given, once the `conversions` that this adds have run in their order."""
        bursts: list[list[Any]] = [[] for _ in self.sinks]
        for item in burst:
            pictures: dict[int | None, Any] = {None: item}
            for sink, converter, made in zip(self.sinks, self._converters, bursts, strict=True):
                if isinstance(item, Frame):
                    made.append(out := pictures.setdefault(sink.index, sink.new_frame(item)))
                    conversions.append(converter.prepare(pictures[sink.parent], out.planes))
                elif item.stream in sink.streams:
                    made.append(item)
        return bursts


def _target(sink: Sink[Any]) -> Target:
    assert sink.target
    return sink.target


def _bytes(item: TrackPacket | _Picture) -> int:
    return item.bytes if isinstance(item, TrackPacket) else sum(plane.nbytes for plane in item.planes) + 4096


def _burst(items: Iterator[Item], most: int) -> tuple[list[Item], int]:
    """The next few, and their bytes."""
    burst, size = [], 0
    for item in islice(items, most):
        burst.append(item)
        if (size := size + item.bytes) >= _BURST_BYTES:
            break
    return burst, size


def _families(sinks: Sequence[Sink[Any]]) -> list[list[Sink[Any]]]:
    """Each sink that takes the source's frames, with all that descend from it."""
    families: list[list[Sink[Any]]] = []
    for sink in sinks:
        if sink.parent is None:
            families.append([sink])
        else:
            next(each for each in families if any(one.index == sink.parent for one in each)).append(sink)
    return families
