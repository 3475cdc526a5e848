"""A result on its way to its places: staged while it arrives, and published only once it has been checked."""

import hashlib
import os
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from framescale.errors import FramescaleError, InvalidOption, Reason, TransferError, named
from framescale.storage import switch
from framescale.storage.access import copy_access
from framescale.storage.checksums import Checksums
from framescale.storage.files import remove, sync_files, sync_folders
from framescale.storage.interrupts import uninterrupted
from framescale.storage.parts import PART_NAME, Leftovers, Parts, Read, tagged
from framescale.storage.places import File, Place, RemoteFile
from framescale.storage.publication import Publication
from framescale.storage.staging import Staging
from framescale.storage.upload import Courier, Upload


@dataclass
class _Entry:
    """One file of a result that has yet to be published."""

    place: Place
    parts: Parts | None = None
    """The parts of this file's output, if that output has any."""
    name: str = ""
    """The name of the part, without a tag. The output's own file has an empty name."""
    is_borrowed: bool = False
    """Whether its staged file is somebody else's, and must not be changed."""


class Delivery:
    """Leaving it without `commit` removes everything that it made, but for what was published live."""

    def __init__(
        self,
        places: Sequence[Place | None],
        *,
        overwrite: bool,
        protected: object = None,
        parts: Mapping[int, Parts] | None = None,
        courier: Courier | None = None,
        run: str = "",
        scratch: Path | None = None,
    ) -> None:
        """A place that is `None` must be given later, by `arrange`.

        Args:
            protected: the input's identity.
            run: a name that only tries at delivering the same bytes for the same job share.
            scratch: where files for URLs are staged, in place of the temporary folder.
        """
        self._overwrite, self._protected = overwrite, protected
        self._planned, self._parts = places, parts or {}
        self._courier, self._run, self._scratch = courier or Courier(), run or os.urandom(16).hex(), scratch
        self._staging = Staging()
        self._places: list[Place] = []
        self._named: dict[object, Place] = {}
        self._entries: dict[object, _Entry] = {}
        self._current: dict[int, tuple[str, _Entry]] = {}
        self._checksums = Checksums()
        self._lent: set[object] = set()
        self._live: set[object] = set()
        self._unfinished: Upload | None = None

    def __enter__(self) -> Self:
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.arrange([each for each in self._planned if each], self._parts)
            on_failure.pop_all()
        return self

    def arrange(self, places: Sequence[Place], parts: Mapping[int, Parts]) -> None:
        """Before the first write: the place of each output, and where those that have `parts` put them."""
        for place in places:
            if place.key not in self._named:
                self._named[place.key] = place
                if isinstance(place, RemoteFile) and not self._courier.is_repeat:
                    self._courier.request(place, partial(place.check_reachable, self._overwrite))
                self._open(_Entry(place))
        self._places, self._parts = [self._named[place.key] for place in places], parts

    def lend_files(self) -> Mapping[int, Path]:
        """By output as planned, the staged files that a run in this process may write in place of chunks."""
        single = {n: place for n, place in enumerate(self._planned) if place and n not in self._parts}
        self._lent = {place.key for place in single.values() if place.staged}
        return {index: place.staged for index, place in single.items() if place.staged}

    def write(self, output: int, part: str, data: bytes, *, whole: bool = False) -> None:
        """A file that is now `whole` is published at once, for good. It may be written again."""
        self._checksums.add(output, data)
        name, entry = self._current.get(output, (None, None))
        if entry is None or part != name:
            if entry:
                with entry.place.reported():
                    entry.place.close()
            self._current[output] = part, (entry := self._entry(output, part))
        with entry.place.reported():
            entry.place.write(data)
        if whole and self._tag(entry.parts):
            self._publish_live(entry)
            del self._entries[entry.place.key], self._current[output]

    def borrow(self, output: int, part: str, file: Path) -> None:
        """Take a whole file for a URL from where it lies, in place of `write`. It is left as it is."""
        self._entry(output, part, borrowed=file)

    def expire(self, output: int, part: str) -> None:
        """Remove a part that was published live."""
        if (place := self._part(output, part)).key in self._live:
            self._live.remove(place.key)
            if isinstance(place, RemoteFile):
                with suppress(FramescaleError):
                    self._courier.request(place, place.remove)
            else:
                remove(place.final)

    def commit(self, outputs: Sequence[Any] = ()) -> None:
        """Publish the result. `outputs` describe it, and are changed to describe the files as they are saved.

        What was written is first checked against them.
        """
        entries = list(self._entries.values())
        if outputs and not any(each.is_borrowed for each in entries):
            lent = [index for index, place in enumerate(self._places) if place.key in self._lent]
            self._checksums.verify(outputs, len(self._places), skip=lent)
        for entry in entries:
            self._finish(entry)
        for index, output in enumerate(outputs):
            if index in self._parts:
                self._describe(output, self._parts[index])
        live = {each.place.key for each in entries if each.parts and each.parts.own.key in self._live}
        self._publish([each for each in entries if each.place.key not in live])
        for entry in (each for each in entries if each.place.key in live):  # These are the last playlists.
            self._replace(entry)

    def take_back(self) -> None:
        """Remove the tagged files that a failed `commit` has left at URLs for another try."""
        if self._unfinished:
            self._unfinished.remove_tagged()

    def __exit__(self, *_: object) -> None:
        try:
            if not self._courier.may_try_again:
                self.take_back()
        finally:
            with uninterrupted():
                for entry in self._entries.values():
                    with suppress(OSError):
                        entry.place.close()
                self._staging.close()

    def _tag(self, parts: Parts | None) -> str:
        return parts.tag(self._run, self._overwrite) if parts else ""

    def _part(self, output: int, name: str) -> File:
        if not (output in self._parts and PART_NAME.fullmatch(name)):
            raise TransferError(
                f"The server sent a file with the unfit name {name!r}.", Reason.UNEXPECTED_ANSWER
            )
        return self._parts[output].place(tagged(name, self._tag(self._parts[output])))

    def _entry(self, output: int, name: str, borrowed: Path | None = None) -> _Entry:
        place = self._part(output, name) if name else self._places[output]
        if name and (place.key in self._named or place.key in self._entries):
            raise InvalidOption(
                f"Two of the files would be named {named(place.path)}; name an output otherwise."
            )
        entry = _Entry(place, self._parts.get(output), name, is_borrowed=bool(borrowed))
        if borrowed:
            place.staged = borrowed
        elif place.key not in self._entries:
            self._open(entry)
        self._entries[place.key] = entry
        return entry

    def _open(self, entry: _Entry) -> None:
        """Find out now, not after the work, whether the place can be written."""
        place = entry.place
        if self._protected is not None and place.identity == self._protected:
            raise InvalidOption(
                "The output is the input itself; give it another name.", Reason.OUTPUT_IS_INPUT
            )
        self._entries[place.key] = entry
        if not isinstance(place, File) or place.flows:
            return
        with place.reported():
            if isinstance(place, RemoteFile):
                place.staged = self._temporary_path()
                place.staged.touch()
                return
            if place.makes_folders:
                self._staging.make_folder(place.path.parent)
            place.staged = self._staging.new_path(place.final.parent)
            place.look_ahead(self._overwrite or place.key in self._live)
            place.staged.touch()
            self._inherit_access(entry, place, also=0o600)

    def _temporary_path(self) -> Path:
        return self._staging.new_path(self._scratch or Path(tempfile.gettempdir()))

    def _inherit_access(self, entry: _Entry, file: File, also: int = 0) -> None:
        """Open a staged file only to those who could use the file, or else the output, that it replaces."""
        if not copy_access(file.final, file.staged_path, also) and entry.parts:
            copy_access(entry.parts.own.final, file.staged_path, also)

    def _finish(self, entry: _Entry) -> None:
        """Close a file, and put the tags into the names that it lists."""
        place, parts = entry.place, entry.parts
        with place.reported():
            place.close()
            if place.staged and parts and parts.is_index(entry.name) and (tag := self._tag(parts)):
                text = parts.with_tags(place.staged.read_bytes(), tag)
                place.staged = self._temporary_path() if entry.is_borrowed else place.staged
                place.staged.write_bytes(text)

    def _describe(self, output: Any, parts: Parts) -> None:
        """Give an output's description the names and the checksums that the tags have changed."""
        if not (tag := self._tag(parts)):
            return
        whole = hashlib.sha256()
        for part in output.parts:
            part.name = tagged(part.name, tag)
            if entry := self._entries.get((parts.place(part.name) if part.name else parts.own).key):
                assert entry.place.staged
                with entry.place.reported():
                    whole.update(data := entry.place.staged.read_bytes())
                if parts.is_index(entry.name):
                    output.size_bytes += len(data) - part.size_bytes
                    part.size_bytes, part.sha256 = len(data), hashlib.sha256(data).hexdigest()
        if output.parts and not self._live:  # A live output's checksum also covers files that are gone.
            output.sha256 = whole.hexdigest()

    def _publish_live(self, entry: _Entry) -> None:
        self._finish(entry)
        if entry.name or entry.place.key in self._live:
            self._replace(entry)
        else:  # The first master playlist takes the place of any older result.
            self._publish([entry])
        self._live.add(entry.place.key)
        if entry.place.staged:
            remove(entry.place.staged)

    def _replace(self, entry: _Entry) -> None:
        """Publish one file by itself, under a name that is this delivery's own."""
        if isinstance(place := entry.place, RemoteFile):
            self._courier.request(place, partial(place.upload, place.staged_path, None))
        elif isinstance(place, File) and place.staged:
            self._make_durable([entry])
            with place.reported():
                switch.move(place, overwrite=True)

    def _publish(self, entries: Sequence[_Entry]) -> None:
        staged = [each for each in entries if each.place.staged]
        local = [each for each in staged if not isinstance(each.place, RemoteFile)]
        remote = [each for each in staged if isinstance(each.place, RemoteFile)]
        self._make_durable(local)
        self._unfinished = upload = Upload(self._publication(remote), self._courier, self._temporary_path)
        with ExitStack() as protection, upload.published(is_all=not local) if remote else nullcontext():
            if local:
                self._publish_in_folders(self._publication(local), protection)
            self._unfinished = None
        upload.remove_unlisted()

    def _make_durable(self, entries: Sequence[_Entry]) -> None:
        files = [(each, each.place) for each in entries if isinstance(each.place, File)]
        for entry, file in files:
            with file.reported():
                self._inherit_access(entry, file)
        if files:
            with files[0][1].reported():
                sync_files([file.staged_path for _, file in files])

    def _publish_in_folders(self, publication: Publication[File], protection: ExitStack) -> None:
        """Publish local files, holding Ctrl-C back from the first change until `protection` is left."""
        first, *others = publication.named
        if not (others or self._parts):
            protection.enter_context(uninterrupted())
            with first.reported():
                switch.move(first, publication.overwrite)
                sync_folders([first.final.parent])
            return
        with self._staging.exclusively({each.final.parent for each in publication.named}):
            leftovers = publication.leftovers(File.read_published)
            for file in leftovers.visible:
                with file.reported():
                    file.staged = self._staging.new_path(file.final.parent)
            protection.enter_context(uninterrupted())
            switch.publish(publication, leftovers)

    def _publication(self, entries: Sequence[_Entry]) -> Publication[Any]:
        """Parts come in the order in which they were made, so each index follows all that it lists."""
        hidden = [each.place for each in entries if each.name and self._tag(each.parts)]
        fixed = [each.place for each in entries if each.name and not self._tag(each.parts)]
        own = [each for each in entries if not each.name]
        indexes = [each.place for each in own if self._tag(each.parts)]
        others = [each.place for each in own if not self._tag(each.parts)]
        named = [*fixed, *others, *indexes]
        return Publication(hidden, named, indexes, self._overwrite, partial(self._leftovers, entries))

    def _leftovers(self, entries: Sequence[_Entry], read: Read) -> Leftovers:
        """Return what the outputs among these entries leave of older results."""
        names: defaultdict[object, list[str]] = defaultdict(list)
        for entry in (each for each in entries if each.parts and each.name):
            assert entry.parts
            names[entry.parts.own.key].append(entry.name)
        replaced = [each.parts for each in entries if each.parts and not each.name and self._overwrite]
        found = [parts.leftovers(names[parts.own.key], read) for parts in replaced]

        def is_spare(file: File) -> bool:
            is_input = self._protected is not None and file.identity == self._protected
            return not (is_input or file.key in self._entries or file.key in self._live)

        return Leftovers(
            tuple(file for each in found for file in each.visible if is_spare(file)),
            tuple(file for each in found for file in each.unlisted if is_spare(file)),
        )
