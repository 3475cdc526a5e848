"""Outputs on their way to disk: hidden while they arrive, and under their names only once checked."""

import errno
import hashlib
import io
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from framescale.client.errors import InvalidOption, OutputError, TransferError, cause, named
from framescale.client.source import file_identity
from framescale.client.targets import Target
from framescale.v1.video_pb2 import OutputChunk, OutputResult

_PART_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]*")


class Tally:
    """The length and checksum of what has arrived of each output."""

    def __init__(self, outputs: int) -> None:
        self._sizes = [0] * outputs
        self._digests = [hashlib.sha256() for _ in range(outputs)]

    def add(self, chunk: OutputChunk) -> bytes:
        """Count `chunk` and return its data."""
        if not 0 <= chunk.output_index < len(self._sizes):
            raise TransferError("The server sent an output that was not asked for.", "UNEXPECTED_ANSWER")
        data = chunk.data
        self._sizes[chunk.output_index] += len(data)
        self._digests[chunk.output_index].update(data)
        return data

    def verify(self, outputs: Sequence[OutputResult], *, skip: Sequence[int] = ()) -> None:
        arrived = [
            (size, digest.hexdigest()) for size, digest in zip(self._sizes, self._digests, strict=True)
        ]
        if len(outputs) != len(arrived) or any(
            index not in skip and (output.size_bytes, output.sha256) != arrived[index]
            for index, output in enumerate(outputs)
        ):
            raise TransferError(
                "The output that arrived does not match the server's checksum; try again.",
                "CHECKSUM_MISMATCH",
            )


class Delivery:
    """Writes outputs to their targets. Leaving it without `commit` removes everything that it made."""

    def __init__(
        self, targets: Sequence[Target], *, overwrite: bool, protected: tuple[int, int] | None = None
    ) -> None:
        """`protected` is the identity of the input, which no output may replace."""
        self._targets = targets
        self._overwrite = overwrite
        self._protected = protected
        self._tally = Tally(len(targets))
        self._staged: dict[Path, Path] = {}  # Each file's name, and where it is until then.
        self._writing: dict[int, tuple[str, Any]] = {}  # Each output's current part and its file.
        self._lent: list[int] = []
        self._folders: list[Path] = []
        self._published: list[Path] = []

    def __enter__(self) -> Self:
        """Find out now, not after the work, whether every output can be written."""
        try:
            for target in self._targets:
                if target.path is None:
                    self._protect_input(target.file)
                elif not target.flows:
                    with _reported(target.path):
                        if target.makes_folders:
                            self._make_folders(target.path.parent)
                        self._stage(target.path)
        except BaseException:
            self.__exit__()
            raise
        return self

    def lend_files(self) -> list[Path | None]:
        """Hidden paths that a run in this process may write by itself; `None` where chunks are needed."""
        paths = [
            None if target.path is None or target.hls else self._staged.get(target.path)
            for target in self._targets
        ]
        self._lent = [index for index, path in enumerate(paths) if path]
        return paths

    def write(self, chunk: OutputChunk) -> None:
        data = self._tally.add(chunk)
        target = self._targets[chunk.output_index]
        if target.path is None:
            _write_all(target.file, data)
            return
        with _reported(target.path):
            part, file = self._writing.get(chunk.output_index, (None, None))
            if part != chunk.part:
                if file is not None:
                    file.close()
                file = io.FileIO(self._place(target, target.path, chunk.part), "ab")
                self._writing[chunk.output_index] = (chunk.part, file)
            _write_all(file, data)

    def commit(self, outputs: Sequence[OutputResult], *, sync: bool = False) -> None:
        """Check what arrived and give it its names. With `sync`, it is on disk before that."""
        self._tally.verify(outputs, skip=self._lent)
        for index, (_, file) in self._writing.items():
            with _reported(self._targets[index].path or Path()):
                file.close()
        # In reverse, so that a master playlist appears after all that it refers to.
        for path, hidden in reversed(self._staged.items()):
            with _reported(path):
                if sync:
                    with io.FileIO(hidden) as file:
                        os.fsync(file.fileno())
                self._publish(hidden, path)
        self._published.clear()
        self._folders.clear()

    def __exit__(self, *_: object) -> None:
        for _part, file in self._writing.values():
            with suppress(OSError):
                file.close()
        for path in (*self._staged.values(), *self._published):
            with suppress(OSError):
                path.unlink()
        for folder in reversed(self._folders):
            with suppress(OSError):
                folder.rmdir()

    def _place(self, target: Target, path: Path, part: str) -> Path:
        if not part:
            return path if target.flows else self._staged[path]
        if not target.hls or not _PART_NAME.fullmatch(part):
            raise TransferError(f"The server sent a file with the unfit name {part!r}.", "UNEXPECTED_ANSWER")
        if part == path.name:
            raise InvalidOption(f"One of HLS's own files is named {named(part)}; name the output otherwise.")
        return self._stage(path.with_name(part))

    def _stage(self, path: Path) -> Path:
        if path not in self._staged:
            self._protect_input(path)
            if not self._overwrite and _exists(path):
                raise _exists_already(path)
            hidden = Path(os.path.realpath(path)).with_name(f".framescale-{os.urandom(8).hex()}.part")
            self._staged[path] = hidden
            hidden.touch(exist_ok=False)
        return self._staged[path]

    def _protect_input(self, output: Any) -> None:
        if self._protected is not None and file_identity(output) == self._protected:
            raise InvalidOption("The output is the input itself; give it another name.", "OUTPUT_IS_INPUT")

    def _make_folders(self, folder: Path) -> None:
        for missing in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
            with suppress(FileExistsError):
                missing.mkdir()
                self._folders.append(missing)

    def _publish(self, hidden: Path, path: Path) -> None:
        final = Path(os.path.realpath(path))
        if self._overwrite and _exists(final):
            shutil.copymode(final, hidden)
            hidden.replace(final)
            return
        try:
            os.link(hidden, final)  # Unlike a rename, it fails if the name was taken meanwhile.
        except OSError:
            if not self._overwrite and _exists(final):
                raise _exists_already(path) from None
            hidden.replace(final)  # A file system without hard links.
        self._published.append(final)


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, raises for a name that cannot be, such as one that is too long."""
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def _exists_already(path: Path) -> OutputError:
    return OutputError(
        f"The output {named(path)} exists already; pass overwrite=True to replace it.", "OUTPUT_EXISTS"
    )


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        why = "its folder does not exist" if error.errno == errno.ENOENT else cause(error)
        reason = "DISK_FULL" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "OUTPUT_UNWRITABLE"
        raise OutputError(f"The output {named(path)} cannot be written: {why}.", reason) from error


def _write_all(file: Any, data: bytes) -> None:
    """Write and flush `data`. An unbuffered file may take only some of it at a time."""
    written = file.write(data)
    while isinstance(file, io.RawIOBase) and (data := data[written or 0 :]):
        written = file.write(data)
    if hasattr(file, "flush"):
        file.flush()
