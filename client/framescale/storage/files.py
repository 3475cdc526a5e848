"""What is done to local files so that a crash leaves them whole."""

from __future__ import annotations

import errno
import os
import re
import shutil
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

STAGING_NAME = re.compile(r"\.framescale-[0-9a-f]{16}\.part")
"""The name of a folder in which a delivery stages its files."""
_ACCESS_LIST = "system.posix_acl_access"
_MOST_LINKS, _SYNCS_AT_ONCE = 40, 16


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


def real_path(path: Path) -> Path:
    """Follow symbolic links, but not one with which a delivery is switching from one result to another."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if not os.path.islink(path) or STAGING_NAME.search(target := os.readlink(path)):
            break
        path = path.parent / target
    return path


def copy_access(model: Path, file: Path, also: int = 0) -> bool:
    """Open `file` to those who can use `model`, and to nobody else. Return whether there is such a model.

    `also` are further bits of the mode. If the group cannot be set, the mode is narrowed instead.
    """
    try:
        status = model.stat()
    except FileNotFoundError:
        return False
    mode = status.st_mode & 0o777
    if os.name == "posix":
        for owner, group in ((status.st_uid, -1), (-1, status.st_gid)):
            with suppress(OSError):
                os.chown(file, owner, group)
        if file.stat().st_gid != status.st_gid or not _copy_access_list(model, file):
            least = mode >> 3 & mode & 0o7  # What both the old group and all others could do.
            mode = mode & 0o700 | least << 3 | least
    try:
        file.chmod(mode | also)
    except OSError:  # On some file systems all files have one mode.
        if file.stat().st_mode & 0o077 & ~mode:
            raise
    return True


def _copy_access_list(model: Path, file: Path) -> bool:
    """Return whether `file` now has the same POSIX access list as `model`, or like it has none."""
    if not hasattr(os, "getxattr"):
        return True
    with suppress(OSError):
        os.removexattr(file, _ACCESS_LIST)  # Its folder may have given it one.
    try:
        os.setxattr(file, _ACCESS_LIST, os.getxattr(model, _ACCESS_LIST))
    except OSError as error:
        return error.errno in (errno.ENODATA, errno.EOPNOTSUPP)
    return True


def file_identity(file: Any) -> tuple[int, int] | None:
    """What tells a regular file from every other under any name, given its path or an open file."""
    with suppress(OSError, AttributeError, ValueError, TypeError):
        status = os.stat(file if isinstance(file, os.PathLike) else file.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def publish(source: Path, target: Path, *, synced: bool = False) -> None:
    """Moves a file, or a folder of files, so that once this returns a power cut leaves it whole."""
    if not synced:
        sync_all(source)
    source.rename(target)
    sync(target.parent)


def sync_all(path: Path) -> None:
    if path.is_dir():
        for file in path.iterdir():
            sync(file)
    sync(path)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_files(files: Sequence[Path]) -> None:
    """Sync many files at once, which lets the file system commit them together."""
    if len(files) < _SYNCS_AT_ONCE:
        for file in files:
            sync(file)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
        list(pool.map(sync, files))


def sync_folders(folders: Iterable[Path]) -> None:
    """Make the names in these folders outlast a power cut, where the system has a way to."""
    for folder in dict.fromkeys(folders):
        try:
            sync(folder)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EINVAL, errno.EOPNOTSUPP, errno.ENOENT):
                raise


def remove(path: Path) -> None:
    """Removes a file or a folder if it can."""
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
