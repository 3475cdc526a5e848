"""One task, in the confined process that a worker has forked for it."""

from __future__ import annotations

import contextlib
import pickle
import select
import socket
import traceback
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from framescale import media
from framescale.cluster import resumable
from framescale.errors import FramescaleError, Reason
from framescale.server import embedded, frame_reader, translation
from framescale.server.failures import with_reason
from framescale.server.raw_video import RawInput
from framescale.server.workers.budget import ServerBudget
from framescale.server.workers.confinement import Confinement
from framescale.server.workers.wire import HEADER, Packet, Task
from framescale.v1 import pieces, reading_pb2, spec_pb2, status, video_pb2

_PACKETS = {"progress": Packet.PROGRESS, "result": Packet.RESULT}


class _Link:
    """The socket of one task, which is also its source of input and its flag of cancellation."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._unread = 0
        self._ended = False

    def task(self) -> Task:
        _, length = HEADER.unpack(self._exactly(HEADER.size))
        task: Task = pickle.loads(self._exactly(length))  # It is from the server, which is trusted.
        return task

    def read(self, size: int, /) -> bytes:
        """Return up to `size` bytes of the input, or no bytes once the server has sent an END packet.

        If the socket closes before that, raise a cancellation, so that half a video never passes as whole.
        """
        while not self._unread and not self._ended:
            kind, self._unread = HEADER.unpack(self._exactly(HEADER.size))
            self._ended = kind == Packet.END
        if self._ended or not size:
            return b""
        data = self._some(min(size, self._unread))
        self._unread -= len(data)
        return data

    def packets(self) -> Iterator[bytes]:
        """Yield the input one whole packet at a time. A task uses either this or `read`, never both."""
        while (header := HEADER.unpack(self._exactly(HEADER.size)))[0] != Packet.END:
            yield self._exactly(header[1])

    def is_set(self) -> bool:
        hang_up = select.poll()
        hang_up.register(self._socket, select.POLLHUP)
        return bool(hang_up.poll(0))

    def send(self, kind: Packet, body: bytes) -> None:
        self._socket.sendall(HEADER.pack(kind, len(body)) + body)

    def _some(self, size: int, flags: int = 0) -> bytes:
        with contextlib.suppress(OSError):
            if data := self._socket.recv(size, flags):
                return data
        raise media.MediaError(Reason.CANCELLED, "The job was cancelled.")

    def _exactly(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            data += self._some(size - len(data), socket.MSG_WAITALL)
        return data


def serve(connection: socket.socket, budget: socket.socket, scratch: Path, confinement: Confinement) -> None:
    """Run the task that arrives on `connection`. The process is confined to its files from then on."""
    with connection, contextlib.suppress(ConnectionError):
        try:
            _serve(_Link(connection), ServerBudget(budget), scratch, confinement)
        finally:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)  # Wakes a thread that still waits for input.


def _serve(link: _Link, budget: media.Budget, scratch: Path, confinement: Confinement) -> None:
    try:
        task = link.task()
        folders = [scratch, *filter(None, [task.pieces])]
        for folder in folders:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        confinement.apply(filter(None, [task.source]), folders)
        resources: dict[str, Any] = {
            "limits": replace(task.limits, budget=budget),
            "cancel": link,
            "scratch": scratch,
        }
        if task.read:
            _read_frames(link, task, resources)
            return
        spec = None if task.spec is None else spec_pb2.VideoSpec.FromString(task.spec)
        if task.probe or spec is None:
            link.send(Packet.RESULT, embedded.probe(link, spec, **resources).SerializeToString())
            return
        with contextlib.closing(_events(link, task, spec, resources)) as events:
            for event in events:
                link.send(
                    _PACKETS.get(event.WhichOneof("event") or "", Packet.EVENT), event.SerializeToString()
                )
        if task.piece is not None:
            link.send(Packet.PIECES, b"")
    except resumable.Dealt:
        link.send(Packet.PIECES, b"")
    except Exception as error:
        trace = "" if isinstance(error, FramescaleError) else traceback.format_exc().replace("\0", "")
        link.send(Packet.FAILURE, trace.encode(errors="replace") + b"\0" + status.encode(with_reason(error)))


def _events(
    link: _Link, task: Task, spec: spec_pb2.VideoSpec, resources: dict[str, Any]
) -> Generator[video_pb2.ScaleVideoResponse, None, None]:
    resources = resources | {"threads": task.threads}
    if task.pieces and task.piece is not None:
        with contextlib.closing(resumable.run_piece(task.job, task.pieces, task.piece, **resources)) as piece:
            yield from map(translation.response, piece)
    elif task.pieces and task.source:
        resumption = resumable.Resumption(task.job, task.pieces, task.setbacks, task.spread)
        job = resumable.run(translation.job_spec(spec), task.source, resumption, **resources)
        with contextlib.closing(job):
            yield from map(translation.response, job)
    else:
        frames = _frames(link, task.raw_video, task.limits) if task.raw_video else None
        yield from embedded.scale_video(spec, frames or link, finite=task.finite, **resources)


def _read_frames(link: _Link, task: Task, resources: dict[str, Any]) -> None:
    spec = reading_pb2.ReadSpec.FromString(task.spec or b"")
    events = frame_reader.read_frames(spec, link, finite=task.finite, threads=task.threads, **resources)
    with contextlib.closing(events):
        for event in events:
            if isinstance(event, pieces.WholeFrame):
                for message in pieces.messages(*event):
                    link.send(Packet.EVENT, message)
            else:
                link.send(
                    Packet.RESULT if event.HasField("result") else Packet.EVENT, event.SerializeToString()
                )


def _frames(link: _Link, raw_video: bytes, limits: media.Limits) -> media.RawVideo:
    raw = RawInput(video_pb2.RawVideo.FromString(raw_video), limits)
    link.send(Packet.EVENT, raw.ready.SerializeToString())
    return raw.of_pieces(link.packets())
