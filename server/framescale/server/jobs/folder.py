"""The data folder: who owns it, what lies where, and how a file gets there for good.

    lock           held by the one server that owns the folder
    jobs.sqlite3   the records
    reserve        given up when the disk is full, so that a failure can still be recorded
    inputs/KEY     the video of each job that has not ended
    results/KEY/   the files of each job that has succeeded
    pieces/KEY/    the finished pieces of each long job that has not ended
    retire         made by an operator, to have the server take no new work
    scratch/KEY    uploads, attempts and spools in progress; emptied at every start

A KEY is 32 hex digits of our own choosing. Nothing under any other name is ever removed.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import re
import secrets
import tempfile
from collections.abc import Collection
from pathlib import Path

from framescale.errors import Reason, ServerError
from framescale.storage import remove, sync

DATABASE_NAME = "jobs.sqlite3"
RESERVE_BYTES = 512 * 1024
_KEY = re.compile(r"[0-9a-f]{32}")


def new_key() -> str:
    return secrets.token_hex(16)


def result_name(output: int, part: str) -> str:
    """The name of one file of a result. A part's name is the caller's, so it never enters a path."""
    return f"{output}-{hashlib.sha256(part.encode()).hexdigest()[:32]}"


class FolderInUse(ServerError):
    """Another process has it."""


class DataFolder:
    """A data folder, owned by this process until it closes it or dies."""

    def __init__(self, root: Path) -> None:
        self.root = root = root.absolute()
        self.database = root / DATABASE_NAME
        self.inputs = root / "inputs"
        self.results = root / "results"
        self.pieces = root / "pieces"
        self.scratch = root / "scratch"
        self.retire = root / "retire"
        self._reserve = root / "reserve"
        try:
            for folder in (root, self.inputs, self.results, self.pieces, self.scratch):
                _make_durably(folder)
            self._lock = os.open(root / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise ServerError(
                f"The data folder {root} cannot be written ({error.strerror}); name another with --data-dir.",
                Reason.STARTUP_FAILED,
            ) from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(self._lock)
            is_taken = isinstance(error, BlockingIOError)
            cause = "is in use by another server" if is_taken else "cannot be locked"
            raise (FolderInUse if is_taken else ServerError)(
                f"The data folder {root} {cause}; name another with --data-dir.", Reason.STARTUP_FAILED
            ) from error

    def close(self) -> None:
        os.close(self._lock)

    def fill_reserve(self) -> None:
        """Raises OSError if the disk has no room for it."""
        with open(self._reserve, "ab") as file:
            if (missing := RESERVE_BYTES - file.tell()) > 0:
                file.write(os.urandom(missing))  # Zeros would take no room where files are compressed.

    def give_up_reserve(self) -> None:
        self._reserve.unlink(missing_ok=True)


def default_root(name: str) -> tuple[Path, bool]:
    """Where a server keeps its jobs when it is not told, and whether that place outlasts a reboot."""
    state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
    if state.is_absolute():
        with contextlib.suppress(OSError):
            _make_durably(state / "framescale")
            if os.access(state / "framescale", os.W_OK):
                return state / "framescale" / name, True
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"framescale-jobs-{os.getuid()}"
        _make_durably(private)
        status = private.lstat()
        # Anyone can make a folder or a link of that name in a shared place.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return private / name, False
    raise ServerError(
        "There is no writable place for the server's files; name one with --data-dir.", Reason.STARTUP_FAILED
    )


def keys(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if _KEY.fullmatch(path.name)}


def sweep(folder: Path, keep: Collection[str] = ()) -> None:
    for key in keys(folder).difference(keep):
        remove(folder / key)


def _make_durably(folder: Path) -> None:
    if not folder.is_dir():
        _make_durably(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        with contextlib.suppress(PermissionError):  # A parent may be writable and yet not readable.
            sync(folder.parent)
