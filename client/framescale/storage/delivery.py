"""A result on its way to its places: staged while it arrives, and published only once it has been checked."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from framescale.errors import InvalidOption, Reason, TransferError, named
from framescale.storage.files import sync
from framescale.storage.places import Place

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


Parts = Callable[[str], Place]
"""The place of an output's other file, by its name."""


class Delivery:
    """Leaving it without `commit` removes everything that it made, but for what was published live."""

    def __init__(
        self,
        places: Sequence[Place | None],
        *,
        overwrite: bool,
        protected: object = None,
        parts: Mapping[int, Parts] | None = None,
    ) -> None:
        """`protected` is the input's identity. A place that is `None` must be given later, by `arrange`."""
        self._overwrite, self._protected = overwrite, protected
        self._planned, self._parts = places, parts or {}
        self._places: list[Place] = []
        self._named: dict[object, Place] = {}
        self._opened: dict[object, Place] = {}
        self._current: dict[int, tuple[str, Place]] = {}
        self._checksums, self._committed = Checksums(), False
        self._lent: set[object] = set()
        self._live: set[object] = set()

    def __enter__(self) -> Self:
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.arrange([each for each in self._planned if each], self._parts)
            on_failure.pop_all()
        return self

    def arrange(self, places: Sequence[Place], parts: Mapping[int, Parts]) -> None:
        """Before the first write: the place of each output, and where those that have `parts` put them."""
        self._places = [self._open(self._named.setdefault(place.key, place)) for place in places]
        self._parts = parts

    def lend_files(self) -> Mapping[int, Path]:
        """By output as planned, the staged files that a run in this process may write in place of chunks."""
        single = {n: place for n, place in enumerate(self._planned) if place and n not in self._parts}
        self._lent = {place.key for place in single.values() if place.staged}
        return {index: place.staged for index, place in single.items() if place.staged}

    def write(self, output: int, part: str, data: bytes, *, whole: bool = False) -> None:
        """A file that is now `whole` is published at once, for good. It may be written again."""
        self._checksums.add(output, data)
        current, place = self._current.get(output, (None, self._places[output]))
        if part != current:
            with place.reported():
                place.close()
            place = self._new_part(output, part) if part else self._open(self._places[output])
            self._current[output] = part, place
        with place.reported():
            place.write(data)
        if whole:
            self._publish(place)
            place.clean_up(undo=False)
            self._live.add(place.key)
            del self._opened[place.key], self._current[output]

    def expire(self, output: int, part: str) -> None:
        """Remove a part that was published live."""
        if (place := self._part(output, part)).key in self._live:
            self._live.remove(place.key)
            place.unpublish()

    def commit(self, outputs: Sequence[Any] | None = None, *, durable: bool = False) -> None:
        """Check what arrived against `outputs`, and publish it. If `durable`, it is on disk before that."""
        if outputs is not None:
            lent = [index for index, place in enumerate(self._places) if place.key in self._lent]
            self._checksums.verify(outputs, len(self._places), skip=lent)
        # Parts come in the order in which they were made, so a playlist appears after all that it names.
        for place in sorted(self._opened.values(), key=lambda each: each.key in self._named):
            self._publish(place, durable)
        self._committed = True

    def __exit__(self, *_: object) -> None:
        for place in reversed(self._opened.values()):
            place.clean_up(undo=not self._committed)

    def _publish(self, place: Place, durable: bool = False) -> None:
        with place.reported():
            place.close()
            if place.staged:
                if durable:
                    sync(place.staged)
                place.publish(self._overwrite or place.key in self._live)

    def _part(self, output: int, name: str) -> Place:
        if not (output in self._parts and _PART_NAME.fullmatch(name)):
            raise TransferError(
                f"The server sent a file with the unfit name {name!r}.", Reason.UNEXPECTED_ANSWER
            )
        return self._parts[output](name)

    def _new_part(self, output: int, name: str) -> Place:
        place = self._part(output, name)
        if place.key in self._named or place.key in self._opened:
            raise InvalidOption(
                f"Two of the files would be named {named(place.path)}; name an output otherwise."
            )
        return self._open(place)

    def _open(self, place: Place) -> Place:
        if place.key not in self._opened:
            if self._protected is not None and place.identity == self._protected:
                raise InvalidOption(
                    "The output is the input itself; give it another name.", Reason.OUTPUT_IS_INPUT
                )
            self._opened[place.key] = place
            with place.reported():
                place.open(self._overwrite or place.key in self._live)
        return place
