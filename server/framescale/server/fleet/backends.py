"""The two kinds of shared storage: a folder, and a bucket of S3. Every method blocks."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from framescale.errors import NO_SPACE
from framescale.server.jobs.folder import new_key
from framescale.storage import remove, sync
from framescale.storage.allowlist import Location
from framescale.storage.objects import status_of, store_of
from framescale.storage.s3 import put_object

_OUT_OF_RANGE = 416


class Room(NamedTuple):
    free_bytes: int
    total_bytes: int


class Folder:
    def __init__(self, root: Path, fleet_id: str) -> None:
        self._folder = root / fleet_id

    def create(self) -> None:
        self._folder.mkdir(mode=0o770, parents=True, exist_ok=True)
        sync(self._folder.parent)

    def write(self, key: str, blocks: Iterator[bytes]) -> None:
        try:
            _write(self._folder / key, "wb", blocks)
        except OSError:
            remove(self._folder / key)  # On a full disk, its room is needed at once.
            raise
        sync(self._folder)

    def replace(self, key: str, data: bytes) -> None:
        """Write a small object that may exist already, so that a reader finds one version or the other."""
        try:
            self.write(draft := new_key(), iter([data]))
        except OSError as error:
            if error.errno not in NO_SPACE:
                raise
            _write(self._folder / key, "r+b", iter([data]))  # This needs no room.
        else:
            (self._folder / draft).replace(self._folder / key)
            sync(self._folder)

    def room(self) -> Room | None:
        """Return how much room there is, if the storage can tell."""
        usage = shutil.disk_usage(self._folder)
        return Room(usage.free, usage.total) if usage.total else None

    def read(self, key: str, start: int, size: int) -> bytes:
        """As many of these bytes as there are."""
        try:
            with (self._folder / key).open("rb") as file:
                file.seek(start)
                return file.read(size)
        except FileNotFoundError:
            return b""

    def remove(self, key: str) -> None:
        (self._folder / key).unlink(missing_ok=True)

    def keys(self) -> Iterator[str]:
        with os.scandir(self._folder) as entries:
            yield from (each.name for each in entries)

    def unfinished(self) -> dict[str, str]:
        """By their ids, the keys of uploads that take room and are no objects yet."""
        return {}

    def abort(self, key: str, upload: str) -> None:
        """A folder has no such uploads."""


class Bucket:
    def __init__(self, place: Location, fleet_id: str) -> None:
        self._store, self._bucket = store_of("s3://"), place.host
        self._prefix = "/".join([*place.segments, fleet_id, ""])

    def create(self) -> None:
        """A prefix needs no making."""

    def write(self, key: str, blocks: Iterator[bytes]) -> None:
        put_object(self._store, self._bucket, self._prefix + key, blocks)

    def replace(self, key: str, data: bytes) -> None:
        self.write(key, iter([data]))

    def room(self) -> Room | None:
        return None

    def read(self, key: str, start: int, size: int) -> bytes:
        try:
            return bytes(
                self._store.cat_file(f"{self._bucket}/{self._prefix}{key}", start=start, end=start + size)
            )
        except OSError as error:
            if isinstance(error, FileNotFoundError) or status_of(error) == _OUT_OF_RANGE:
                return b""
            raise

    def remove(self, key: str) -> None:
        self._call("delete_object", key)

    def keys(self) -> Iterator[str]:
        page: dict[str, Any] = {"IsTruncated": True}
        while page.get("IsTruncated"):
            following = {"ContinuationToken": token} if (token := page.get("NextContinuationToken")) else {}
            page = self._store.call_s3(
                "list_objects_v2", Bucket=self._bucket, Prefix=self._prefix, **following
            )
            yield from (each["Key"].removeprefix(self._prefix) for each in page.get("Contents", ()))

    def unfinished(self) -> dict[str, str]:
        page = self._store.call_s3("list_multipart_uploads", Bucket=self._bucket, Prefix=self._prefix)
        return {each["UploadId"]: each["Key"].removeprefix(self._prefix) for each in page.get("Uploads", ())}

    def abort(self, key: str, upload: str) -> None:
        self._call("abort_multipart_upload", key, UploadId=upload)

    def _call(self, method: str, key: str, **arguments: object) -> Any:
        return self._store.call_s3(method, Bucket=self._bucket, Key=self._prefix + key, **arguments)


def _write(path: Path, mode: str, blocks: Iterator[bytes]) -> None:
    with path.open(mode) as file:
        for block in blocks:
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
