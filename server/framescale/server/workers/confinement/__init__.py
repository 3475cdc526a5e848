"""Confinement of the process that decodes a stranger's video. It needs Linux, and no privileges.

Landlock leaves the process its task's files and the program's own code. A seccomp filter leaves it only the
system calls that scaling needs, so that it can open no socket, start no program and touch no other process.
Neither can be undone, which is why each task has a process of its own.
"""

from __future__ import annotations

import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path

import framescale
from framescale.engine import code_cache
from framescale.server.workers.confinement import landlock, seccomp

_VARIABLES = (
    *("HOME", "XDG_CACHE_HOME", code_cache.CACHE_SETTING, "FRAMESCALE_BACKEND"),
    *("LANG", "LC_ALL", "LC_CTYPE", "TZ", "SVT_LOG", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"),
    *("LD_LIBRARY_PATH", "LD_PRELOAD", "DYLD_LIBRARY_PATH", "GLIBC_TUNABLES", "MALLOC_ARENA_MAX"),
    *("PYTHONHOME", "PYTHONPATH", "PYTHONUSERBASE", "PYTHONNOUSERSITE", "PYTHONUTF8"),
    *("PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX"),
)
_SYSTEM_LIBRARIES = ("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/etc/ld.so.cache")
_MACHINE_FACTS = (
    *("/proc/self", "/proc/cpuinfo", "/proc/meminfo", "/dev/null", "/dev/urandom"),
    *("/sys/devices/system/cpu", "/sys/devices/system/node", "/sys/fs/cgroup"),
)
"""The codecs and the engine read these to learn how many CPUs there are, and of what kind."""


def environment() -> dict[str, str]:
    """Return the variables that a worker is started with: those of the server's that it needs."""
    inherited = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    return inherited | {"OPENBLAS_NUM_THREADS": "1"}  # A process with threads cannot safely fork.


def missing() -> list[str]:
    """Return the names of the means of confinement that this machine lacks."""
    means = {"Landlock": landlock.version(), "seccomp, with the library libseccomp": seccomp.is_available()}
    return [name for name, is_there in means.items() if not is_there]


class Confinement:
    """What all tasks share, worked out once by their worker after it has loaded its libraries."""

    def __init__(self) -> None:
        self._filter = seccomp.build_filter() if seccomp.is_available() else None
        self._readable = [*_outermost(_code_folders()), *map(Path, _MACHINE_FACTS)]

    def apply(self, inputs: Iterable[Path], folders: Iterable[Path]) -> None:
        """Leave this process its code and `inputs` to read, and `folders` to read and write.

        The process must have only one thread.
        """
        if landlock.version():
            landlock.restrict([*self._readable, *inputs], folders)
        if self._filter:
            seccomp.apply(self._filter)


def _code_folders() -> Iterator[Path]:
    """Yield where code lies. A folder that is only on Python's path is left out, as it may hold secrets."""
    yield from map(Path, (*_SYSTEM_LIBRARIES, *site.getsitepackages(), site.getusersitepackages()))
    yield from (Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "lib"))
    yield from map(Path, framescale.__path__)
    for name, module in list(sys.modules.items()):
        if "." not in name:
            yield from map(Path, vars(module).get("__path__", ()))
    yield from filter(None, [code_cache.folder()])


def _outermost(paths: Iterable[Path]) -> list[Path]:
    """Drop the paths that lie within others, since each one costs every task a rule."""
    real = {path.resolve() for path in paths}
    return [path for path in real if real.isdisjoint(path.parents)]
