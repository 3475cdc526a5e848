"""Paths, file objects and URLs: inputs are read from them, and results appear in them whole or not at all."""

from framescale.storage.checksums import Checksums
from framescale.storage.delivery import Delivery
from framescale.storage.files import publish, remove, sync, sync_all
from framescale.storage.objects import StoredObject
from framescale.storage.parts import Parts, Segments, Sheets, Stills
from framescale.storage.places import File, Place, RemoteFile
from framescale.storage.source import CHUNK_BYTES, Source, SourceLike
from framescale.storage.urls import is_url, open_url, place_at, url_with

__all__ = [
    "CHUNK_BYTES",
    "Checksums",
    "Delivery",
    "File",
    "Parts",
    "Place",
    "RemoteFile",
    "Segments",
    "Sheets",
    "Source",
    "SourceLike",
    "Stills",
    "StoredObject",
    "is_url",
    "open_url",
    "place_at",
    "publish",
    "remove",
    "sync",
    "sync_all",
    "url_with",
]
