"""Where one file of a result goes: a file that the caller has open, a path, or a URL."""

from __future__ import annotations

import errno
import io
import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from framescale.catalog.containers import MEDIA_TYPES
from framescale.errors import NO_SPACE, InvalidOption, OutputError, Reason, cause, named
from framescale.errors.phrases import is_web
from framescale.storage.files import file_identity, real_path

if TYPE_CHECKING:
    from framescale.storage.web_client import WebClient

LONGEST_READ = 32 << 20
"""How much is read of an older result's playlist or still, to learn which files belong to that result."""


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

    def write(self, data: bytes) -> None:
        written = self._file.write(data)
        while isinstance(self._file, io.RawIOBase) and (data := data[written or 0 :]):
            written = self._file.write(data)  # An unbuffered file may take only some at a time.
        if hasattr(self._file, "flush"):
            self._file.flush()

    def close(self) -> None:
        """No more bytes come for now."""


class File(Place):
    """A path. It is written in a staging folder, unless it is a pipe or a device."""

    def __init__(self, path: Any, makes_folders: bool = False) -> None:
        self.path, self.name, self.makes_folders = path, path.name, makes_folders
        self.final = real_path(path)
        """Where it is published. If the path is a symbolic link, that stays."""
        self.key, self.identity = self.final, file_identity(path)
        self.flows = os.path.exists(path) and not os.path.isfile(path)
        self._file = None

    @property
    def staged_path(self) -> Path:
        assert self.staged, "it has not been staged"
        return self.staged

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

    def look_ahead(self, overwrite: bool) -> None:
        """Raise if the name is taken and may not be replaced, or if no file can have it."""
        try:
            os.stat(self.path)
        except FileNotFoundError:
            return
        if not overwrite:
            raise self.taken()

    def write(self, data: bytes) -> None:
        self._file = self._file or io.FileIO(self.staged or self.path, "ab")
        super().write(data)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def read_published(self) -> bytes:
        """Return the start of the regular file that has the name now, or nothing if it cannot be read."""
        with suppress(OSError):
            if os.path.isfile(self.path):
                with open(self.path, "rb") as file:
                    return file.read(min(os.fstat(file.fileno()).st_size, LONGEST_READ))
        return b""

    def taken(self) -> OutputError:
        message = f"The output {named(self.path)} exists already; pass overwrite=True to replace it."
        return OutputError(message, Reason.OUTPUT_EXISTS)


class Version(NamedTuple):
    """What is at a URL, as far as it tells one file there from the next."""

    exists: bool | None
    """`None` if the URL may be written but not read."""
    etag: str = ""
    changed: str = ""
    size: int = 0

    @property
    def condition(self) -> dict[str, str]:
        """Return the HTTP header with which a write replaces this version and no other."""
        if not self.exists:
            return {"If-None-Match": "*"}
        return {"If-Match": self.etag} if self.etag.startswith('"') else {}


ABSENT, UNKNOWN = Version(False), Version(None)


class ConditionFailed(Exception):
    """A store has refused a write because of its condition."""

    def __init__(self, is_unsupported: bool) -> None:
        self.is_unsupported = is_unsupported

    @classmethod
    def raise_for(cls, status: int | None, condition: dict[str, str]) -> None:
        """Raise one if that is what the HTTP status of a write with this condition means."""
        if condition and status in (HTTPStatus.PRECONDITION_FAILED, HTTPStatus.NOT_IMPLEMENTED):
            raise cls(status == HTTPStatus.NOT_IMPLEMENTED)


class RemoteFile(File, ABC):
    """A URL. It is staged in a temporary file, as MP4 is finished by seeking, and then uploaded.

    `web` makes the requests of HTTP, and closing it breaks off those of any store.
    """

    def __init__(self, url: str) -> None:
        address, mark, query = url.partition("?") if is_web(url) else (url, "", "")
        self._folder, _, self.name = address.rpartition("/")
        if self._folder.endswith(":/") or self.name in ("", ".", ".."):
            raise InvalidOption(f"The output {named(url)} names no file; write it as s3://bucket/out.mp4.")
        self.path = self.key = self.identity = url
        self.flows, self._file, self._query = False, None, mark + query
        self.media_type = MEDIA_TYPES.get(self.name.rpartition(".")[2].lower(), "application/octet-stream")

    def beside(self, name: str) -> RemoteFile:
        return type(self)(f"{self._folder}/{name}{self._query}")

    def check_reachable(self, overwrite: bool, web: WebClient) -> None:
        """Raise what an upload would, as far as that can be known without one."""
        if not overwrite:
            self.check_free(self.version(web), overwrite)

    def check_free(self, version: Version, overwrite: bool) -> None:
        """Raise if this is a version that may not be replaced."""
        if version.exists and not overwrite:
            raise self.taken()

    @abstractmethod
    def version(self, web: WebClient) -> Version:
        """Return what is at the URL now."""

    @abstractmethod
    def blocks(self, web: WebClient) -> Generator[bytes, None, None]:
        """Yield the contents of what is at the URL now."""

    @abstractmethod
    def upload(self, file: Path, expected: Version | None, web: WebClient) -> None:
        """Write the file. Raise `ConditionFailed` if the store notices another version than `expected`."""

    @abstractmethod
    def remove(self, web: WebClient) -> None:
        """Remove what is at the URL, if there is anything."""
