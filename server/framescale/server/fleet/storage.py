"""The fleet's storage as the event loop uses it. Unless it is full, whatever goes wrong counts as an outage.

All of a fleet's objects lie under its own id, beside a marker that holds the storage's stamp. Without the
marker, it is the bucket or the mount that is missing.
"""

from __future__ import annotations

import asyncio
import hashlib
import re
import threading
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from framescale.errors import NO_SPACE, FramescaleError, Reason, ServerError
from framescale.server.fleet.backends import Bucket, Folder, Room
from framescale.server.fleet.database import unavailable
from framescale.server.fleet.files import StoredFile
from framescale.server.threads import DetachedThreads
from framescale.storage import s3
from framescale.storage.allowlist import Location
from framescale.storage.objects import cause_of, status_of

_T = TypeVar("_T")
Contents = Mapping[str, Sequence[Path]]
"""The files of one object by their names, each made of these one after another."""

BLOCK_BYTES = 4 << 20
_MARKER, _MARK = "marker", b"The objects beside this one belong to a fleet of framescale.\n"
_STAMP_DIGITS, _INSUFFICIENT_STORAGE = 18, 507
_STALL_SECONDS, _THREADS, _PAGE = 60, 64, 1000


class _ScratchFailure(Exception):
    """Its cause is an error of this machine's own disk, which no waiting for the storage would cure."""


class StorageFull(FramescaleError):
    """The storage has no room for an object at present."""

    def __init__(self, sentence: str = "The fleet's storage is full; delete finished jobs.") -> None:
        super().__init__(sentence, Reason.DISK_FULL, retry_after=5)


class Storage:
    def __init__(self, place: Location | Path, fleet_id: str) -> None:
        self._backend = Folder(place, fleet_id) if isinstance(place, Path) else Bucket(place, fleet_id)
        self._threads = DetachedThreads(_THREADS)

    async def open(self, first_stamp: int | None) -> None:
        """Check the storage, or set it up with `first_stamp`. Raises `ServerError` if waiting is no use."""
        try:
            if first_stamp:
                await self._run(self._backend.create)
                await self.set_stamp(first_stamp)
            if await self._marker() is not None:
                return
            problem = "it is not the one in which this database's jobs are"
        except FramescaleError as error:
            if not isinstance(cause := error.__cause__, Exception) or not self._is_lasting(cause):
                raise
            problem = cause_of(cause)
        raise ServerError(f"The fleet's --storage cannot be used: {problem}.", Reason.STARTUP_FAILED)

    async def write(self, key: str, contents: Contents) -> list[StoredFile]:
        stored: list[StoredFile] = []
        moved, abandoned = threading.Event(), threading.Event()

        def blocks() -> Iterator[bytes]:
            try:
                for block in _concatenated(key, contents, stored):
                    if abandoned.is_set():
                        raise TimeoutError
                    moved.set()
                    yield block
            except OSError as error:
                raise _ScratchFailure from error

        try:
            await self._run(lambda: self._backend.write(key, blocks()), moved)
        except _ScratchFailure as failure:
            raise (failure.__cause__ or failure) from None
        finally:
            abandoned.set()
        return stored

    async def read(self, key: str, start: int, size: int) -> bytes:
        """Return as many of these bytes as there are."""
        return await self._run(lambda: self._backend.read(key, start, size))

    async def stamp(self) -> int:
        if (stamp := await self._marker()) is None:
            raise unavailable("storage", "its marker is missing")
        return stamp

    async def set_stamp(self, stamp: int) -> None:
        await self._run(lambda: self._backend.replace(_MARKER, b"%s%0*d\n" % (_MARK, _STAMP_DIGITS, stamp)))

    async def room(self) -> Room | None:
        return await self._run(self._backend.room)

    async def remove(self, key: str) -> None:
        await self._run(lambda: self._backend.remove(key))

    async def pages(self) -> AsyncIterator[list[str]]:
        """Of the keys of all objects."""
        keys = (each for each in self._backend.keys() if re.fullmatch(r"[0-9a-f]{32}", each))  # noqa: SIM118
        while page := await self._run(lambda: list(islice(keys, _PAGE))):
            yield page

    async def unfinished(self) -> dict[str, str]:
        return await self._run(self._backend.unfinished)

    async def abort(self, key: str, upload: str) -> None:
        await self._run(lambda: self._backend.abort(key, upload))

    async def _marker(self) -> int | None:
        """Return the marker's stamp, or `None` without a marker. A marker that has no stamp counts as 0."""
        text = await self.read(_MARKER, 0, len(_MARK) + _STAMP_DIGITS)
        digits = text.removeprefix(_MARK) or b"0"
        return int(digits) if text.startswith(_MARK) and digits.isdigit() else None

    def _is_lasting(self, error: Exception) -> bool:
        is_refusal = status_of(error) in (301, 400, 401, 403, 404)
        is_unusable = isinstance(self._backend, Folder) and not isinstance(error, TimeoutError)
        return is_refusal or is_unusable or type(error).__name__ == "NoCredentialsError"

    async def _run(self, work: Callable[[], _T], moved: threading.Event | None = None) -> _T:
        """It may take as long as it keeps setting `moved`."""
        running, moved = asyncio.ensure_future(self._threads.run(work)), moved or threading.Event()
        try:
            while not (await asyncio.wait([running], timeout=_STALL_SECONDS))[0]:
                if not moved.is_set():
                    raise TimeoutError("It does not answer")
                moved.clear()
            return running.result()
        except _ScratchFailure:
            raise
        except Exception as error:  # Each store's library has exceptions of its own.
            raise (StorageFull() if _is_full(error) else unavailable("storage", cause_of(error))) from error
        finally:
            running.cancel()


def _is_full(error: Exception) -> bool:
    """Stores with a quota say so in codes such as `QuotaExceeded` and `XMinioStorageFull`."""
    is_said = status_of(error) and re.search("QuotaExceeded|StorageFull", str(error.__cause__ or error))
    return (
        bool(is_said) or status_of(error) == _INSUFFICIENT_STORAGE or getattr(error, "errno", 0) in NO_SPACE
    )


def _concatenated(key: str, contents: Contents, stored: list[StoredFile]) -> Iterator[bytes]:
    """In the equal parts that S3 wants. It adds each file to `stored`."""
    total = sum(path.stat().st_size for paths in contents.values() for path in paths)
    part_bytes, part, start = s3.part_bytes(total), bytearray(), 0
    for name, paths in contents.items():
        size, digest = 0, hashlib.sha256()
        for path in paths:
            with path.open("rb") as file:
                while data := file.read(part_bytes - len(part)):
                    digest.update(data)
                    size += len(data)
                    part += data
                    if len(part) == part_bytes:
                        yield bytes(part)
                        part.clear()
        stored.append(StoredFile(name, key, start, size, digest.hexdigest()))
        start += size
    if part:
        yield bytes(part)
