"""Where one file of a result goes: a file that the caller has open, a path, or (in `objects`) a URL."""

from __future__ import annotations

import errno
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from framescale.errors import NO_SPACE, OutputError, Reason, cause, named
from framescale.storage.files import file_identity, remove


class Place:
    """By itself, a file object: it gets its bytes as they come, and nothing can be taken back."""

    path: Any = None
    """What a result reports as its place."""
    staged: Path | None = None
    """Where the bytes are until they are published."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.key: object = id(file)
        self.identity: object = file_identity(file)
        self.flows = not (hasattr(file, "seekable") and file.seekable())
        """Someone is waiting for the bytes."""

    def reported(self) -> AbstractContextManager[None]:
        """Failures within it come to name the place. Those of the caller's own file stay as they are."""
        return nullcontext()

    def open(self, overwrite: bool) -> None:
        """Find out now, not after the work, whether it can be written."""

    def write(self, data: bytes) -> None:
        written = self._file.write(data)
        while isinstance(self._file, io.RawIOBase) and (data := data[written or 0 :]):
            written = self._file.write(data)  # An unbuffered file may take only some at a time.
        if hasattr(self._file, "flush"):
            self._file.flush()

    def close(self) -> None:
        """No more bytes come for now."""

    def publish(self, overwrite: bool) -> None:
        """Give what was staged its name."""

    def clean_up(self, undo: bool) -> None:
        """Remove what was staged. With `undo`, also what was published, unless that replaced something."""

    def unpublish(self) -> None:
        """Remove what has its name, if that can be done."""


class File(Place):
    """A path. It is written under a hidden name, unless it is a pipe or a device."""

    def __init__(self, path: Any, makes_folders: bool = False) -> None:
        self.path = path
        self.key, self.identity = os.path.realpath(path), file_identity(path)
        self.flows = os.path.exists(path) and not os.path.isfile(path)
        self._file, self._makes_folders, self._created = None, makes_folders, False
        self._folders: list[Path] = []

    def beside(self, name: str) -> File:
        return File(self.path.with_name(name))

    @contextmanager
    def reported(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            why = "its folder does not exist" if error.errno == errno.ENOENT else cause(error)
            reason = Reason.DISK_FULL if error.errno in NO_SPACE else Reason.OUTPUT_UNWRITABLE
            raise OutputError(f"The output {named(self.path)} cannot be written: {why}.", reason) from error

    def open(self, overwrite: bool) -> None:
        if self.flows:
            return
        missing = [each for each in self.path.parents if self._makes_folders and not each.exists()]
        for folder in reversed(missing):
            with suppress(FileExistsError):
                folder.mkdir()
                self._folders.insert(0, folder)
        self._check_free(overwrite)
        self.staged = Path(str(self.key)).with_name(f".framescale-{os.urandom(8).hex()}.part")
        self.staged.touch(exist_ok=False)

    def write(self, data: bytes) -> None:
        self._file = self._file or io.FileIO(self.staged or self.path, "ab")
        super().write(data)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def publish(self, overwrite: bool) -> None:
        assert self.staged
        final = str(self.key)
        if overwrite and self._exists():
            shutil.copymode(final, self.staged)
            self.staged.replace(final)
            return
        try:
            os.link(self.staged, final)  # Unlike a rename, it fails if the name was taken meanwhile.
        except OSError:
            self._check_free(overwrite)
            self.staged.replace(final)  # A file system without hard links.
        self._created = True

    def clean_up(self, undo: bool) -> None:
        with suppress(OSError):
            self.close()
        if self.staged:
            remove(self.staged)
        if undo and self._created:
            self.unpublish()
        self._created = False
        for folder in self._folders if undo else ():
            with suppress(OSError):
                folder.rmdir()

    def unpublish(self) -> None:
        with suppress(OSError):
            os.unlink(str(self.key))

    def _exists(self) -> bool:
        """Unlike `Path.exists`, raises for a name that cannot be, such as one that is too long."""
        try:
            os.stat(self.path)
        except FileNotFoundError:
            return False
        return True

    def _check_free(self, overwrite: bool) -> None:
        if not overwrite and self._exists():
            message = f"The output {named(self.path)} exists already; pass overwrite=True to replace it."
            raise OutputError(message, Reason.OUTPUT_EXISTS)
