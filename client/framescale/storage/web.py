"""An input at an http or https URL: by ranges where its server has them, and else in one pass."""

import http.client
import io
import os
import re
import time
import urllib.error
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, TypeVar

from framescale.errors import BadInput, FramescaleError, Reason, named
from framescale.storage.web_client import FAILURES, WebClient, cause_of, is_transient

_T = TypeVar("_T")
_BLOCK_BYTES, _KEPT_BLOCKS = 4 << 20, 4
_FIRST_PAUSE, _RETRY_SECONDS = 0.25, 20.0


class WebReader(io.RawIOBase):
    _stream: Any = None
    """The one response of a server without ranges."""

    def __init__(self, url: str, web: WebClient | None = None) -> None:
        """It closes `web` with itself."""
        self._subject, self._web = f"The input {named(url)}", web or WebClient()
        self._url, self._size, self._position = url, 0, 0
        self._version: tuple[str | None, str | None] | None = None
        self._block = lru_cache(_KEPT_BLOCKS)(lambda number: self._retrying(partial(self._fetch, number)))
        self._block(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._stream is None

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1, /) -> bytes:
        if size < 0:
            return b"".join(iter(partial(self.read, _BLOCK_BYTES), b""))
        if self._stream is not None:
            return self._read_stream(size)
        data = b""
        while len(data) < size and self._position < self._size:
            number, start = divmod(self._position, _BLOCK_BYTES)
            piece = self._block(number)[start : start + size - len(data)]
            data, self._position = data + piece, self._position + len(piece)
        return data

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        self._web.close()
        super().close()

    def _read_stream(self, size: int) -> bytes:
        try:
            data: bytes = self._stream.read1(size)
            if size and not data and self._stream.length:
                raise http.client.IncompleteRead(b"")
        except FAILURES as error:
            raise self._failed(error) from error
        return data

    def _fetch(self, number: int) -> bytes:
        """A server may answer with less than was asked for."""
        start, data = number * _BLOCK_BYTES, b""
        while self._version is None or len(data) < min(_BLOCK_BYTES, self._size - start):
            response = self._get(start + len(data), start + _BLOCK_BYTES - 1)
            span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", response.headers.get("Content-Range", ""))
            if self._version is None and not span:
                if response.status == http.HTTPStatus.PARTIAL_CONTENT:  # It does not know the length.
                    response.close()
                    response = self._get()
                self._stream = response
                break
            with response:
                version = span and span[3], response.headers.get("ETag", response.headers["Last-Modified"])
                if not span or int(span[1]) != start + len(data) or version != (self._version or version):
                    raise self._unreadable("it changed while it was being read")
                self._version, self._size = version, int(span[3])
                length = min(int(span[2]) + 1 - int(span[1]), _BLOCK_BYTES)
                if length <= 0 or len(piece := response.read(length)) < length:
                    raise http.client.IncompleteRead(b"")
                data += piece
        return data

    def _get(self, *span: int) -> Any:
        return self._web.request("GET", self._url, {"Range": "bytes={}-{}".format(*span)} if span else {})

    def _retrying(self, action: Callable[[], _T]) -> _T:
        deadline, pause = time.monotonic() + _RETRY_SECONDS, _FIRST_PAUSE
        while True:
            try:
                return action()
            except urllib.error.HTTPError as error:
                error.close()
                if error.code in (404, 410):
                    raise BadInput(f"{self._subject} does not exist.", Reason.INPUT_MISSING) from None
                if error.code == 416 and self._version is None:
                    raise BadInput(f"{self._subject} is empty.", Reason.INPUT_EMPTY) from None
                asked = error.headers.get("Retry-After", "")
                pause = max(pause, int(asked) if asked.isdecimal() else 0)
                if not is_transient(error) or time.monotonic() + pause > deadline:
                    raise self._failed(error) from None
            except FramescaleError:
                raise
            except FAILURES as error:
                # A server that has never answered is more likely mistyped than restarting.
                if self._version is None or time.monotonic() + pause > deadline:
                    raise self._failed(error) from error
            time.sleep(pause)
            pause *= 2

    def _failed(self, error: Exception) -> BadInput:
        return self._unreadable(cause_of(error), is_transient(error))

    def _unreadable(self, why: str, transient: bool = False) -> BadInput:
        return BadInput(
            f"{self._subject} cannot be read: {why}.", Reason.INPUT_UNREADABLE, transient=transient
        )
