"""The bytes of an input, from a path, a file object or a pipe, as the file object that FFmpeg reads."""

from __future__ import annotations

import io
import math
import os
import select
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from typing import IO, Any

from framescale.errors.reasons import Reason
from framescale.media.input import detect, integrity
from framescale.media.model.byte_queue import POLL_SECONDS, ByteQueue
from framescale.media.model.context import JobContext, Readable, Source
from framescale.media.model.errors import MediaError, writing_to_disk

BLOCK_BYTES = 256 << 10
_LOOK_BACK_BYTES = 4 << 20
PREVIEW_BYTES, PREVIEW_SECONDS = 16 << 20, 1.0
"""How far a pipe is read ahead, in memory, and for how long that is waited for."""


class ByteStream(ABC):
    """A failed read looks like the end, or FFmpeg would retry or carry on; `check` raises the failure."""

    head: bytes
    size: int
    """Of a pipe, as much as has been read."""
    searched_by = ""
    """The name of the demuxer, if it must read the whole input to find every track. Otherwise it is empty."""
    has_shrunk = False
    """Whether a file has turned out to be shorter than it was when it was opened."""

    def __init__(self, context: JobContext) -> None:
        self._context = context
        self._failure: BaseException | None = None
        self._ended = False
        context.callback(self._forget_failure)

    def read(self, size: int, /) -> bytes:
        if self._failure is None and not self._ended:
            try:
                self._context.check_cancelled()
                return self._read(size)
            except BaseException as error:
                self._failure = error
        return b""

    def check(self) -> None:
        if isinstance(self._failure, OSError):
            raise _unreadable(self._failure) from self._failure
        if self._failure is not None:
            raise self._failure

    def _forget_failure(self) -> None:
        """Its traceback would keep the decoder, and its threads, until a collection."""
        self._failure, self._ended = None, True

    def end(self) -> None:
        """Give no more bytes."""
        self._ended = True

    @abstractmethod
    def seekable(self) -> bool: ...

    @abstractmethod
    def preview(self, wait: bool) -> tuple[FileStream, bool]:
        """An independent reader from the input's start, and whether it covers the whole input."""

    @abstractmethod
    def close_preview(self, *, looks_back: bool) -> None:
        """Stop keeping bytes for `preview`. With `looks_back`, keep the most recent bytes for `between`."""

    @abstractmethod
    def between(self, start: int, end: int) -> bytes:
        """Return again what has just been read between two offsets, as far as that is still possible."""

    @abstractmethod
    def finish(self) -> integrity.Defect | None:
        """Go on to the end, and say what is wrong with the container, if anything."""

    @abstractmethod
    def _read(self, size: int) -> bytes: ...


class FileStream(ByteStream):
    def __init__(self, file: IO[bytes], context: JobContext, start: int = 0, end: int | None = None) -> None:
        super().__init__(context)
        self._file, self._start = file, start
        self.size = (file.seek(0, os.SEEK_END) if end is None else end) - start
        self._position, self._peeked = 0, b""
        self.head = self.read(detect.HEAD_BYTES)
        self._position = 0
        self.check()

    def seekable(self) -> bool:
        return True

    def preview(self, wait: bool) -> tuple[FileStream, bool]:
        return self.after(0), True

    def close_preview(self, *, looks_back: bool) -> None:
        pass

    def between(self, start: int, end: int) -> bytes:
        return self.after(start).read(min(max(end - start, 0), _LOOK_BACK_BYTES))

    def after(self, offset: int) -> FileStream:
        rest = FileStream(self._file, self._context, self._start + offset, self._start + self.size)
        rest.searched_by = self.searched_by
        return rest

    def peek(self, count: int) -> bytes:
        """At least the first `count` bytes, if there are as many."""
        if count > len(self._peeked) < self.size:
            again = self.after(0)
            self._peeked = again.read(max(2 * count, BLOCK_BYTES))
            again.check()
        return self._peeked

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self.size)[whence & 3]
        if position < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position

    def finish(self) -> integrity.Defect | None:
        steps = integrity.check(self.head)
        try:
            self._position, count = next(steps)
            while True:
                data = self.read(count)
                self.check()
                self._position, count = steps.send(data)
        except StopIteration as done:
            defect: integrity.Defect | None = done.value
            return defect

    def _read(self, size: int) -> bytes:
        if self._position >= self.size:
            return b""
        self._file.seek(self._start + self._position)
        data = bytes(self._file.read(size)[:size])
        self._position += len(data)
        if self.searched_by:  # The search for tracks gives no packets, and must not pass for a hang.
            self._context.limits.budget.note_progress()
        self.has_shrunk |= bool(size and not data)
        return data


