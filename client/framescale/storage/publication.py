"""What it takes to publish a result whose files have been staged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from framescale.storage.parts import Leftovers, Read
from framescale.storage.places import File

_File = TypeVar("_File", bound=File)


@dataclass(frozen=True)
class Publication(Generic[_File]):
    """The files of a result that go to folders, or those that go to URLs."""

    tagged: Sequence[_File]
    """Files whose names no other delivery has. No reader can find them before their index is published."""
    named: Sequence[_File]
    """Files whose names readers know. An index comes after the files that it lists."""
    indexes: Sequence[_File]
    """The playlists and WebVTTs among `named` that list the `tagged` files."""
    overwrite: bool
    leftovers: Callable[[Read], Leftovers]
