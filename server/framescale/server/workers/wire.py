"""What the server and a worker say to each other.

On its control socket a worker says READY, and is handed a fresh socket for one task. On that socket each side
sends packets. The server sends a TASK, then INPUT up to an END; the worker sends events up to a RESULT or a
FAILURE. Closing the task's socket cancels it, and no byte of one task can reach the next. Before a task takes
memory or disk, its worker asks on the control socket, and is told YES or NO.

Nothing that a worker sends is unpickled: a worker has handled untrusted bytes.
"""

from __future__ import annotations

import enum
import struct
from dataclasses import dataclass
from pathlib import Path

from framescale.media import Limits

READY, MEMORY, DISK, YES, NO = b"R", b"M", b"D", b"Y", b"N"
CONTROL = struct.Struct("<cQ")
"""READY; MEMORY, and how many more bytes are about to be allocated; or DISK, and the task's bytes in all."""
HEADER = struct.Struct("<BI")
"""A packet's kind, and the length of the body that follows."""
LARGEST_BODY = 64 << 20


class Packet(enum.IntEnum):
    TASK = enum.auto()
    INPUT = enum.auto()
    END = enum.auto()
    EVENT = enum.auto()
    """A response that is neither of the next two, or a ReadFramesResponse of progress."""
    PROGRESS = enum.auto()
    RESULT = enum.auto()
    """The last response."""
    FAILURE = enum.auto()
    """The traceback of an unforeseen error, if it is one; a zero byte; and the error's status."""
    PIECES = enum.auto()
    """In place of a RESULT: the task has left pieces in its folder."""


@dataclass(frozen=True, kw_only=True)
class Task:
    spec: bytes | None
    """A serialised VideoSpec, or to `read` frames, a ReadSpec."""
    limits: Limits
    raw_video: bytes | None = None
    """A serialised RawVideo, if the INPUTs are in turn a FramePiece without its data, and that data."""
    probe: bool = False
    read: bool = False
    finite: bool = False
    """The input is known to end."""
    source: Path | None = None
    """None if the input follows in packets."""
    pieces: Path | None = None
    setbacks: int = 0
    spread: bool = False
    """For a durable job, the `folder`, `setbacks` and `spread` of its `Resumption`."""
    piece: int | None = None
    """The only one to make, of those that were dealt into `pieces`."""
    threads: int = 0
