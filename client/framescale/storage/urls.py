"""The reader or the place that a URL's scheme calls for. Each is loaded only when it is needed."""

from __future__ import annotations

import io
import re
from typing import TYPE_CHECKING
from urllib.parse import quote

from framescale.errors.phrases import is_web
from framescale.storage.objects import ObjectReader, StoredObject
from framescale.storage.places import RemoteFile

if TYPE_CHECKING:
    from framescale.storage.web_client import WebClient


def is_url(place: object) -> bool:
    """A `Path` never is one."""
    return isinstance(place, str) and bool(re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", place))


def url_with(folder: str, path: str) -> str:
    """The URL of a relative path in a folder. Fields such as `{size}` stay as they are."""
    address, mark, query = folder.partition("?") if is_web(folder) else (folder, "", "")
    return f"{address.removesuffix('/')}/{quote(path, '/{:}') if is_web(folder) else path}{mark}{query}"


def open_url(url: str, web: WebClient | None = None) -> io.RawIOBase:
    if is_web(url):
        from framescale.storage.web import WebReader

        return WebReader(url, web)
    return ObjectReader(url)


def place_at(url: str) -> RemoteFile:
    if is_web(url):
        from framescale.storage.web_file import WebFile

        return WebFile(url)
    return StoredObject(url)
