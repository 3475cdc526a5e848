"""Objects in a store, by URL, through fsspec."""

import functools
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from framescale.errors import BadInput, FramescaleError, InvalidOption, OutputError, Reason, named
from framescale.errors.phrases import mid_sentence
from framescale.storage.places import RemoteFile

_WITH_BUCKETS = ("s3", "s3a", "gs", "gcs")
_BLOCK_BYTES = 8 << 20


class ObjectReader(io.RawIOBase):
    """An object that is fetched by ranges, as it is read."""

    _file: Any = None

    def __init__(self, url: str) -> None:
        subject, store = f"The input {named(url)}", store_of(url)
        self._reported = functools.partial(
            _reported, BadInput, f"{subject} cannot be read", Reason.INPUT_UNREADABLE
        )
        with self._reported():
            try:
                if store.info(url)["type"] == "directory":
                    raise BadInput(f"{subject} is a folder, not a video.", Reason.INPUT_IS_FOLDER)
            except FileNotFoundError:
                raise BadInput(f"{subject} does not exist.", Reason.INPUT_MISSING) from None
            self._file = store.open(url, "rb", block_size=_BLOCK_BYTES)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return getattr(self._file, "size", None) is not None

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return int(self._file.seek(offset, whence))

    def read(self, size: int = -1, /) -> bytes:
        with self._reported():
            return bytes(self._file.read(size))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()


class StoredObject(RemoteFile):
    def __init__(self, url: str, is_part: bool = False) -> None:
        super().__init__(url, is_part)
        self._store = store_of(url)

    def reported(self) -> Any:
        failure = f"The output {named(self.path)} cannot be written"
        return _reported(OutputError, failure, Reason.OUTPUT_UNWRITABLE)

    def look_ahead(self, overwrite: bool) -> None:
        scheme, _, key = self.path.partition("://")
        with self.reported():
            try:
                with suppress(PermissionError):  # The right to write in a bucket need not include this.
                    if scheme in _WITH_BUCKETS:
                        self._store.info(key.partition("/")[0])
            except FileNotFoundError:
                raise FileNotFoundError("its bucket does not exist") from None
            self._check_free(overwrite)

    def upload(self, file: Path, overwrite: bool, web: object = None) -> None:
        with self.reported():
            self._check_free(overwrite)
            try:
                self._store.put_file(str(file), self.path, **self._upload_options(file, overwrite))
            except OSError:
                self._check_free(overwrite)
                raise
        self._created = not overwrite

    def unpublish(self, web: object = None) -> None:
        with suppress(Exception):
            self._store.rm_file(self.path)

    def _upload_options(self, file: Path, overwrite: bool) -> dict[str, Any]:
        """A look before the upload leaves a gap, which only a conditional write closes."""
        if self.path.startswith(("s3:", "s3a:")):
            mode = "overwrite" if overwrite else "create"
            return {"ContentType": self.media_type, "mode": mode, **in_parts(file)}
        return {"content_type": self.media_type} if self.path.startswith(("gs:", "gcs:")) else {}

    def _exists(self) -> bool:
        return bool(self._store.exists(self.path))


def is_object(url: str) -> bool:
    store = store_of(url)
    with _reported(BadInput, f"The input {named(url)} cannot be read", Reason.INPUT_UNREADABLE):
        try:
            return "?" not in url and bool(store.info(url)["type"] == "file")  # A version would follow it.
        except FileNotFoundError:
            return False


def objects_under(folder: str, depth: int | None) -> list[tuple[str, str]]:
    """Each one's name within the folder, and what changes when it does."""
    store = store_of(folder)
    with _reported(BadInput, f"The folder {named(folder)} cannot be listed", Reason.INPUT_UNREADABLE):
        try:
            found = store.find(folder, maxdepth=depth, detail=True)
        except FileNotFoundError:
            return []
    start = store._strip_protocol(folder).rstrip("/") + "/"
    marks = ("ETag", "etag", "LastModified", "mtime", "created")
    return [
        (key.removeprefix(start), f"{facts['size']} {next(filter(None, map(facts.get, marks)), '')}")
        for key, facts in found.items()
        if key.startswith(start) and facts["type"] == "file" and not key.endswith("/")
    ]


def in_parts(file: Path) -> dict[str, int]:
    """For an upload to S3, which takes 10,000 parts. Left alone, s3fs holds 500 MB of it at once."""
    return {"chunksize": max(_BLOCK_BYTES, file.stat().st_size // 9000), "max_concurrency": 4}


def store_of(url: str) -> Any:
    """By its scheme alone: fsspec's own parser would take `::` and `*` in a key for its syntax."""
    scheme = url.partition(":")[0]
    with _reported(FramescaleError, f"The store of {named(url)} cannot be opened", Reason.STORAGE_FAILED):
        try:
            import fsspec

            if scheme in fsspec.available_protocols():
                return fsspec.filesystem(scheme, use_listings_cache=False)
        except ImportError as error:
            needed = "" if scheme in ("s3", "s3a") else f", and fsspec's package for {scheme}://"
            message = f"A URL needs more packages; install framescale with its extra, [s3]{needed}."
            raise FramescaleError(message, Reason.STORAGE_FAILED) from error
    raise InvalidOption(f"No store is known for {scheme}://; name a file, - or a URL such as s3://.")


@contextmanager
def _reported(kind: type[FramescaleError], failure: str, reason: Reason) -> Iterator[None]:
    """Each store's library has exceptions of its own."""
    try:
        yield
    except FramescaleError:
        raise
    except Exception as error:
        raise kind(f"{failure}: {cause_of(error)}.", reason, transient=_is_transient(error)) from error


def cause_of(error: Exception) -> str:
    words = " ".join(re.sub(r"\?[^\s'\"]+", "", str(error)).split()).rstrip(".") or type(error).__name__
    return mid_sentence(words).replace(". ", "; ")


def status_of(error: Exception) -> int | None:
    """That of the HTTP answer behind an error of S3."""
    response = getattr(error.__cause__ or error, "response", None)
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(response, dict) else None


def _is_transient(error: Exception) -> bool:
    if status := status_of(error):
        return status in (408, 409, 429) or status >= 500
    is_lasting = isinstance(error, FileNotFoundError | PermissionError | ValueError)
    return not (is_lasting or type(error).__name__ in ("NoCredentialsError", "ParamValidationError"))
