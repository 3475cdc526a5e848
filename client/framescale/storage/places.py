"""Where one file of a result goes: a file that the caller has open, a path, or a URL."""

from __future__ import annotations

import errno
import io
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from framescale.catalog.containers import MEDIA_TYPES
from framescale.errors import NO_SPACE, InvalidOption, OutputError, Reason, cause, named
from framescale.errors.phrases import is_web
from framescale.storage.files import file_identity, remove

if TYPE_CHECKING:
    from framescale.storage.web_client import WebClient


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
            raise self.taken()

    def taken(self) -> OutputError:
        message = f"The output {named(self.path)} exists already; pass overwrite=True to replace it."
        return OutputError(message, Reason.OUTPUT_EXISTS)


class RemoteFile(File, ABC):
    """A URL. It is staged in a temporary file, as MP4 is finished by seeking, and then uploaded."""

    def __init__(self, url: str, is_part: bool = False) -> None:
        address, mark, query = url.partition("?") if is_web(url) else (url, "", "")
        self._folder, _, name = address.rpartition("/")
        if self._folder.endswith(":/") or name in ("", ".", ".."):
            raise InvalidOption(f"The output {named(url)} names no file; write it as s3://bucket/out.mp4.")
        self.path = self.key = self.identity = url
        self.flows, self._file, self._created, self._folders = False, None, False, []
        self._query, self._is_part = mark + query, is_part
        self.media_type = MEDIA_TYPES.get(name.rpartition(".")[2].lower(), "application/octet-stream")

    def beside(self, name: str) -> RemoteFile:
        return type(self)(f"{self._folder}/{name}{self._query}", is_part=True)

    def look_ahead(self, overwrite: bool) -> None:
        """Raises what its upload would, as far as that can be known without one."""

    @abstractmethod
    def upload(self, file: Path, overwrite: bool, web: WebClient | None = None) -> None:
        """`web` makes the request, if it is one of HTTP."""

    @abstractmethod
    def unpublish(self, web: WebClient | None = None) -> None: ...

    def open(self, overwrite: bool) -> None:
        if not self._is_part:  # There may be thousands of those, and each question is a request.
            self.look_ahead(overwrite)
        descriptor, name = tempfile.mkstemp(prefix="framescale-")
        os.close(descriptor)
        self.staged = Path(name)

    def publish(self, overwrite: bool) -> None:
        assert self.staged
        self.upload(self.staged, overwrite)
