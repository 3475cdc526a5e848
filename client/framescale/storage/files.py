"""What is done to local files so that a crash leaves them whole."""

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
_MOST_LINKS, _SYNCS_AT_ONCE = 40, 16


def real_path(path: Path) -> Path:
    """Follow symbolic links, but not one with which a delivery is switching from one result to another."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if not os.path.islink(path) or STAGING_NAME.search(target := os.readlink(path)):
            break
        path = path.parent / target
    return path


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
