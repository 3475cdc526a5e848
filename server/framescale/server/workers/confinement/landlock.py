"""Landlock, with which a Linux process gives up its access to files. See the manual page landlock(7)."""

from __future__ import annotations

import contextlib
import enum
import os
import stat
import struct
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from framescale.server.workers.confinement.kernel import forbid_new_privileges, system_call

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
"""These system calls have the same numbers on every architecture."""
_ASK_VERSION = _PATH_BENEATH = 1


class _Right(enum.IntFlag):
    WRITE_FILE = 1 << 1
    READ_FILE = 1 << 2
    READ_DIR = 1 << 3
    REMOVE_DIR = 1 << 4
    REMOVE_FILE = 1 << 5
    MAKE_DIR = 1 << 7
    MAKE_REG = 1 << 8
    TRUNCATE = 1 << 14


_READ = _Right.READ_FILE | _Right.READ_DIR
_WRITE = sum(_Right)
"""These rights leave out making links, pipes and devices, which could mislead the folder's next reader."""
_RIGHTS_BY_VERSION = {1: 13, 2: 14, 3: 15, 4: 15}
_MOST_RIGHTS = 16
"""How many rights to files each version knows. All that are not granted are taken away."""


@cache
def version() -> int:
    """Return the kernel's version of Landlock, or 0 if it has none."""
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            return system_call(_CREATE_RULESET, None, 0, _ASK_VERSION)
    return 0


def restrict(readable: Iterable[Path], writable: Iterable[Path]) -> None:
    """Leave this thread, and those that it starts, only these files and what is in these folders.

    The process can then no longer look into other processes either.
    """
    known = (1 << _RIGHTS_BY_VERSION.get(version(), _MOST_RIGHTS)) - 1
    ruleset = system_call(_CREATE_RULESET, struct.pack("=Q", known), 8, 0)
    try:
        for path in readable:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError):
                _allow(ruleset, path, _READ)
        for path in writable:
            _allow(ruleset, path, _WRITE & known)
        forbid_new_privileges()
        system_call(_RESTRICT_SELF, ruleset, 0)
    finally:
        os.close(ruleset)


def _allow(ruleset: int, path: Path, rights: int) -> None:
    descriptor = os.open(path, os.O_PATH)
    try:
        if not stat.S_ISDIR(os.fstat(descriptor).st_mode):
            rights &= _Right.READ_FILE
        system_call(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, descriptor), 0)
    finally:
        os.close(descriptor)