class PipeStream(ByteStream):
    """A thread of its own waits for the pipe, so that a job can end while its sender is silent."""

    def __init__(self, pipe: Readable, context: JobContext) -> None:
        super().__init__(context)
        self._blocks: ByteQueue[bytes | BaseException] = ByteQueue(BLOCK_BYTES)
        self._closed = self._exhausted = False
        self._buffer, self._used = b"", 0
        self._kept: bytearray | None = bytearray()  # What has been read, for a preview.
        self._recent: bytearray | None = None
        self._deadline: float | None = None
        self._checker: integrity.StreamChecker | None = None
        self.size, self.head = 0, b""
        self._thread = threading.Thread(target=self._pump, args=(pipe,), name="framescale-input", daemon=True)
        self._thread.start()

    def peek(self, count: int) -> bytes:
        """At least the first `count` bytes, if there are as many. Only before the first `read`."""
        self._fill(count, math.inf)
        self.head = self._buffer[: detect.HEAD_BYTES]
        return self._buffer

    def skip(self, count: int) -> None:
        """Only before the first `read`."""
        self._buffer = self.peek(count)[count:]

    def preview(self, wait: bool) -> tuple[FileStream, bool]:
        assert self._kept is not None
        if wait:
            self._deadline = self._deadline or time.monotonic() + PREVIEW_SECONDS
            try:
                self._fill(self._used + PREVIEW_BYTES - self.size, self._deadline)
            except OSError as error:
                raise _unreadable(error) from error
        unbroken = len(self._kept) == self.size
        data = b"".join((self._kept, self._buffer[self._used :] if unbroken else b""))
        return FileStream(io.BytesIO(data), self._context), self._exhausted and unbroken

    def close_preview(self, *, looks_back: bool) -> None:
        if looks_back and self._kept is not None:
            self._recent = self._kept if len(self._kept) == self.size else bytearray()
        self._kept = None

    def between(self, start: int, end: int) -> bytes:
        recent = self._recent or (self._kept if self.can_be_saved else None) or b""
        first = self.size - len(recent)
        return bytes(recent[max(start - first, 0) : max(end - first, 0)])

    def seekable(self) -> bool:
        return False

    @property
    def can_be_saved(self) -> bool:
        """Whether every byte that the pipe has given so far is still in memory."""
        return self._kept is not None and len(self._kept) == self.size

    def saved(self) -> FileStream:
        """Return the whole input from a copy on disk. The pipe itself is then used up."""
        already, self._kept = bytes(self._kept or b""), None
        return FileStream(io.BufferedReader(_spooled(self, self._context, already)), self._context)

    def finish(self) -> integrity.Defect | None:
        while self.read(BLOCK_BYTES):
            pass
        self.check()
        return self._checker.finish() if self._checker else None

    def close(self) -> None:
        self._closed = True
        self._blocks.abort()
        self._thread.join(2 * POLL_SECONDS)

    def _read(self, size: int) -> bytes:
        if self._used == len(self._buffer):
            self._buffer, self._used = self._next_block(), 0
        data = self._buffer[self._used : self._used + size]
        self._used += len(data)
        self.size += len(data)
        if self._kept is not None and self.size <= PREVIEW_BYTES:
            self._kept += data
        if self._recent is not None:
            self._recent += data
            del self._recent[:-_LOOK_BACK_BYTES]
        self._checker = self._checker or integrity.StreamChecker(integrity.check(self.head))
        self._checker.feed(data)
        return data

    def _fill(self, count: int, deadline: float) -> None:
        blocks, length = [self._buffer], len(self._buffer)
        while length < count and (block := self._next_block(deadline)):
            blocks.append(block)
            length += len(block)
        self._buffer = b"".join(blocks)

    def _next_block(self, deadline: float = math.inf) -> bytes:
        while time.monotonic() < deadline:
            try:
                block = self._blocks.get(POLL_SECONDS)
            except TimeoutError:
                self._context.check_cancelled()
                continue
            if isinstance(block, BaseException):
                raise block
            self._exhausted = not block
            return block or b""
        return b""

    def _pump(self, pipe: Any) -> None:
        # A buffered `read` waits for all it was asked for, holding a lock that Python needs to exit.
        read = pipe.read1 if isinstance(pipe, io.BufferedReader) else pipe.read
        try:
            try:
                while self._wait_for(pipe) and (block := read(BLOCK_BYTES)):
                    self._blocks.put(bytes(block), len(block) + 256)
            except BaseException as error:
                self._blocks.put(error, 0)
        except MediaError:
            pass  # The job is over.
        self._blocks.close()

    def _wait_for(self, pipe: Any) -> bool:
        if hasattr(select, "poll") and isinstance(getattr(pipe, "raw", pipe), io.FileIO):
            ready = select.poll()
            ready.register(pipe, select.POLLIN)
            while not self._closed and not ready.poll(POLL_SECONDS * 1000):
                pass
        return not self._closed


