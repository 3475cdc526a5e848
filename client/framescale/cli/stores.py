"""IN and OUT in an object store, through fsspec. Only the command reaches a store; a server never does."""

from __future__ import annotations

import dataclasses
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from framescale.cli.failure import WRONG_USAGE, Failure
from framescale.client.errors import named

if TYPE_CHECKING:
    from framescale.client.results import Result

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
_WITH_BUCKETS = ("s3", "s3a", "gs", "gcs")
_BLOCK_BYTES = 8 << 20
_SIZE_FIELD = "{size}"


def is_url(name: str) -> bool:
    return bool(_URL.match(name))


def shown(name: str) -> str:
    """A name for messages. A URL's password, or the query of a signed one, may be a secret."""
    if is_url(name):
        name = re.sub(r"://([^/:@]*):[^/]*@", r"://\1@", name, count=1)
    return named(name.partition("?")[0] if name.startswith(("http://", "https://")) else name)


class StoredInput(io.RawIOBase):
    """An object that is fetched by ranges, as it is read."""

    _file: Any = None

    def __init__(self, url: str) -> None:
        self._failure = f"The input {shown(url)} cannot be read"
        store = _store(url)
        with _reported(self._failure):
            try:
                if store.info(url)["type"] == "directory":
                    raise Failure(f"The input {shown(url)} is a folder, not a video.")
            except FileNotFoundError:
                raise Failure(f"The input {shown(url)} does not exist.") from None
            self._file = store.open(url, "rb", block_size=_BLOCK_BYTES)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return getattr(self._file, "size", None) is not None

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return int(self._file.seek(offset, whence))

    def read(self, size: int = -1, /) -> bytes:
        with _reported(self._failure):
            return bytes(self._file.read(size))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()


def save_to_store(url: str, sizes: Iterable[str], overwrite: bool, save: Callable[[str], Result]) -> Result:
    """`save` writes to a temporary folder, as MP4 is finished by seeking, and all in it is then uploaded."""
    store, failure = _store(url), f"The output {shown(url)} cannot be written"
    base = url.partition(_SIZE_FIELD)[0].rpartition("/")[0] + "/"
    name = url.removeprefix(base)
    if base.endswith("://") or {"", ".", ".."} & set(name.split("/")):
        raise Failure(f"The output {shown(url)} names no file; write it as s3://bucket/out.mp4.", WRONG_USAGE)
    with _reported(failure):
        _check_bucket(store, url)
        if not overwrite:
            _check_free(store, {url.replace(_SIZE_FIELD, size) for size in sizes} or {url})
    with tempfile.TemporaryDirectory(prefix="framescale-") as folder:
        result = save(os.path.join(folder, name))
        files = {
            base + path.relative_to(folder).as_posix(): path
            for path in Path(folder).rglob("*")
            if path.is_file()
        }
        urls = {path: each for each, path in files.items()}
        own = [urls[output.path] for output in result.outputs if output.path]
        with _reported(failure):
            if not overwrite:
                _check_free(store, own)
            # A playlist appears after all that it refers to.
            order = sorted(files, key=lambda each: (each in own, each.endswith(".m3u8"), each))
            _upload(store, {each: files[each] for each in order}, undo=not overwrite)
    placed: list[Any] = own
    outputs = (dataclasses.replace(each, path=at) for each, at in zip(result.outputs, placed, strict=True))
    return dataclasses.replace(result, outputs=tuple(outputs))


def _store(url: str) -> Any:
    """By its scheme alone: fsspec's own parser would take `::` and `*` in a key for its syntax."""
    scheme = url.partition(":")[0]
    try:
        import fsspec

        if scheme not in fsspec.available_protocols():
            raise Failure(
                f"No store is known for {scheme}://; name a file, - or a URL such as s3://.", WRONG_USAGE
            )
        with _reported(f"The store of {shown(url)} cannot be opened", passing=ImportError):
            return fsspec.filesystem(scheme)
    except ImportError as error:
        needed = "" if scheme in ("s3", "s3a") else f", and fsspec's package for {scheme}://"
        raise Failure(
            f"A URL needs more packages; install framescale with its extra, [s3]{needed}."
        ) from error


def _check_bucket(store: Any, url: str) -> None:
    """Now, and not after the work. The right to write in a bucket need not include that to look at it."""
    scheme, _, path = url.partition("://")
    if scheme in _WITH_BUCKETS:
        with suppress(PermissionError):
            try:
                store.info(path.partition("/")[0])
            except FileNotFoundError:
                raise Failure(
                    f"The output {shown(url)} cannot be written: its bucket does not exist."
                ) from None


def _check_free(store: Any, urls: Iterable[str]) -> None:
    store.invalidate_cache()
    for url in urls:
        if store.exists(url):
            raise Failure(f"The output {shown(url)} exists already; add --overwrite to replace it.")


def _upload(store: Any, files: dict[str, Path], undo: bool) -> None:
    done = []
    try:
        for url, path in files.items():
            store.put_file(str(path), url)
            done.append(url)
    except BaseException:
        with suppress(Exception):
            for url in done if undo else ():
                store.rm_file(url)
        raise


@contextmanager
def _reported(failure: str, passing: type[Exception] = Failure) -> Iterator[None]:
    """Each store's library has exceptions of its own."""
    try:
        yield
    except (Failure, passing):
        raise
    except Exception as error:
        words = " ".join(re.sub(r"\?[^\s'\"]+", "", str(error)).split()).rstrip(".") or type(error).__name__
        raise Failure(f"{failure}: {words[0].lower()}{words[1:].replace('. ', '; ')}.") from error
