"""Locks between processes."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path


class Lock:
    """An exclusive lock on a file, which the system releases when its process dies."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path, self._descriptor = path, descriptor

    @classmethod
    def take(cls, path: Path) -> Lock | None:
        """Make the file if need be, and lock it. Return `None` if another process holds or has removed it.

        Raises `NotImplementedError` where files cannot be locked.
        """
        if os.name != "posix":
            raise NotImplementedError
        import fcntl

        lock = cls(path, descriptor := os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666))
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return lock
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            lock.release(remove=True)
            raise NotImplementedError from error
        lock.release()
        return None

    def release(self, *, remove: bool = False) -> None:
        try:
            if remove:
                with suppress(OSError):
                    self._path.unlink()
        finally:
            os.close(self._descriptor)
