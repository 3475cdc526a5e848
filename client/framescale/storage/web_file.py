"""An output at an http or https URL, such as a signed one of an object store. It is written with PUT."""

from __future__ import annotations

import http.client
import urllib.error
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Any

from framescale.errors import FramescaleError, OutputError, Reason, named
from framescale.storage.places import ABSENT, UNKNOWN, ConditionFailed, RemoteFile, Version
from framescale.storage.web_client import FAILURES, WebClient, cause_of, is_transient

_BLOCK_BYTES = 1 << 20
_MISSING = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)


class WebFile(RemoteFile):
    def version(self, web: WebClient) -> Version:
        """Ask for one byte, as not every server answers HEAD. A URL signed for PUT refuses both."""
        with self._requesting():
            try:
                response = self._get(web, Range="bytes=0-0")
            except urllib.error.HTTPError as error:
                error.close()
                if is_transient(error):
                    raise
                if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # It is empty.
                    return Version(True)
                return ABSENT if error.code in _MISSING else UNKNOWN
        with response:
            headers = response.headers
        size = headers.get("Content-Range", "").rpartition("/")[2] or headers.get("Content-Length", "")
        etag, changed = headers.get("ETag", ""), headers.get("Last-Modified", "")
        return Version(True, etag, changed, int(size[:18]) if size.isascii() and size.isdecimal() else 0)

    def blocks(self, web: WebClient) -> Generator[bytes, None, None]:
        with self._requesting(), self._get(web) as response:
            while block := response.read(_BLOCK_BYTES):
                yield block
            if response.length:
                raise http.client.IncompleteRead(b"")

    def upload(self, file: Path, expected: Version | None, web: WebClient) -> None:
        headers = {"Content-Length": str(file.stat().st_size)}
        if "?" not in self.path:  # A signature may cover the type.
            headers["Content-Type"] = self.media_type
        condition = expected.condition if expected else {}
        with file.open("rb") as body, self._requesting():
            try:
                web.request("PUT", self.path, headers | condition, body).close()
            except urllib.error.HTTPError as error:
                error.close()
                ConditionFailed.raise_for(error.code, condition)
                raise

    def remove(self, web: WebClient) -> None:
        with self._requesting():
            try:
                web.request("DELETE", self.path, {}).close()
            except urllib.error.HTTPError as error:
                error.close()
                if error.code not in _MISSING:
                    raise

    def _get(self, web: WebClient, **headers: str) -> Any:
        return web.request("GET", self.path, {"Cache-Control": "no-cache", **headers}, redirects=False)

    @contextmanager
    def _requesting(self) -> Iterator[None]:
        try:
            yield
        except FramescaleError:
            raise
        except FAILURES as error:
            if isinstance(error, urllib.error.HTTPError):
                error.close()
            sentence = f"The output {named(self.path)} cannot be written: {cause_of(error)}."
            raise OutputError(sentence, Reason.OUTPUT_UNWRITABLE, transient=is_transient(error)) from None
