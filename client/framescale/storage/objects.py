"""Objects in a store, by URL, through fsspec."""

from __future__ import annotations

import functools
import io
import os
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from framescale.errors import BadInput, FramescaleError, InvalidOption, OutputError, Reason, named
from framescale.errors.phrases import mid_sentence
from framescale.storage import s3
from framescale.storage.places import ABSENT, UNKNOWN, ConditionFailed, RemoteFile, Version

if TYPE_CHECKING:
    from framescale.storage.web_client import WebClient

_S3 = ("s3", "s3a")
_WITH_BUCKETS = (*_S3, "gs", "gcs")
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
    def __init__(self, url: str) -> None:
        super().__init__(url)
        self._store = store_of(url)
        self._scheme, _, address = url.partition("://")
        self._bucket, _, self._key = address.partition("/")

    def version(self, web: WebClient) -> Version:
        with self._requesting():
            try:
                facts = self._store.info(self.path)
            except FileNotFoundError:
                return ABSENT
            except PermissionError:
                return UNKNOWN
        if facts["type"] != "file":
            return ABSENT
        return Version(True, facts.get("ETag", ""), _last_change(facts), facts["size"])

    def check_reachable(self, overwrite: bool, web: WebClient) -> None:
        with self._requesting():
            try:
                with suppress(PermissionError):  # The right to write in a bucket need not include this.
                    if self._scheme in _WITH_BUCKETS:
                        self._store.info(self._bucket)
            except FileNotFoundError:
                raise FileNotFoundError("its bucket does not exist") from None
        super().check_reachable(overwrite, web)

    def check_free(self, version: Version, overwrite: bool) -> None:
        if version.exists is None and not overwrite:
            with self._requesting():
                raise PermissionError("its store does not allow a look at whether it exists already")
        super().check_free(version, overwrite)

    def blocks(self, web: WebClient) -> Generator[bytes, None, None]:
        with self._requesting(), self._store.open(self.path, "rb", cache_type="none") as file:
            while block := file.read(_BLOCK_BYTES):
                web.check_open()
                yield block

    def upload(self, file: Path, expected: Version | None, web: WebClient) -> None:
        if self._scheme not in _S3:  # Only S3's conditions are known here.
            options = {"content_type": self.media_type} if self._scheme in _WITH_BUCKETS else {}
            with self._requesting():
                self._store.put_file(str(file), self.path, **options)
            return

        def parts() -> Iterator[bytes]:
            while part := source.read(s3.part_bytes(file.stat().st_size)):
                yield part
                web.check_open()

        headers = expected.condition if expected else {}
        condition = {name.replace("-", ""): value for name, value in headers.items()}
        with file.open("rb") as source, self._requesting():
            try:
                media_type = {"ContentType": self.media_type}
                s3.put_object(self._store, self._bucket, self._key, parts(), media_type, condition)
            except OSError as error:
                ConditionFailed.raise_for(status_of(error), condition)
                raise

    def remove(self, web: WebClient) -> None:
        with self._requesting(), suppress(FileNotFoundError):
            self._store.rm_file(self.path)

    def _requesting(self) -> Any:
        failure = f"The output {named(self.path)} cannot be written"
        return _reported(OutputError, failure, Reason.OUTPUT_UNWRITABLE)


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
    return [
        (key.removeprefix(start), f"{facts['size']} {_last_change(facts)}")
        for key, facts in found.items()
        if key.startswith(start) and facts["type"] == "file" and not key.endswith("/")
    ]


def _last_change(facts: dict[str, Any]) -> str:
    """Return what changes when an object does, by whichever name its store has for it."""
    marks = ("ETag", "etag", "LastModified", "mtime", "created")
    return str(next(filter(None, map(facts.get, marks)), ""))


def store_of(url: str) -> Any:
    """By its scheme alone: fsspec's own parser would take `::` and `*` in a key for its syntax."""
    scheme = url.partition(":")[0]
    with _reported(FramescaleError, f"The store of {named(url)} cannot be opened", Reason.STORAGE_FAILED):
        try:
            import fsspec

            if scheme in fsspec.available_protocols():
                return fsspec.filesystem(scheme, use_listings_cache=False)
        except ImportError as error:
            needed = "" if scheme in _S3 else f", and fsspec's package for {scheme}://"
            message = f"A URL needs more packages; install framescale with its extra, [s3]{needed}."
            raise FramescaleError(message, Reason.STORAGE_FAILED) from error
    raise InvalidOption(f"No store is known for {scheme}://; name a file, - or a URL such as s3://.")


@contextmanager
def _reported(kind: type[FramescaleError], failure: str, reason: Reason) -> Iterator[None]:
    """Each store's library has exceptions of its own."""
    try:
        yield
    except (FramescaleError, ConditionFailed):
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
