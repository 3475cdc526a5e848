"""The fleet's storage as the event loop uses it. Whatever goes wrong there counts as its being away.

All of a fleet's objects lie under its own id, beside a marker. A missing object is lost only while the marker
is there: otherwise it is the bucket or the mount that is missing.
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

from framescale.errors import FramescaleError, Reason, ServerError
from framescale.server.fleet.backends import Bucket, Folder
from framescale.server.fleet.database import unavailable
from framescale.server.fleet.files import StoredFile
from framescale.server.threads import DetachedThreads
from framescale.storage.allowlist import Location
from framescale.storage.objects import cause_of, status_of

_T = TypeVar("_T")
Contents = Mapping[str, Sequence[Path]]
"""The files of one object by their names, each made of these one after another."""

BLOCK_BYTES = 4 << 20
_PART_BYTES, _MOST_PARTS = 8 << 20, 9000
_MARKER, _MARK = "marker", b"The objects beside this one belong to a fleet of framescale.\n"
_STALL_SECONDS, _THREADS, _PAGE = 60, 64, 1000


class _ScratchFailure(Exception):
    """Its cause is an error of this machine's own disk, which no waiting for the storage would cure."""


class Storage:
    def __init__(self, place: Location | Path, fleet_id: str) -> None:
        self._backend = Folder(place, fleet_id) if isinstance(place, Path) else Bucket(place, fleet_id)
        self._threads = DetachedThreads(_THREADS)

    async def open(self, is_new: bool) -> None:
        """Raises `ServerError` where waiting would not help."""
        try:
            if is_new:
                await self._run(self._backend.create)
                await self._run(lambda: self._backend.write(_MARKER, iter([_MARK])))
            if await self._has_marker():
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

    async def read(self, key: str, start: int, size: int) -> bytes | None:
        """`None` if they are lost."""
        for _ in range(2):  # The storage may have come back just between the object and the marker.
            if len(data := await self._run(lambda: self._backend.read(key, start, size))) == size:
                return data
            if not await self._has_marker():
                raise unavailable("storage", "its marker is missing")
        return None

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

    async def _has_marker(self) -> bool:
        return await self._run(lambda: self._backend.read(_MARKER, 0, len(_MARK))) == _MARK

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
            raise unavailable("storage", cause_of(error)) from error
        finally:
            running.cancel()


def _concatenated(key: str, contents: Contents, stored: list[StoredFile]) -> Iterator[bytes]:
    """In the equal parts that S3 wants. It adds each file to `stored`."""
    total = sum(path.stat().st_size for paths in contents.values() for path in paths)
    part_bytes, part, start = max(_PART_BYTES, total // _MOST_PARTS), bytearray(), 0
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
