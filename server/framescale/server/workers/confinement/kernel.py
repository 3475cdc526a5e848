"""The calls into Linux for which Python has no function."""

from __future__ import annotations

import ctypes
import enum
import os

_libc = ctypes.CDLL(None, use_errno=True)


class Option(enum.IntEnum):
    """The operations of prctl(2) that we use."""

    SET_PDEATHSIG = 1
    SET_NAME = 15
    GET_NAME = 16
    GET_SECCOMP = 21
    SET_CHILD_SUBREAPER = 36
    SET_NO_NEW_PRIVS = 38


def system_call(number: int, *arguments: int | bytes | None) -> int:
    """Make a system call by its number, and raise `OSError` if it fails."""
    words = (ctypes.c_long(each) if isinstance(each, int) else each for each in (number, *arguments))
    return _checked(_libc.syscall(*words))


def prctl(option: Option, value: int = 0) -> int:
    """Apply one operation of prctl(2) to this process, and raise `OSError` if it fails."""
    return _checked(_libc.prctl(*map(ctypes.c_ulong, (option, value, 0, 0, 0))))


def forbid_new_privileges() -> None:
    """Promise never to gain privileges, which the kernel asks of a process before it may confine itself."""
    prctl(Option.SET_NO_NEW_PRIVS, 1)


def _checked(answer: int) -> int:
    if answer < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return answer