def open_input(source: Source, context: JobContext, *, spool: bool = False) -> ByteStream:
    """Refuses what is no video. A pipe is copied to disk with `spool`, or if one pass will not do."""
    if isinstance(source, ByteStream):
        return source.after(0) if isinstance(source, FileStream) else source
    try:
        file: Any = context.enter_context(_open(source)) if isinstance(source, str | os.PathLike) else source
        if isinstance(file, io.IOBase) and file.seekable():
            whole = FileStream(file, context, file.tell())  # type: ignore[arg-type]
            offset = detect.find_video(whole.peek)
            return whole.after(offset)
        pipe = PipeStream(file, context)
        context.callback(pipe.close)
        pipe.skip(detect.find_video(pipe.peek))
        if not (spool or detect.needs_seeking(pipe.peek)):
            return pipe
    except OSError as error:
        raise _unreadable(error) from error
    return FileStream(io.BufferedReader(_spooled(pipe, context)), context)


def copy_to_file(source: Readable, context: JobContext) -> IO[bytes]:
    """A temporary copy, at its start, which can be read more than once."""
    pipe = PipeStream(source, context)
    context.callback(pipe.close)
    return io.BufferedReader(_spooled(pipe, context))


def _spooled(pipe: PipeStream, context: JobContext, block: bytes = b"") -> io.RawIOBase:
    """Write `block`, and then the rest of a pipe, to a temporary file."""
    with writing_to_disk("The temporary copy of the input"):
        spool = context.enter_context(tempfile.TemporaryFile(dir=context.scratch, buffering=0))  # noqa: SIM115
        while block := block or pipe.read(BLOCK_BYTES):
            context.spool(len(block), "The input has to be kept on disk and is too large")
            while block:
                block = block[spool.write(block) :]
    pipe.check()
    spool.seek(0)
    return spool


def _open(path: str | os.PathLike[str]) -> IO[bytes]:
    if "\0" in os.fspath(path):
        raise FileNotFoundError
    return open(path, "rb")


def _unreadable(error: OSError) -> MediaError:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return MediaError(Reason.INPUT_MISSING, "The input does not exist.")
    if isinstance(error, IsADirectoryError):
        return MediaError(Reason.INPUT_IS_FOLDER, "The input is a folder, not a video.")
    cause = os.strerror(error.errno).lower() if error.errno else type(error).__name__
    return MediaError(Reason.INPUT_UNREADABLE, f"The input could not be read: {cause}.")
