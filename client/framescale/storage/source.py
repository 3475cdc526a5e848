"""An input's bytes, from a path, URL, file object or iterable, and again from the start where possible."""

import io
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self

from framescale.errors import BadInput, Reason, cause, named
from framescale.storage.files import file_identity
from framescale.storage.urls import is_url, open_url

CHUNK_BYTES = 1 << 20


class Readable(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


SourceLike = str | os.PathLike[str] | Readable | bytes | Iterable[bytes]


class Source:
    """An open input. It closes only what it opened. A file object is read from where it stands."""

    def __init__(self, source: SourceLike) -> None:
        self.path: Path | None = None
        self.file: Any = source
        self._owned = isinstance(source, str | os.PathLike)
        if is_url(source):
            self.file = open_url(str(source))
        elif isinstance(source, str | os.PathLike):
            self.path, self.file = Path(source), _open(source)
        elif isinstance(source, bytes | bytearray | memoryview):
            self.file = io.BytesIO(source)
        elif isinstance(source, io.TextIOBase):
            raise TypeError("The input is open as text; open it in binary mode ('rb').")
        elif not hasattr(source, "read") and not isinstance(source, Iterable):
            raise TypeError(
                "The input must be a path, a binary file or an iterable of bytes, "
                f"not {type(source).__name__}."
            )
        self._lock = threading.Lock()
        self._closed = False
        self._unbuffered: Any = None
        self._start, self.size = _extent(self.file)
        self.identity = source if is_url(source) else file_identity(self.file)

    @property
    def rewindable(self) -> bool:
        return self.size is not None

    def chunks(self, skipped: int = 0) -> Iterator[bytes]:
        """The bytes from the start, each piece as soon as it can be had. Only if `rewindable` can it skip."""
        for piece in self._pieces(skipped):
            if not isinstance(piece, bytes | bytearray | memoryview):
                raise TypeError(f"The input must give bytes, not {type(piece).__name__}.")
            data = bytes(piece)
            for offset in range(0, len(data), CHUNK_BYTES):
                yield data[offset : offset + CHUNK_BYTES]

    def _pieces(self, skipped: int) -> Iterator[bytes]:
        if not hasattr(self.file, "read"):
            yield from self.file
            return
        offset = self._start + skipped
        while (piece := self._read(offset)) != b"":
            yield piece
            offset += len(piece)

    def _read(self, offset: int) -> Any:
        try:
            if not self.rewindable:
                return self._read_what_has_come()
            # The reader of an abandoned attempt may still be at work on the same file.
            with self._lock:
                if self._closed:
                    raise ValueError("The input is closed.")
                self.file.seek(offset)
                return self.file.read(CHUNK_BYTES)
        except OSError as error:
            if self.path is None:
                raise
            raise _unreadable(self.path, error) from error

    def _read_what_has_come(self) -> Any:
        if self._unbuffered is not None:
            return self._unbuffered.read(CHUNK_BYTES)
        try:
            piece = self.file.read1(CHUNK_BYTES)
        except (AttributeError, io.UnsupportedOperation):
            return self.file.read(CHUNK_BYTES)
        if type(self.file) is io.BufferedReader and len(piece) < CHUNK_BYTES:
            # Its buffer is empty now. Waiting in it would hold its lock, which blocks the caller's `close`
            # and, for stdin, aborts Python at exit.
            self._unbuffered = self.file.raw
        return piece

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        if self._owned:
            self.file.close()


def _open(path: str | os.PathLike[str]) -> io.FileIO:
    try:
        return io.FileIO(os.fspath(path))
    except FileNotFoundError:
        raise BadInput(f"The input {named(path)} does not exist.", Reason.INPUT_MISSING) from None
    except IsADirectoryError:
        raise BadInput(f"The input {named(path)} is a folder, not a video.", Reason.INPUT_IS_FOLDER) from None
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: str | os.PathLike[str], error: OSError) -> BadInput:
    return BadInput(f"The input {named(path)} cannot be read: {cause(error)}.", Reason.INPUT_UNREADABLE)


def _extent(file: Any) -> tuple[int, int | None]:
    """Where a file stands and how much follows, or `None` for that if it cannot seek."""
    with suppress(OSError, AttributeError):
        if file.seekable():
            start = file.tell()
            file.seek(0, os.SEEK_END)
            size = file.tell() - start
            file.seek(start)
            return start, max(size, 0)
    return 0, None
