"""What the server and a worker say to each other.

On its control socket a worker says READY, and is handed two fresh sockets for one task, which it passes to
that task's process. On the first, each side sends packets. The server sends a TASK, then INPUT up to an END;
the task sends events up to a RESULT or a FAILURE. Closing that socket cancels the task. On the second, the
task asks before it takes memory or disk, and is told YES or NO. It also says there that it is still READING.

Nothing that a task sends is unpickled: it has handled untrusted bytes.
"""

from __future__ import annotations

import enum
import struct
from dataclasses import dataclass
from pathlib import Path

from framescale.media import Limits

READY, MEMORY, DISK, READING, YES, NO = b"R", b"M", b"D", b"P", b"Y", b"N"
CONTROL = struct.Struct("<cQ")
"""A kind and a number: READY with the id of the process that waits for the task, MEMORY with how many more
bytes are about to be allocated, DISK with the task's bytes in all, or READING with 0."""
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
    job: str = ""
    """A durable job's id."""
    source: Path | None = None
    """None if the input follows in packets."""
    pieces: Path | None = None
    setbacks: int = 0
    spread: bool = False
    """For a durable job, the `folder`, `setbacks` and `spread` of its `Resumption`."""
    piece: int | None = None
    """The only one to make, of those that were dealt into `pieces`."""
    threads: int = 0
