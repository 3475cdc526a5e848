"""How the frames of a ScaleFrames call come and go: in gRPC's messages, or in shared memory."""

import mmap
import queue
import socket
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from framescale.client.transport import Transport
from framescale.errors import Reason, ServerError, Unavailable, cause, named
from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FramePiece, FramesAccepted, ScaleFramesRequest, ScaleFramesResponse
from framescale.v1.pieces import Layout, Piece, WholeFrame
from framescale.v1.slots import MAX_PACKET_BYTES, Slots, side_path


class Carrier:
    """It uses the call's own messages. One thread sends and finishes, while another does the rest."""

    def open(self, accepted: FramesAccepted, messages: Iterator[bytes]) -> None:
        """`messages` are the call's, which raise its failure."""

    def send(self, frame: WholeFrame, number: int) -> Iterable[bytes] | None:
        """What is left for the call to send, or None if it is over."""
        return pieces.messages(*frame)

    def finish(self) -> None:
        """No more frames will come."""

    def receive(self, messages: Iterator[bytes]) -> Iterator[Piece]:
        """The pieces of the answers."""
        return filter(None, map(pieces.parse, messages))

    def interrupt(self) -> None:
        """The call is over, and no thread is to wait any longer. Any thread may call it."""

    def close(self) -> None:
        pass


class SlotCarrier(Carrier):
    """An answer is copied out of its slot, so the caller may keep it."""

    _layout: Layout
    _memory: mmap.mmap

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._free: queue.SimpleQueue[Slots | None] = queue.SimpleQueue()
        """One item for each slot that is free, and None at the end."""
        self._slots: Slots | None = None
        self._announced: tuple[object, ...] = ()
        self._is_over = False
        self._in_use = threading.RLock()
        """Keeps `close` from the socket and the memory."""

    def open(self, accepted: FramesAccepted, messages: Iterator[bytes]) -> None:
        address = self._transport.address
        if not accepted.ticket:
            raise ServerError(
                f"The server at {address} is too old to share memory; upgrade it.", Reason.UNIMPLEMENTED
            )
        self._layout, path = Layout.of(accepted.output), side_path(address)
        try:
            self._socket.setblocking(False)
            self._socket.connect(path)
            self._socket.send(accepted.ticket, socket.MSG_NOSIGNAL)
            self._socket.setblocking(True)
        except OSError as error:
            if self._is_over:
                next(messages, None)
            raise Unavailable(
                f"Shared memory needs the server's side socket {named(path)}, which cannot be reached: "
                f"{cause(error)}; check that the server's whole folder is shared, and its umask.",
                Reason.SHARED_MEMORY_UNAVAILABLE,
                retry_after=0 if isinstance(error, ConnectionError | BlockingIOError) else None,
            ) from None

    def send(self, frame: WholeFrame, number: int) -> Iterable[bytes] | None:
        header, outdated = pieces.header_of(frame.planes[0].shape[1::-1], *frame[1:]), None
        if (kind := pieces.kind_of(header)) != self._announced:
            self._announced, outdated, header.more = kind, self._slots, True
            self._write(header)
            header.more = False
        while (slots := self._free.get()) is not None and slots is outdated:
            pass
        with self._in_use:
            if slots is None or self._socket.fileno() < 0:
                return None
            self._slots, planes = slots, frame.planes
            size = sum(plane.nbytes for plane in planes)
            np.concatenate(planes, axis=None, out=np.frombuffer(slots.frame(number, size), planes[0].dtype))
        self._write(header)
        return ()

    def finish(self) -> None:
        self._shut_down(socket.SHUT_WR)

    def receive(self, messages: Iterator[bytes]) -> Iterator[Piece]:
        number = 0
        for response in iter(self._read, None):
            self._transport.check_cancelled()
            if response.HasField("slots"):
                slots = Slots(self._memory, response.slots)
                for _ in range(slots.places.count):
                    self._free.put(slots)
            elif response.HasField("piece"):
                size = self._layout.frame_bytes(response.piece.width, response.piece.height)
                data = np.array(slots.answer(number, size))
                number += 1
                self._free.put(slots)
                yield Piece(response.piece, data.data.toreadonly())
        self._free.put(None)
        yield from super().receive(messages)

    def interrupt(self) -> None:
        self._is_over = True
        self._shut_down(socket.SHUT_RDWR)
        self._free.put(None)

    def close(self) -> None:
        self.interrupt()
        with self._in_use:
            self._socket.close()
            with suppress(AttributeError, BufferError):
                self._memory.close()

    def _write(self, header: FramePiece) -> None:
        # The server refuses a packet that is too long, and the call tells why one cannot be sent.
        packet = ScaleFramesRequest(piece=header).SerializeToString()[: MAX_PACKET_BYTES + 1]
        with self._in_use, suppress(OSError):
            self._socket.send(packet, socket.MSG_NOSIGNAL)

    def _read(self) -> ScaleFramesResponse | None:
        try:
            packet, rights, flags, _ = self._socket.recvmsg(
                MAX_PACKET_BYTES, socket.CMSG_LEN(4), socket.MSG_CMSG_CLOEXEC
            )
        except ConnectionResetError:  # It comes once, ahead of the answers that are still waiting.
            return self._read()
        if rights or flags & socket.MSG_CTRUNC:
            self._map(rights[0][2] if rights else b"")
        return ScaleFramesResponse.FromString(packet) if packet else None

    def _map(self, rights: bytes) -> None:
        try:
            if not rights:
                raise OSError("Too many open files")
            with open(int.from_bytes(rights, sys.byteorder), "rb", 0) as file:
                self._memory = mmap.mmap(file.fileno(), 0, mmap.MAP_SHARED | mmap.MAP_POPULATE)
        except OSError as error:
            raise Unavailable(
                f"This process cannot map the shared memory: {cause(error)}.",
                Reason.SHARED_MEMORY_UNAVAILABLE,
            ) from None

    def _shut_down(self, how: int) -> None:
        with self._in_use, suppress(OSError):
            self._socket.shutdown(how)
