"""The other files of an output that has several: their names, and which files an older result has left.

The files of HLS carry a *tag*, which no other delivery has: `index_0_00000.ts` is saved as
`index_0_00000.3f9a1c2e7b4d90ac.ts`. They can therefore be written beside an older result without touching
it, and the master playlist then publishes them all at once. A tag ends in check digits that tie it to the
name of its master playlist, which is how a later delivery knows that the file is its to remove.
"""

from __future__ import annotations

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import ClassVar, NamedTuple

from framescale.catalog.outputs import BY_EXTENSION, is_segmented
from framescale.catalog.pictures import still_mark
from framescale.errors import OutputError, Reason, named
from framescale.storage.places import File, RemoteFile

PART_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,200}")
_TAG = re.compile(r"\.([0-9a-f]{12})([0-9a-f]{4})\.\w+$")
_MOST_PLAYLISTS, _MOST_LEFTOVERS = 1000, 250_000

Read = Callable[[File], bytes]
"""A function that returns the start of the file at a place, or nothing if it is missing or unreadable."""


class Leftovers(NamedTuple):
    """The files of an older result that the new one does not replace."""

    visible: tuple[File, ...] = ()
    """A reader could take these for part of the new result, so they go when that is published."""
    unlisted: tuple[File, ...] = ()
    """Files that only the old playlist leads to, which can therefore go afterwards."""


class Parts(ABC):
    """Where the parts of one output go. `own` is its own file: a playlist, a WebVTT or the first still."""

    def __init__(self, own: File) -> None:
        self.own = own

    @abstractmethod
    def place(self, name: str) -> File:
        """Return the place of the part that has this name, with its tag if it has one."""

    @abstractmethod
    def leftovers(self, names: Collection[str], read: Read) -> Leftovers:
        """Return what is provably left of the result that parts with these names are about to replace."""

    def tag(self, run: str, overwrite: bool) -> str:
        """Return the tag of the parts in the delivery called `run`, or nothing if their names are fixed."""
        return ""

    def is_index(self, name: str) -> bool:
        """Return whether a file names other parts. The output's own file has an empty name."""
        return False

    def with_tags(self, index: bytes, tag: str) -> bytes:
        """Return the text of an index, with the tag in every name that it lists."""
        return index


class Stills(Parts):
    """Numbered pictures. Each but the first says in its metadata that it is a still with that number."""

    def __init__(self, numbered: Callable[[int], File], number_of: Callable[[str], int]) -> None:
        super().__init__(numbered(1))
        self._numbered, self._number_of = numbered, number_of

    def place(self, name: str) -> File:
        return self._numbered(self._number_of(name))

    def leftovers(self, names: Collection[str], read: Read) -> Leftovers:
        first, found = max(map(self._number_of, names), default=1) + 1, []
        for number in range(first, first + _MOST_LEFTOVERS):
            if still_mark(number).encode() not in read(place := self._numbered(number)):
                break
            found.append(place)
        return Leftovers(visible=tuple(reversed(found)))  # If their removal stops, it leaves no gap.


class _Listed(Parts):
    """Parts that lie beside the output's own file, which lists them."""

    _references: ClassVar[re.Pattern[bytes]]

    def __init__(self, own: File, stem: str) -> None:
        """`stem` is what the names of the parts begin with, unless the caller has chosen otherwise."""
        super().__init__(own)
        self._stem = stem

    def place(self, name: str) -> File:
        return self.own.beside(name)

    def tag(self, run: str, overwrite: bool) -> str:
        unique = hashlib.sha256(run.encode()).hexdigest()[:12]
        return unique + self._check_digits(unique)

    def is_index(self, name: str) -> bool:
        return not name

    def with_tags(self, index: bytes, tag: str) -> bytes:
        return self._references.sub(lambda found: tagged(found[0].decode(), tag).encode(), index)

    def _listed_in(self, index: bytes) -> list[str]:
        found = (each[0].decode(errors="replace") for each in self._references.finditer(index))
        return list(dict.fromkeys(islice(filter(PART_NAME.fullmatch, found), _MOST_LEFTOVERS)))

    def _ownership(self, names: Collection[str]) -> Callable[[str], bool]:
        """Return a test of whether a listed file is this output's, and not one that it merely points to."""
        patterns = set(map(_without_numbers, names))

        def is_own(name: str) -> bool:
            if found := _TAG.search(name):
                return found[2] == self._check_digits(found[1])
            return name.startswith(f"{self._stem}_") or _without_numbers(name) in patterns

        return is_own

    def _check_digits(self, unique: str) -> str:
        return hashlib.sha256(ascii((unique, self.own.name)).encode()).hexdigest()[:4]


class Segments(_Listed):
    """The media playlists and the segments of HLS."""

    _references = re.compile(rb'^[^#\s]\S*|(?<=URI=")[^"\n]+', re.MULTILINE)

    def is_index(self, name: str) -> bool:
        return not name or is_segmented(BY_EXTENSION.get(name.rpartition(".")[2]))

    def leftovers(self, names: Collection[str], read: Read) -> Leftovers:
        found = islice(self._older_files(self._ownership(names), read), _MOST_LEFTOVERS)
        return Leftovers(unlisted=tuple(map(self.place, dict.fromkeys(found))))

    def _older_files(self, is_own: Callable[[str], bool], read: Read) -> Iterator[str]:
        for name in islice(filter(is_own, self._listed_in(read(self.own))), _MOST_PLAYLISTS):
            playlist = read(self.place(name)) if self.is_index(name) else b""
            if b"#EXT-X-STREAM-INF" not in playlist:  # A master playlist is another result's.
                yield from filter(is_own, self._listed_in(playlist))
                yield name


class Sheets(_Listed):
    """Sprite sheets. They need tags only to replace others at a URL, where files cannot change together."""

    _references = re.compile(rb"^[^#\s]+(?=#xywh=)", re.MULTILINE)

    def tag(self, run: str, overwrite: bool) -> str:
        return super().tag(run, overwrite) if overwrite and isinstance(self.own, RemoteFile) else ""

    def leftovers(self, names: Collection[str], read: Read) -> Leftovers:
        older = self._listed_in(read(self.own))
        if not isinstance(self.own, RemoteFile):
            for name in sorted(set(names).difference(older)):
                if not name.startswith(f"{self._stem}_") and read(place := self.place(name)):
                    raise OutputError(
                        f"The sheet {named(place.path)} exists already, and is not one of "
                        f"{named(self.own.path)}; choose another sheet name or folder.",
                        Reason.OUTPUT_EXISTS,
                    )
        return Leftovers(unlisted=tuple(map(self.place, filter(self._ownership(names), older))))


def tagged(name: str, tag: str) -> str:
    """Return a part's name with a tag before its extension. The output's own file keeps its empty name."""
    stem, dot, extension = name.rpartition(".")
    return f"{stem}.{tag}{dot}{extension}" if name and tag else name


def tag_in(name: str) -> str:
    """Return the tag in a name that has one."""
    return name.split(".")[-2]


def _without_numbers(name: str) -> str:
    return re.sub(r"_\d+", "_", name)
