"""The system calls that a task may make. Every other one fails with EPERM.

libseccomp turns the list into a filter for this machine's architecture.
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import fcntl
import os
import sys
import termios
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from framescale.server.workers.confinement.kernel import Option, forbid_new_privileges, prctl, system_call

_ALLOWED = (
    # Descriptors that are open already.
    "read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 lseek close dup dup2 dup3",
    "fsync fdatasync ftruncate fallocate fadvise64 sendfile copy_file_range getdents64 pipe pipe2",
    "recvfrom sendto shutdown poll ppoll select pselect6",
    # Paths, among which Landlock chooses.
    "stat lstat fstat newfstatat statx statfs fstatfs access faccessat faccessat2 readlink readlinkat getcwd",
    "mkdir mkdirat rmdir unlink unlinkat rename renameat renameat2",
    # The process's own memory, threads and signals.
    "brk mmap mremap munmap mprotect madvise membarrier get_mempolicy",
    "futex set_robust_list set_tid_address rseq sched_yield exit exit_group",
    "rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack restart_syscall",
    # Clocks, and facts about the process and the machine.
    "clock_gettime clock_getres clock_nanosleep nanosleep gettimeofday time times getrusage getrandom",
    "getpid getppid gettid getuid geteuid getgid getegid getcpu getpriority getrlimit uname sysinfo",
    "sched_getaffinity sched_getparam sched_getscheduler sched_get_priority_max sched_get_priority_min",
)
_CLONE_THREAD, _ALL_BITS = 0x10000, 0xFFFFFFFF
_ALLOW, _FAIL, _MASKED_EQUAL = 0x7FFF0000, 0x00050000, 7
_SET_FILTER, _KEEP_SPECULATION = 1, 4
"""Without the second, kernels before 5.16 would run all the code of a filtered process more slowly."""
_INSTRUCTION_BYTES = 8


class _Condition(NamedTuple):
    """The bits of one argument that are under `mask` must equal `value`."""

    argument: int
    value: int
    mask: int = _ALL_BITS


class _Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("mask", ctypes.c_uint64),
        ("value", ctypes.c_uint64),
    )


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_ushort), ("instructions", ctypes.c_char_p))


def _allowed() -> Iterator[tuple[str, tuple[_Condition, ...]]]:
    """Yield each system call with conditions under which it is allowed."""
    yield from ((name, ()) for line in _ALLOWED for name in line.split())
    yield "clone", (_Condition(0, _CLONE_THREAD, _CLONE_THREAD),)  # Threads, but no processes.
    for name, flags in (("open", 1), ("openat", 2)):
        # Before its version 3, Landlock lets O_TRUNC empty a file that may only be read.
        yield name, (_Condition(flags, os.O_RDONLY, os.O_ACCMODE | os.O_TRUNC),)
        yield from ((name, (_Condition(flags, mode, os.O_ACCMODE),)) for mode in (os.O_WRONLY, os.O_RDWR))
    # Other commands of these two could have signals sent to another process.
    commands = fcntl.F_GETFD, fcntl.F_SETFD, fcntl.F_GETFL, fcntl.F_SETFL, fcntl.F_DUPFD_CLOEXEC
    yield from (("fcntl", (_Condition(1, each),)) for each in commands)
    yield from (("ioctl", (_Condition(1, each),)) for each in (termios.FIOCLEX, termios.FIONBIO))
    options = Option.SET_NAME, Option.GET_NAME
    yield from (("prctl", (_Condition(0, each),)) for each in options)
    # To these, 0 names the caller itself.
    yield "prlimit64", (_Condition(0, 0),)
    yield "setpriority", (_Condition(0, os.PRIO_PROCESS), _Condition(1, 0))


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    return library


def is_available() -> bool:
    """Return whether the kernel can filter system calls, and libseccomp is installed."""
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            prctl(Option.GET_SECCOMP)
            return bool(_library())
    return False


def build_filter() -> bytes:
    """Return the filter as the kernel takes it."""
    library = _library()
    rules = ctypes.c_void_p(library.seccomp_init(_FAIL | errno.EPERM))

    def add(action: int, name: str, conditions: tuple[_Condition, ...] = ()) -> None:
        if (number := library.seccomp_syscall_resolve_name(name.encode())) >= 0:  # No CPU has all the calls.
            each = (_Comparison(e.argument, _MASKED_EQUAL, e.mask, e.value) for e in conditions)
            comparisons = (_Comparison * len(conditions))(*each)
            _check(library.seccomp_rule_add_array(rules, action, number, len(conditions), comparisons))

    try:
        for name, conditions in _allowed():
            add(_ALLOW, name, conditions)
        add(_FAIL | errno.ENOSYS, "clone3")  # A filter cannot see its flags, and glibc then uses `clone`.
        with open(os.memfd_create("filter"), "rb") as file:
            _check(library.seccomp_export_bpf(rules, file.fileno()))
            file.seek(0)
            return file.read()
    finally:
        library.seccomp_release(rules)


def apply(instructions: bytes) -> None:
    """Filter the calls of this thread, and of those that it starts, for good."""
    program = _Program(len(instructions) // _INSTRUCTION_BYTES, instructions)
    forbid_new_privileges()
    number = _library().seccomp_syscall_resolve_name(b"seccomp")
    system_call(number, _SET_FILTER, _KEEP_SPECULATION, ctypes.addressof(program))


def _check(status: int) -> None:
    if status < 0:
        raise OSError(-status, os.strerror(-status))
