"""A call's connection to the side socket: packets in and out, under the call's idle limit.

A connection that breaks only ends. Whether the client has gone, the call itself tells.
"""

from __future__ import annotations

import asyncio
import socket
from array import array
from collections.abc import Callable

from framescale.errors import FramescaleError, Reason
from framescale.server.calls import Call
from framescale.v1.slots import MAX_PACKET_BYTES


class SideConnection:
    def __init__(self, call: Call, connection: socket.socket) -> None:
        self._call = call
        self._socket = connection
        self._loop = asyncio.get_running_loop()

    async def read(self) -> bytes | None:
        while True:
            try:
                packet = self._socket.recv(MAX_PACKET_BYTES + 1)
                break
            except BlockingIOError:
                await self._ready(self._loop.add_reader, self._loop.remove_reader, "sent")
            except ConnectionError:
                return None
        if len(packet) > MAX_PACKET_BYTES:
            raise FramescaleError(f"A packet has over {MAX_PACKET_BYTES} bytes.", Reason.MALFORMED_MESSAGE)
        self._call.count_bytes(received=len(packet))
        return packet or None

    async def write(self, packet: bytes, descriptor: int | None = None) -> None:
        rights = (
            [] if descriptor is None else [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", [descriptor]))]
        )
        while True:
            try:
                return self._call.count_bytes(sent=self._socket.sendmsg([packet], rights))
            except BlockingIOError:
                await self._ready(self._loop.add_writer, self._loop.remove_writer, "read")
            except ConnectionError:
                return None

    def close(self) -> None:
        """A read that was cancelled may end only later, when the descriptor's number is another's."""
        self._loop.remove_reader(self._socket)
        self._socket.close()

    async def _ready(self, watch: Callable[..., None], unwatch: Callable[[int], object], verb: str) -> None:
        ready = self._loop.create_future()
        watch(self._socket.fileno(), lambda: None if ready.done() else ready.set_result(None))
        try:
            await self._call.wait(ready, verb)
        finally:
            if (descriptor := self._socket.fileno()) >= 0:
                unwatch(descriptor)
