"""Publishing files at URLs, where only one file can change at a time.

The files with tags go first, since no reader can find them. Then each name that readers know is written, on
the condition that it still holds what it held when the writing began. If one cannot be written, those before
it get their old contents back, from copies that were downloaded beforehand. Only a process that dies between
two names leaves some old and some new.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from framescale.errors import FramescaleError, OutputError, Reason, named
from framescale.storage.interrupts import uninterrupted
from framescale.storage.parts import tag_in
from framescale.storage.places import LONGEST_READ, ConditionFailed, File, RemoteFile, Version
from framescale.storage.publication import Publication

if TYPE_CHECKING:
    from framescale.storage.web_client import WebClient

_T = TypeVar("_T")
QUICK_BYTES = 8 << 20
"""A write of no more than this is not broken off, since it could then still arrive after it was undone."""
_ROUNDS = 5
"""How often an overwriting delivery begins again, because another wrote the same names meanwhile."""


class Courier:
    """Makes a delivery's requests. This one is a client's; a server's adds its limits and its checks."""

    is_repeat = False
    """Whether an earlier try at the same delivery may have published some of its files."""
    may_try_again = False
    """Whether a later try may need the files with tags, so that a failure must leave them for `take_back`."""

    def request(self, place: RemoteFile, work: Callable[[WebClient], _T], size: int = 0) -> _T:
        """Run `work`, which moves about `size` bytes to or from `place`."""
        from framescale.storage.web_client import WebClient

        with closing(WebClient()) as web:
            return work(web)

    def check(self) -> None:
        """Raise if the delivery is no longer wanted."""

    def reserve(self, size: int) -> None:
        """Raise unless so many more bytes of an older result may be kept on disk."""

    def may_undo(self) -> bool:
        """Return whether no other try at the same delivery can be counting on the names that were written."""
        return True


class _Rival(Exception):
    """Somebody else has written to the place that is its argument."""


@dataclass
class _Change:
    """The replacement of the file at one name, or its removal."""

    place: RemoteFile
    new: Path | None
    before: Version
    sha256: bytes = b""
    """The checksum of the new file, which may itself be gone by the time the change is undone."""
    backup: Path | None = None


