"""The hidden folders in which files wait to be published, one in each folder that a result goes to.

A delivery holds a lock in each of its staging folders. One whose lock is free was left by a process that
died, so the next delivery to that folder settles what it had begun, and removes it.
"""

from __future__ import annotations

import itertools
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from framescale.storage import switch
from framescale.storage.files import STAGING_NAME, remove
from framescale.storage.locks import Lock

_LOCK, _PUBLISHING = "lock", ".framescale-publishing.part"
_PATIENCE_SECONDS, _POLL_SECONDS = 30.0, 0.01
"""How long a delivery waits for another to finish publishing, which normally takes milliseconds."""


class Staging:
    """The staging folders of one delivery."""

    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}
        self._locks = ExitStack()
        self._made: list[Path] = []
        self._numbers = itertools.count()

    def make_folder(self, folder: Path) -> None:
        """Make a folder and its parents. They go again if they are empty in the end."""
        for missing in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
            with suppress(FileExistsError):
                missing.mkdir()
                self._made.append(missing)

    def new_path(self, folder: Path) -> Path:
        """Return an unused path in the staging folder within `folder`, which only this user can enter."""
        if folder not in self._folders:
            _clear_abandoned(folder)
            self._begin(folder)
        return self._folders[folder] / str(next(self._numbers))

    @contextmanager
    def exclusively(self, folders: set[Path]) -> Iterator[None]:
        """Keep other deliveries from publishing in these folders, so that two results cannot mix."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with ExitStack() as locks:
            for folder in sorted(folders):
                with suppress(OSError, NotImplementedError):  # The lock may be another user's.
                    while not (lock := Lock.take(folder / _PUBLISHING)) and time.monotonic() < deadline:
                        time.sleep(_POLL_SECONDS)
                    if lock:
                        locks.callback(lock.release, remove=True)
                _clear_abandoned(folder)
            yield

    def close(self) -> None:
        """Remove the folders, unless a publication that depends on them cannot be settled now."""
        with self._locks:
            try:
                for staging in self._folders.values():
                    switch.settle(staging)
            except OSError:
                return
        for staging in self._folders.values():
            remove(staging)
        for folder in reversed(self._made):
            with suppress(OSError):
                folder.rmdir()

    def _begin(self, folder: Path) -> None:
        while True:  # Until the folder is locked, another delivery may take it for an abandoned one.
            self._folders[folder] = staging = folder / f".framescale-{os.urandom(8).hex()}.part"
            staging.mkdir(mode=0o700)
            try:
                if lock := Lock.take(staging / _LOCK):
                    self._locks.callback(lock.release)
                    return
            except FileNotFoundError:
                continue
            except NotImplementedError:
                return


def _clear_abandoned(folder: Path) -> None:
    with suppress(OSError):
        for name in (each for each in os.listdir(folder) if each.startswith(".framescale-")):
            with suppress(OSError, NotImplementedError):
                if STAGING_NAME.fullmatch(name):
                    _clear(folder / name)
                elif name == _PUBLISHING and (lock := Lock.take(folder / name)):
                    lock.release(remove=True)


def _clear(staging: Path) -> None:
    """Settle and remove one staging folder, if it is this user's and its delivery is over."""
    if os.name != "posix" or staging.lstat().st_uid != os.geteuid() or staging.is_symlink():
        return
    if lock := Lock.take(staging / _LOCK):
        try:
            leader = switch.leader_of(staging)
            if leader != staging and leader.exists():
                _clear(leader)
            if leader == staging or not leader.exists():
                switch.settle(staging)
                remove(staging)
        finally:
            lock.release()
