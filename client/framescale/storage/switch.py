"""Publishing several files in folders at one point, so that even a kill or a power cut leaves no mixture.

1. A journal in one staging folder, the *leader*, lists every change.
2. The files with tags move to their places, where nothing leads to them yet.
3. Each name that readers know becomes a symbolic link through the leader's `switch`. That leads to the old
   file, which a hard link keeps in a staging folder, so readers notice nothing.
4. The switch is turned to the new files. This one rename publishes the result.
5. `settle` puts the files themselves in place of the links, and removes what is left of the other result.

`settle` also undoes a publication that stopped before step 4, and any process can run it at any later time.
A single name needs no links, as its own rename is the one point. On a file system without links, several
names are renamed one after another, and `settle` puts the old files back unless the last was reached.
"""

from __future__ import annotations

import errno
import json
import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from framescale.storage.files import remove, sync, sync_folders
from framescale.storage.parts import Leftovers
from framescale.storage.places import File
from framescale.storage.publication import Publication

_JOURNAL, _LEADER, _SWITCH, _OLD, _NEW = "journal-1", "leader", "switch", "old", "new"
_NO_LINKS = (errno.EPERM, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


class _Change(NamedTuple):
    """The replacement of the file at one name, or its removal."""

    final: Path
    staged: Path
    """There is no such file for a removal."""
    signature: list[int] | None
    """The size and time of the new file, by which it is recognised after it has moved."""

    @property
    def backup(self) -> Path:
        return self.staged.with_suffix(".old")

    @property
    def link(self) -> Path:
        return self.staged.with_suffix(".link")


def publish(publication: Publication[File], leftovers: Leftovers) -> None:
    """Publish files that are on disk already. Each visible leftover must have a staged path, and no file."""
    files, overwrite = [*publication.named, *leftovers.visible], publication.overwrite
    changes = [_Change(each.final, each.staged_path, _signature(each.staged_path)) for each in files]
    leader, stagings = changes[0].staged.parent, {each.staged.parent for each in changes}
    finals = [each.final for each in (*publication.tagged, *files)]
    with files[0].reported():
        _write_journal(leader, changes, publication.tagged, leftovers.unlisted)
    for file in publication.tagged:
        with file.reported():
            move(file, overwrite=True)
    with files[0].reported():
        is_linked = len(changes) > 1 and _prepare_links(leader, changes)
    for file, change in zip(files, changes, strict=True):
        with file.reported():
            if overwrite and len(changes) > 1:
                _keep_old_file(change)
    with files[0].reported():
        sync_folders([*stagings, *(each.parent for each in finals)])
    for number, (file, change) in enumerate(zip(files, changes, strict=True)):
        with file.reported():
            if is_linked:
                _link(file, change, _through_switch(leader, number, change), overwrite)
            elif change.signature:
                move(file, overwrite)
            else:
                change.final.unlink(missing_ok=True)
    with files[0].reported():
        if is_linked:
            sync_folders(each.parent for each in finals)
            (leader / "turned").symlink_to(_NEW)
            (leader / "turned").replace(leader / _SWITCH)
    with suppress(OSError):  # The result is published, and whoever clears the staging folder tries again.
        settle(leader)


def move(file: File, overwrite: bool) -> None:
    """Give one staged file its name. Without `overwrite`, raise if the name is taken."""
    if not overwrite:
        try:
            # Unlike a rename, a link fails if the name was taken meanwhile.
            os.link(file.staged_path, file.final)
        except OSError:
            file.look_ahead(overwrite)  # If it is free, the file system has no hard links.
        else:
            remove(file.staged_path)
            return
    file.staged_path.replace(file.final)


def leader_of(staging: Path) -> Path:
    """Return the staging folder whose journal may depend on this one."""
    with suppress(FileNotFoundError):
        return _resolved(staging, os.fsdecode((staging / _LEADER).read_bytes()))
    return staging


def settle(leader: Path) -> None:
    """Finish the publication in this folder's journal if it has passed its point, and otherwise undo it."""
    try:
        journal = json.loads((leader / _JOURNAL).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):  # Nothing is done before it is whole.
        return
    changes = [
        _Change(_resolved(leader, final), _resolved(leader, staged), signature)
        for final, staged, signature in journal["changes"]
    ]
    is_published = _is_published(leader, changes)
    if is_published:
        sync_folders([leader])
    for number, change in enumerate(changes):
        is_link = _target(change.final) == _through_switch(leader, number, change)
        if is_published is False and not is_link:
            _undo_rename(change)
        elif is_link and (wanted := change.staged if is_published else change.backup).exists():
            wanted.replace(change.final)
        elif is_link:
            change.final.unlink()
    sync_folders(each.final.parent for each in changes)
    if is_published is not None:
        for name in journal["unlisted" if is_published else "tagged"]:
            with suppress(OSError):
                _resolved(leader, name).unlink()
    (leader / _JOURNAL).unlink()


def _write_journal(
    leader: Path, changes: Sequence[_Change], tagged: Iterable[File], old: Iterable[File]
) -> None:
    """List the changes with relative paths, so that the folders can be moved or mounted elsewhere."""

    def relative(path: Path, start: Path = leader) -> str:
        return os.path.relpath(path, start) if path.anchor == start.anchor else str(path)

    journal = {
        "changes": [(relative(each.final), relative(each.staged), each.signature) for each in changes],
        "tagged": [relative(each.final) for each in tagged],
        "unlisted": [relative(Path(os.path.realpath(each.path.parent), each.name)) for each in old],
    }
    for staging in {each.staged.parent for each in changes} - {leader}:
        (staging / _LEADER).write_bytes(os.fsencode(relative(leader, staging)))
        sync(staging / _LEADER)
    (leader / _JOURNAL).write_text(json.dumps(journal))
    sync(leader / _JOURNAL)


def _prepare_links(leader: Path, changes: Sequence[_Change]) -> bool:
    """Make the switch and all that leads to it and from it. Returns whether the file systems allow that."""
    if os.name != "posix":
        return False
    try:
        for side in (_OLD, _NEW):
            (leader / side).mkdir()
        for number, change in enumerate(changes):
            change.link.symlink_to(_through_switch(leader, number, change))
            for side, file in ((_OLD, change.backup), (_NEW, change.staged)):
                (leader / side / str(number)).symlink_to(os.path.relpath(file, leader / side))
        for folder in {leader / _OLD, leader / _NEW, *(each.staged.parent for each in changes)}:
            folder.chmod(0o711)  # Readers pass through, and each file has its own mode.
        (leader / _SWITCH).symlink_to(_OLD)
    except OSError as error:
        if error.errno not in (*_NO_LINKS, errno.EACCES):
            raise
        return False
    sync_folders([leader / _OLD, leader / _NEW])
    return True


def _keep_old_file(change: _Change) -> None:
    with suppress(FileNotFoundError):
        if stat.S_ISDIR(change.final.lstat().st_mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        try:
            os.link(change.final, change.backup)
        except OSError as error:
            if error.errno not in (*_NO_LINKS, errno.EMLINK):
                raise
            change.final.rename(change.backup)  # The file system has no hard links, or not for this user.


def _link(file: File, change: _Change, target: str, overwrite: bool) -> None:
    if overwrite:
        change.link.replace(change.final)
        return
    try:
        change.final.symlink_to(target)
    except FileExistsError:
        raise file.taken() from None


def _is_published(leader: Path, changes: Sequence[_Change]) -> bool | None:
    """Return `None` if the files have been changed since, so that it cannot be told."""
    if side := _target(leader / _SWITCH):
        return side == _NEW
    last = changes[-1]
    if all(_signature(each.final) == each.signature for each in changes):
        return True
    return False if last.staged.exists() or not last.signature else None


def _undo_rename(change: _Change) -> None:
    """Leave alone a file that somebody else has put there since."""
    if (now := _signature(change.final)) in (None, change.signature):
        if change.backup.exists():
            change.backup.replace(change.final)
        elif now and not change.staged.exists():
            change.final.unlink()


def _signature(path: Path) -> list[int] | None:
    with suppress(FileNotFoundError):
        status = path.lstat()
        return [status.st_size, status.st_mtime_ns]
    return None


def _through_switch(leader: Path, number: int, change: _Change) -> str:
    return os.path.relpath(leader / _SWITCH / str(number), change.final.parent) if os.name == "posix" else "-"


def _target(link: Path) -> str:
    """Return where a symbolic link leads, or nothing for anything else."""
    return os.readlink(link) if link.is_symlink() else ""


def _resolved(folder: Path, relative: str) -> Path:
    return Path(os.path.normpath(folder / relative))
