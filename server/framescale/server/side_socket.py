"""The Unix socket beside gRPC's, on which a ticket ties a connection to its call.

Its file exists only while a call waits for its connection, so that a server that is killed leaves none.
"""

from __future__ import annotations

import asyncio
import contextlib
import secrets
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from framescale.errors import FramescaleError, Reason, cause
from framescale.server.address import Address
from framescale.v1.slots import MAX_PACKET_BYTES, side_path

MAX_WITHOUT_TICKET = 64


class SideSocket:
    def __init__(self, address: Address) -> None:
        """`address` is one that this server has bound."""
        self._path = Path(side_path(str(address))) if address.port is None else None
        self._loop = asyncio.get_running_loop()
        self._listening = contextlib.ExitStack()
        self._calls: dict[bytes, asyncio.Future[socket.socket]] = {}
        self._without_ticket: list[socket.socket] = []
        with contextlib.suppress(OSError):
            if self._path and self._path.is_socket():  # The last server was killed while a call waited.
                self._path.unlink()

    @contextlib.contextmanager
    def expecting(self) -> Iterator[tuple[bytes, asyncio.Future[socket.socket]]]:
        """A ticket, and the connection that presents it. Both last no longer than the block."""
        if not self._calls:
            self._listen()
        ticket = secrets.token_bytes(32)
        arrival = self._calls[ticket] = self._loop.create_future()
        try:
            yield ticket, arrival
        finally:
            if arrival.done():
                arrival.result().close()
            else:
                self._withdraw(ticket)

    def _listen(self) -> None:
        if sys.platform != "linux":
            raise unshareable(f"it runs on {sys.platform}, not on Linux")
        if self._path is None:
            raise unshareable("it listens on TCP, not on unix:PATH")
        with contextlib.ExitStack() as undo:
            try:
                listener = undo.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
                listener.bind(str(self._path))
            except OSError as error:
                raise unshareable(f"it cannot make the socket {self._path.name}: {cause(error)}") from None
            undo.callback(self._path.unlink, missing_ok=True)
            listener.setblocking(False)
            listener.listen()
            self._loop.add_reader(listener, self._accept, listener)
            undo.callback(self._loop.remove_reader, listener)
            self._listening = undo.pop_all()

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        connection.setblocking(False)
        self._without_ticket.append(connection)
        self._loop.add_reader(connection, self._admit_or_close, connection)
        if len(self._without_ticket) > MAX_WITHOUT_TICKET:
            self._admit_or_close(self._without_ticket[0])

    def _admit_or_close(self, connection: socket.socket) -> None:
        self._without_ticket.remove(connection)
        self._loop.remove_reader(connection)
        try:
            ticket = connection.recv(MAX_PACKET_BYTES)
        except OSError:
            ticket = b""
        if ticket in self._calls:
            self._withdraw(ticket).set_result(connection)
        else:
            connection.close()

    def _withdraw(self, ticket: bytes) -> asyncio.Future[socket.socket]:
        arrival = self._calls.pop(ticket)
        if not self._calls:
            while self._without_ticket:
                self._admit_or_close(self._without_ticket[0])
            self._listening.close()
        return arrival


def unshareable(why: str) -> FramescaleError:
    return FramescaleError(f"The server cannot share memory: {why}.", Reason.SHARED_MEMORY_UNAVAILABLE)
