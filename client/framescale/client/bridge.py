"""Blocking work for an event loop: each operation has a thread, and the caller's code stays on the loop."""

import asyncio
import inspect
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, TypeVar

from framescale.client.cancellation import CURRENT_SCOPE, Scope
from framescale.storage import CHUNK_BYTES

_Value = TypeVar("_Value")
_Outcome = tuple[Any, BaseException | None]
"""An exception travels as a value, because futures replace some and report those that nobody reads."""
_END: Any = object()


class Bridge:
    """One operation. Its thread is its own, so that long calls never starve the loop's default executor."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._scope = Scope()
        self._thread = ThreadPoolExecutor(1, "framescale", CURRENT_SCOPE.set, (self._scope,))

    async def run(self, work: Callable[[], _Value]) -> _Value:
        """Do `work` on the thread. If cancelled, stop its calls and wait until it has tidied up."""
        outcome = asyncio.wrap_future(self._thread.submit(_outcome, work))
        try:
            return _unwrapped(await asyncio.shield(outcome))  # type: ignore[no-any-return]
        except asyncio.CancelledError:
            self._scope.cancel()
            await asyncio.shield(outcome)
            raise

    def close(self) -> None:
        self._scope.cancel()
        self._thread.shutdown(wait=False)

    def callback(self, function: Callable[..., Any] | None) -> Callable[..., Any] | None:
        """`function`, to be called from the thread: it runs on the loop, and is awaited if need be."""
        return None if function is None else lambda *arguments: self._on_loop(function, *arguments)

    def iterable(self, items: Any) -> Any:
        """`items` for a thread to draw on, if it is an async iterable or has an async `read`."""
        if inspect.iscoroutinefunction(getattr(items, "read", None)):
            return iter(lambda: self._on_loop(items.read, CHUNK_BYTES), b"")
        return self._drawn(items) if isinstance(items, AsyncIterable) else items

    def destination(self, place: Any) -> Any:
        """`place` for a thread to write to, if its `write` belongs on the loop; else as it is."""
        if isinstance(place, list | tuple):
            return [self.destination(each) for each in place]
        if isinstance(place, asyncio.StreamWriter):
            return SimpleNamespace(write=self.callback(place.write), flush=self.callback(place.drain))
        if inspect.iscoroutinefunction(getattr(place, "write", None)):
            return SimpleNamespace(write=self.callback(place.write), name=getattr(place, "name", None))
        return place

    def with_outputs(self, options: Any) -> Any:
        """`options`, with the `path` of each of their `outputs` as `destination` gives it."""
        outputs = options.get("outputs")
        if not (isinstance(outputs, list | tuple) and all(isinstance(each, dict) for each in outputs)):
            return options
        return {
            **options,
            "outputs": [each | {"path": self.destination(each.get("path"))} for each in outputs],
        }

    def _drawn(self, items: AsyncIterable[_Value]) -> Iterator[_Value]:
        iterator = aiter(items)
        while (item := self._on_loop(anext, iterator, _END)) is not _END:
            yield item

    def _on_loop(self, function: Callable[..., Any], *arguments: Any) -> Any:
        async def call() -> _Outcome:
            try:
                value = function(*arguments)
                return await value if inspect.isawaitable(value) else value, None
            except Exception as error:
                return None, error

        self._scope.check()
        future = asyncio.run_coroutine_threadsafe(call(), self._loop)
        with self._scope.guarding(future.cancel):
            return _unwrapped(future.result())


def _outcome(work: Callable[[], Any]) -> _Outcome:
    try:
        return work(), None
    except BaseException as error:
        return None, error


def _unwrapped(outcome: _Outcome) -> Any:
    value, error = outcome
    if error is not None:
        raise error
    return value


async def awaited(work: Callable[[Bridge], _Value]) -> _Value:
    """The result of a blocking call."""
    bridge = Bridge()
    try:
        return await bridge.run(lambda: work(bridge))
    finally:
        bridge.close()


async def iterated(start: Callable[[Bridge], Generator[_Value, None, None]]) -> AsyncGenerator[_Value, None]:
    """The items of a blocking generator."""
    bridge = Bridge()
    try:
        items = start(bridge)
        try:
            while (item := await bridge.run(lambda: next(items, _END))) is not _END:
                yield item
        finally:
            with suppress(ValueError):  # Still running, after being cancelled twice; its scope ends it.
                items.close()
    finally:
        bridge.close()
