"""One call as a method sees it: messages in and out, under the idle limit."""

from __future__ import annotations

import asyncio
import re
import secrets
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message

from framescale.errors import FramescaleError, Reason
from framescale.server import metrics
from framescale.server.admission import FrameMemory
from framescale.server.settings import Settings
from framescale.v1 import status

Context = grpc.aio.ServicerContext[Any, Any]

_T = TypeVar("_T")
_M = TypeVar("_M", bound=Message)
_RECEIVED = metrics.MESSAGE_BYTES.labels("in")
_SENT = metrics.MESSAGE_BYTES.labels("out")


class Disconnected(Exception):
    """The client has gone, or the server has stopped."""


class Call:
    """The messages of one call, as bytes. One task may read while another writes."""

    def __init__(self, context: Context, settings: Settings, frame_memory: FrameMemory) -> None:
        self._context = context
        self._idle_seconds = settings.max_idle_seconds
        self._frame_memory = frame_memory
        self._last_sign_of_life = 0.0
        self._last_write: asyncio.Task[None] | None = None
        self._metadata = {key: value for key, value in context.invocation_metadata() or ()}  # noqa: C416
        given = self.header("x-request-id") or ""
        self.request_id = given if re.fullmatch(r"[\w.-]{1,64}", given, re.ASCII) else secrets.token_hex(8)
        self._headers = (("x-request-id", self.request_id), ("x-framescale-replica", settings.replica))
        self.owner = ""
        self.frames = 0

    def header(self, name: str) -> str | None:
        value = self._metadata.get(name)
        return value if isinstance(value, str) else None

    async def read(self) -> bytes | None:
        """The next message, or None once the client has closed its side or has gone."""
        data = await self.wait(_start(self._context.read()), "sent")
        if not isinstance(data, bytes):
            return None
        self.count_bytes(received=len(data))
        return data

    async def write(self, data: bytes, *, sign_of_life: bool = True) -> None:
        """Returns when flow control has let the message go."""
        self._last_write = _start(self._send(data, first=self._last_write is None))
        await self.wait(self._last_write, "read")
        if sign_of_life:
            self._stay_alive()
        _SENT.inc(len(data))

    async def receive(self, kind: type[_M]) -> _M | None:
        data = await self.read()
        try:
            return None if data is None else kind.FromString(data)
        except DecodeError:
            raise FramescaleError(
                f"A message is not a valid {kind.__name__}.", Reason.MALFORMED_MESSAGE
            ) from None

    async def request(self, kind: type[_M]) -> _M:
        """The call's first message, which must come."""
        message = await self.receive(kind)
        if message is None:
            raise FramescaleError(f"The call ended before its first {kind.__name__}.", Reason.MESSAGE_ORDER)
        return message

    async def reply(self, message: Message) -> None:
        await self.write(message.SerializeToString())

    def count_bytes(self, *, received: int = 0, sent: int = 0) -> None:
        """They are a sign of life."""
        self._stay_alive()
        _RECEIVED.inc(received)
        _SENT.inc(sent)

    def count_frames(self, count: int) -> None:
        self.frames += count
        metrics.FRAMES.labels("raw").inc(count)

    def hold_memory(self, size: int) -> None:
        """Claims memory for raw frames, in place of the call's earlier claim, or raises `FramescaleError`."""
        self._frame_memory.hold(self, size)

    async def abort(self, error: FramescaleError) -> None:
        if self._last_write:
            await asyncio.wait([self._last_write])
        trailers = ((status.TRAILER, status.encode(error)), *self._headers)
        try:
            await self._context.abort(grpc.StatusCode[Reason(error.reason).status], str(error), trailers)
        except grpc.aio.InternalError:  # The client has gone meanwhile.
            raise asyncio.CancelledError from None

    async def _send(self, data: bytes, first: bool) -> None:
        # Headers wait for the first message: a call refused before them is one that a proxy may retry.
        if first:
            await self._context.send_initial_metadata(self._headers)
        await self._context.write(data)

    async def wait(self, operation: asyncio.Future[_T], verb: str) -> _T:
        """Under the idle limit. `verb` is what the client will not have done, if that is passed."""
        began = time.monotonic()
        while not operation.done():
            left = max(began, self._last_sign_of_life) + self._idle_seconds - time.monotonic()
            if left <= 0:
                message = f"The client {verb} nothing for {self._idle_seconds:g} seconds."
                raise FramescaleError(message, Reason.IDLE_TIMEOUT, limit="max_idle_seconds")
            await asyncio.wait([operation], timeout=left)
        try:
            return operation.result()
        except grpc.aio.BaseError as error:
            raise Disconnected from error

    def _stay_alive(self) -> None:
        """A call is idle only while nothing moves in either direction."""
        self._last_sign_of_life = time.monotonic()


def _start(operation: Coroutine[Any, Any, _T]) -> asyncio.Task[_T]:
    """gRPC leaks the buffers of an operation whose task is cancelled, so each has a task that never is."""
    task = asyncio.create_task(operation)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return task
