"""Undoing what an encoder does to the scheduling of threads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def usual_priority() -> Iterator[None]:
    """SVT-AV1 makes the thread that opens it real-time, if it may, and with it those that it starts.

    That lasts, and passes to every later thread and child process, which can then starve the whole machine.
    """
    if not hasattr(os, "sched_getscheduler"):
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if (taken := os.sched_getscheduler(0)) != policy:
            for thread in (0, *_threads()):
                with suppress(OSError):
                    if os.sched_getscheduler(thread) == taken:
                        os.sched_setscheduler(thread, policy, priority)


def _threads() -> list[int]:
    with suppress(OSError):
        return list(map(int, os.listdir("/proc/self/task")))
    return []