class Upload:
    """One publication at URLs."""

    def __init__(
        self, publication: Publication[RemoteFile], courier: Courier, scratch: Callable[[], Path]
    ) -> None:
        """`scratch` returns an unused path for the copy of an old file."""
        self._publication, self._courier, self._scratch = publication, courier, scratch
        self._sent: list[RemoteFile] = list(publication.tagged) if courier.is_repeat else []
        self._begun: list[_Change] = []
        self._unlisted: tuple[File, ...] = ()
        self._may_be_listed = courier.is_repeat
        """Whether an index may lead to the tagged files, as far as is known without reading it."""

    @contextmanager
    def published(self, *, is_all: bool) -> Iterator[None]:
        """Publish the files, and undo that if it fails. Unless this `is_all`, the block may fail as well."""
        try:
            for place in self._publication.tagged:
                self._courier.check()
                self._sent.append(place)
                self._put(place, place.staged_path, None)
            self._write_names(is_all)
            yield
        except BaseException:
            with uninterrupted(), suppress(FramescaleError, _Rival):
                self._undo_names()
            raise

    def remove_unlisted(self) -> None:
        """Remove the files of the older result, once the new one is published."""
        self._remove_each([each for each in self._unlisted if isinstance(each, RemoteFile)])

    def remove_tagged(self) -> None:
        """Remove the files with tags after a failure, unless a published index leads to them."""
        with suppress(FramescaleError):
            if self._sent and not self._is_listed():
                self._remove_each(list(reversed(dict.fromkeys(self._sent))))

    def _write_names(self, is_all: bool) -> None:
        for rounds_left in reversed(range(_ROUNDS)):
            changes = self._changes()
            for change in changes[: -1 if is_all else None]:  # Nothing can fail after the last.
                self._back_up(change)
            self._courier.check()
            try:
                for change in changes:
                    self._apply(change)
                return
            except _Rival as rival:
                self._begun.clear()  # The other delivery may be counting on the same bytes.
                self._courier.check()
                if not self._publication.overwrite:
                    raise rival.args[0].taken() from None
                if not rounds_left:
                    sentence = f"The output {named(rival.args[0].path)} keeps changing while it is replaced."
                    raise OutputError(sentence, Reason.OUTPUT_UNWRITABLE) from None

    def _changes(self) -> list[_Change]:
        """Look at every name before any is written, as some stores ignore the conditions of a write."""
        changes = []
        for place in self._publication.named:
            with place.staged_path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").digest()
            before = self._version(place)
            if self._courier.is_repeat and self._holds(place, before, sha256):
                continue
            place.check_free(before, self._publication.overwrite)
            changes.append(_Change(place, place.staged_path, before, sha256))
        visible, self._unlisted = self._publication.leftovers(self._read)
        removals = [_Change(e, None, self._version(e)) for e in visible if isinstance(e, RemoteFile)]
        return removals + changes

    def _back_up(self, change: _Change) -> None:
        def download(web: WebClient) -> None:
            with change.place.reported(), backup.open("wb") as file:
                for block in change.place.blocks(web):
                    self._courier.reserve(len(block))
                    file.write(block)

        if change.before.exists:
            backup = self._scratch()
            self._courier.request(change.place, download, change.before.size)
            change.backup = backup

    def _apply(self, change: _Change) -> None:
        place, before = change.place, change.before
        if before.exists is not None and self._version(place) != before:
            raise _Rival(place)
        is_quick = not change.new or change.new.stat().st_size <= QUICK_BYTES
        self._begun.append(change)
        was_listed = self._may_be_listed
        self._may_be_listed |= place in self._publication.indexes
        with uninterrupted() if is_quick else nullcontext():
            try:
                if change.new:
                    self._put_if(place, change.new, before)
                else:
                    self._courier.request(place, place.remove)
            except _Rival:
                self._begun.pop()
                # A library that repeats a write whose answer was lost finds its own file in the way.
                if not self._holds(place, self._version(place), change.sha256):
                    self._may_be_listed = was_listed
                    raise
            except OutputError as error:
                if not error.transient:  # The store has answered that it has not done it.
                    self._begun.pop()
                    self._may_be_listed = was_listed
                raise

    def _put_if(self, place: RemoteFile, file: Path, expected: Version) -> None:
        overwrite = self._publication.overwrite
        try:
            self._put(place, file, None if overwrite and expected.exists is None else expected)
        except ConditionFailed as failure:
            is_same = expected.exists is not None and self._version(place) == expected
            if not (is_same and (overwrite or failure.is_unsupported)):
                raise _Rival(place) from None
            self._put(place, file, None)  # The store's conditions do not work, and looking is all there is.

    def _undo_names(self) -> None:
        """Give each name its old contents back, if it holds ours. An answer may have been lost."""
        for change in reversed(self._begun):
            place, now = change.place, self._version(change.place)
            if not (self._holds(place, now, change.sha256) if change.new else now.exists is False):
                continue
            if not self._courier.may_undo():
                return
            if change.backup:
                self._put_if(place, change.backup, now)
            elif change.before.exists is False:
                self._courier.request(place, place.remove)
            else:  # It was the last, so the new result is whole.
                return

    def _is_listed(self) -> bool:
        """Return whether an index leads to the tagged files, or cannot be read and might."""
        tags = {tag_in(each.name).encode() for each in self._sent}
        for index in self._publication.indexes:
            if self._version(index).exists is not False:
                text = self._read(index)
                if any(tag in text for tag in tags) or (not text and self._may_be_listed):
                    return True
        return False

    def _remove_each(self, places: list[RemoteFile]) -> None:
        """Stop when the store goes away, since each further request would wait for it."""
        for place in places:
            try:
                self._courier.request(place, place.remove)
            except FramescaleError as error:
                if error.transient or not isinstance(error, OutputError):
                    return

    def _put(self, place: RemoteFile, file: Path, expected: Version | None) -> None:
        self._courier.request(place, partial(place.upload, file, expected), file.stat().st_size)

    def _version(self, place: RemoteFile) -> Version:
        return self._courier.request(place, place.version)

    def _read(self, place: File) -> bytes:
        def start(web: WebClient) -> bytes:
            data = bytearray()
            with closing(remote.blocks(web)) as blocks:
                while len(data) < LONGEST_READ and (block := next(blocks, b"")):
                    data += block
            return bytes(data)

        assert isinstance(place, RemoteFile)
        remote = place
        try:
            return self._courier.request(remote, start, QUICK_BYTES)
        except OutputError as error:
            if error.transient:
                raise
            return b""

    def _holds(self, place: RemoteFile, version: Version, sha256: bytes) -> bool:
        def digest(web: WebClient) -> bytes:
            whole = hashlib.sha256()
            for block in place.blocks(web):
                whole.update(block)
            return whole.digest()

        return bool(version.exists) and self._courier.request(place, digest, version.size) == sha256
