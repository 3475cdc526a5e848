"""A result on its way to its places: staged while it arrives, and published only once it has been checked."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from framescale.errors import InvalidOption, Reason, TransferError, named
from framescale.storage.files import sync
from framescale.storage.places import File, Place

_PART_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]*")


class Checksums:
    """The length and SHA-256 of what has arrived of each output."""

    def __init__(self) -> None:
        self._sizes: defaultdict[int, int] = defaultdict(int)
        self._digests: defaultdict[int, Any] = defaultdict(hashlib.sha256)

    def add(self, output: int, data: bytes) -> None:
        self._sizes[output] += len(data)
        self._digests[output].update(data)

    def match(self, outputs: Sequence[Any], skip: Collection[int] = ()) -> bool:
        """`outputs` state their `size_bytes` and `sha256`."""
        checked = ((n, each) for n, each in enumerate(outputs) if n not in skip)
        return all(
            (each.size_bytes, each.sha256) == (self._sizes[n], self._digests[n].hexdigest())
            for n, each in checked
        )

    def verify(self, outputs: Sequence[Any], count: int, skip: Collection[int] = ()) -> None:
        if len(outputs) != count or not self.match(outputs, skip):
            message = "The output that arrived does not match the server's checksum; try again."
            raise TransferError(message, Reason.CHECKSUM_MISMATCH)


class Delivery:
    """Leaving it without `commit` removes everything that it made."""

    def __init__(
        self,
        places: Sequence[Place],
        *,
        overwrite: bool,
        protected: object = None,
        segmented: Collection[int] = (),
    ) -> None:
        """`protected` is the input's identity. The `segmented` outputs have parts, which go beside them."""
        self._overwrite, self._protected, self._segmented = overwrite, protected, segmented
        self._named = {place.key: place for place in places}
        self._places = [self._named[place.key] for place in places]
        self._opened: dict[object, Place] = {}
        self._current: dict[int, tuple[str, Place]] = {}
        self._checksums, self._committed = Checksums(), False
        self._lent: dict[int, Path] = {}

    def __enter__(self) -> Self:
        with ExitStack() as on_failure:
            on_failure.push(self)
            for place in self._places:
                self._open(place)
            on_failure.pop_all()
        return self

    def lend_files(self) -> Mapping[int, Path]:
        """By output, the staged files that a run in this process may write by itself, in place of chunks."""
        whole = (each for each in enumerate(self._places) if each[0] not in self._segmented)
        self._lent = {index: place.staged for index, place in whole if place.staged}
        return self._lent

    def write(self, output: int, part: str, data: bytes) -> None:
        self._checksums.add(output, data)
        current, place = self._current.get(output, ("", self._places[output]))
        if part != current:
            with place.reported():
                place.close()
            place = self._part(output, part) if part else self._places[output]
            self._current[output] = part, place
        with place.reported():
            place.write(data)

    def commit(self, outputs: Sequence[Any] | None = None, *, durable: bool = False) -> None:
        """Check what arrived against `outputs`, and publish it. If `durable`, it is on disk before that."""
        if outputs is not None:
            self._checksums.verify(outputs, len(self._places), skip=self._lent)
        # Parts come in the order in which they were made, so a playlist appears after all that it names.
        for place in sorted(self._opened.values(), key=lambda each: each.key in self._named):
            with place.reported():
                place.close()
                if place.staged:
                    if durable:
                        sync(place.staged)
                    place.publish(self._overwrite)
        self._committed = True

    def __exit__(self, *_: object) -> None:
        for place in reversed(self._opened.values()):
            place.clean_up(undo=not self._committed)

    def _part(self, output: int, name: str) -> Place:
        playlist = self._places[output]
        if not (output in self._segmented and isinstance(playlist, File) and _PART_NAME.fullmatch(name)):
            raise TransferError(
                f"The server sent a file with the unfit name {name!r}.", Reason.UNEXPECTED_ANSWER
            )
        place = playlist.beside(name)
        if place.key in self._named:
            raise InvalidOption(f"One of HLS's own files is named {named(name)}; name the output otherwise.")
        return self._open(place)

    def _open(self, place: Place) -> Place:
        if place.key not in self._opened:
            if self._protected is not None and place.identity == self._protected:
                raise InvalidOption(
                    "The output is the input itself; give it another name.", Reason.OUTPUT_IS_INPUT
                )
            self._opened[place.key] = place
            with place.reported():
                place.open(self._overwrite)
        return self._opened[place.key]
