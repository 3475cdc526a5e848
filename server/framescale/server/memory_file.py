"""Memory to share with a client that is not trusted.

The server makes the file and takes no descriptor from the client. Its size is sealed from the start, so no
access can fault. Linux charges a page to whoever touches it first, so the client must touch them all: then
one that keeps the file after its call keeps nothing of the server's.
"""

from __future__ import annotations

import fcntl
import io
import mmap
import os
import weakref
from collections.abc import Callable
from functools import partial

from framescale.errors import FramescaleError, Reason, cause
from framescale.server.side_socket import unshareable

_F_SEAL_FUTURE_WRITE = 0x10  # Since Linux 5.1. Mappings that exist stay writable, and no hole can be punched.


class MemoryFile:
    """It goes with its last reference, which a thread may hold after the call has ended."""

    def __init__(self, size: int) -> None:
        self.descriptor = os.memfd_create("framescale", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)
        weakref.finalize(self, os.close, self.descriptor)
        os.ftruncate(self.descriptor, size)
        fcntl.fcntl(self.descriptor, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW)
        self.memory = mmap.mmap(self.descriptor, size)
        self.is_sealed = False

    def __len__(self) -> int:
        return len(self.memory)

    def sealer(self) -> Callable[[], None]:
        """For a thread, once the client has mapped the file and before the server touches it.

        It has a descriptor of its own, so that the traceback of a refusal does not keep the memory.
        """
        return partial(_seal, io.FileIO(os.dup(self.descriptor)), len(self))


def _seal(file: io.FileIO, size: int) -> None:
    with file:
        try:
            fcntl.fcntl(file, fcntl.F_ADD_SEALS, _F_SEAL_FUTURE_WRITE | fcntl.F_SEAL_SEAL)
        except OSError as error:
            raise unshareable(
                f"sealing a memory file, which needs Linux 5.1, failed: {cause(error)}"
            ) from None
        if file.seek(0, os.SEEK_HOLE) < size:
            raise FramescaleError(
                "The client has not touched every page of the shared memory; map it with MAP_POPULATE.",
                Reason.MESSAGE_ORDER,
            )
