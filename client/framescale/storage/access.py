"""Giving a new file the permissions of the one that it replaces."""

import errno
import os
from contextlib import suppress
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"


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
