"""An output at an http or https URL, such as a signed one of an object store. It is written with PUT."""

from __future__ import annotations

import contextlib
import urllib.error
from http import HTTPStatus
from pathlib import Path

from framescale.errors import FramescaleError, OutputError, Reason, named
from framescale.storage.places import RemoteFile
from framescale.storage.web_client import FAILURES, WebClient, cause_of, is_transient


class WebFile(RemoteFile):
    def upload(self, file: Path, overwrite: bool, web: WebClient | None = None) -> None:
        headers = {"Content-Length": str(file.stat().st_size)}
        if "?" not in self.path:  # A signature may cover the type.
            headers["Content-Type"] = self.media_type
        if not overwrite:
            headers["If-None-Match"] = "*"
        with file.open("rb") as body, contextlib.ExitStack() as own:
            client = web or own.enter_context(contextlib.closing(WebClient()))
            try:
                client.request("PUT", self.path, headers, body).close()
            except FramescaleError:
                raise
            except FAILURES as error:
                if isinstance(error, urllib.error.HTTPError):
                    error.close()
                    if error.code == HTTPStatus.PRECONDITION_FAILED:
                        raise self.taken() from None
                sentence = f"The output {named(self.path)} cannot be written: {cause_of(error)}."
                raise OutputError(sentence, Reason.OUTPUT_UNWRITABLE, transient=is_transient(error)) from None
        self._created = not overwrite

    def unpublish(self, web: WebClient | None = None) -> None:
        with contextlib.suppress(*FAILURES, FramescaleError), contextlib.ExitStack() as own:
            client = web or own.enter_context(contextlib.closing(WebClient()))
            client.request("DELETE", self.path, {}).close()
