"""Paths, file objects and URLs: inputs are read from them, and results appear in them whole or not at all."""

from framescale.storage.delivery import Checksums, Delivery, Parts
from framescale.storage.files import publish, remove, sync, sync_all
from framescale.storage.objects import StoredObject, is_url
from framescale.storage.places import File, Place
from framescale.storage.source import CHUNK_BYTES, Source, SourceLike

__all__ = [
    "CHUNK_BYTES",
    "Checksums",
    "Delivery",
    "File",
    "Parts",
    "Place",
    "Source",
    "SourceLike",
    "StoredObject",
    "is_url",
    "publish",
    "remove",
    "sync",
    "sync_all",
]
