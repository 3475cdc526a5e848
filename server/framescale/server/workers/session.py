"""The server's end of one task in a worker."""

from __future__ import annotations

import asyncio
import logging
import math
import socket

from framescale.errors import FramescaleError, Reason
from framescale.server import metrics
from framescale.server.logs import log
from framescale.server.workers.wire import HEADER, LARGEST_BODY, Packet
from framescale.v1 import status, video_pb2


class Session:
    """One task may send while another receives. The socket's own buffer is the only queue either way."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._socket = connection
        self._loop = asyncio.get_running_loop()
        self._receiving = False
        self.counted_frames = 0
        """Those that the metrics have already."""
        self.closed = False
        self.awaiting_client = False
        """Set while more input has yet to arrive; the worker's silence is then not its fault."""
        self.paused_since = math.inf
        """For a reading, since when its client has not taken the next frame."""
        self.silent_seconds = 0.0
        self.kill_reason: FramescaleError | None = None
        """Why the server ended the task, if it did."""
        self.disk_bytes = 0
        """The most that the task has asked for."""
        self.contested_memory_bytes = 0
        """What it had or asked for, if it was ended for lack of memory while other work held some."""

    @property
    def awaiting_worker(self) -> bool:
        return self._receiving and not self.awaiting_client

    def close(self) -> None:
        self.closed = True
        self._socket.close()

    async def send(self, kind: Packet, body: bytes = b"") -> None:
        """A worker that has stopped reading is no error here: `receive` tells why it did."""
        try:
            await self._loop.sock_sendall(self._socket, HEADER.pack(kind, len(body)) + body)
        except ConnectionError:
            return
        if body:
            self.silent_seconds = 0

    async def receive(self) -> tuple[Packet, bytes]:
        """The next event. Raises `FramescaleError` if the task failed or its worker was lost."""
        self._receiving = True
        try:
            kind, length = HEADER.unpack(await self._exactly(HEADER.size))
            if length > LARGEST_BODY:
                raise RuntimeError(f"A worker announced a packet of {length} bytes.")
            body = await self._exactly(length)
        finally:
            self._receiving = False
        if kind == Packet.FAILURE:
            trace, _, encoded = body.partition(b"\0")
            if self.kill_reason:
                raise self.kill_reason
            if trace:
                log("task raised", logging.ERROR, traceback=trace.decode(errors="replace"))
            if (failure := status.decode(encoded)) and failure.reason in Reason.__members__:
                raise failure
            raise RuntimeError("A worker failed for no known reason.")
        self.silent_seconds = 0  # A pipeline reports progress only when it has moved.
        if kind == Packet.PROGRESS:
            self._count_frames(video_pb2.ScaleVideoResponse.FromString(body).progress.frames)
        return Packet(kind), body

    def account(self, result: video_pb2.VideoResult) -> int:
        """Adds a finished video to the metrics, and returns its count of frames."""
        frames = max((output.frames for output in result.outputs), default=0)
        self._count_frames(frames)
        for stage in metrics.STAGES:
            metrics.STAGE_SECONDS.labels(stage).inc(max(0, result.stage_seconds.get(stage, 0)))
        return frames

    def _count_frames(self, done: int) -> None:
        if done > self.counted_frames:
            metrics.FRAMES.labels("video").inc(done - self.counted_frames)
            self.counted_frames = done

    async def _exactly(self, size: int) -> bytes:
        pieces = []
        while size:
            try:
                piece = await self._loop.sock_recv(self._socket, size)
            except ConnectionError:
                piece = b""
            if not piece:
                raise self.kill_reason or FramescaleError(
                    "The worker that had this video died.", Reason.WORKER_DIED
                )
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)
