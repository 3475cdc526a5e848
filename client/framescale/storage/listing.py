"""The videos in a folder, or that match a pattern, on this machine or in an object store."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from framescale.errors import BadInput, Reason, cause, named
from framescale.errors.phrases import is_web
from framescale.storage.objects import is_object, objects_under
from framescale.storage.urls import is_url

_WILDCARD = re.compile(r"[*?\[]")
_NO_VIDEO = re.compile(
    r"""\.(jpe?g|png|bmp|tiff?|hei[cf]|hif|jxl|svg|ico|psd|insp            # pictures
    |dng|raw|cr[23w]|nef|nrw|arw|sr[f2w]|raf|orf|rw[2l]|pef|x3f|3fr|iiq|gpr  # raw pictures
    |aae|xmp|thm|lr[vf]|scr|modd|moff|cpi|mpl|bdm|bim|ppn|smi|pp3|dop|gpx    # sidecars and their previews
    |mp3|m4a|aac|ac3|wav|flac|opus|aiff?|srt|vtt|ass|ssa|sub|idx|m3u8?|mpd
    |txt|md|nfo|log|[ct]sv|json|toml|ya?ml|xml|plist|html?|ini|db|pdf
    |docx?|xlsx?|zip|gz|tar|md5|sha256|py|sh|part|tmp)$""",
    re.IGNORECASE | re.VERBOSE,
)
_SYSTEM_FOLDERS = {
    *("@eadir", "#recycle", "#snapshot", "@recycle", "@recently-snapshot", "@transcode"),
    *("$recycle.bin", "recycler", "system volume information", "__macosx", "lost+found"),
}
"""The folders, in lower case, in which a NAS or an operating system keeps previews and deleted files."""


@dataclass(frozen=True)
class Found:
    name: str
    """Relative to the folder, with `/` between its parts."""
    place: str
    version: str = ""
    """It changes with the file, and is no other file's."""
    skipped: str = ""
    """Why it is no input."""
    error: BadInput | None = None


@dataclass(frozen=True)
class Selection:
    folder: str
    """Empty, or with `/` at its end."""
    pattern: tuple[str, ...] = ("**",)

    @classmethod
    def of(cls, name: str) -> Selection | None:
        """`None` for what names one file. A URL names a folder by a `/` at its end."""
        if is_web(name):
            return None
        if is_url(name):
            if name.endswith("/") or name.count("/") == 2:
                return cls(name.removesuffix("/") + "/")
            if not (wildcard := _WILDCARD.search(name)) or is_object(name):
                return None
            end = name.rindex("/", 0, wildcard.start()) + 1
            return cls(name[:end], tuple(name[end:].split("/")))
        if name != "-" and os.path.isdir(name):
            return cls(os.path.join(name, ""))
        if os.path.lexists(name) or not _WILDCARD.search(name):
            return None
        ends = [each.end() for each in re.finditer("/", name)]
        end = max((each for each in ends if os.path.isdir(name[:each])), default=0)
        return cls(name[:end], tuple(filter(None, name[end:].split("/"))))

    def would_take(self, place: str) -> bool:
        """If there were a file there."""
        name = place.removeprefix(self.folder)
        return name != place and _matches(name.split("/"), self.pattern) and not _why_skipped(name)

    def files(self) -> list[Found]:
        """In the order of their names."""
        return sorted(self._objects() if is_url(self.folder) else self._local(""), key=lambda each: each.name)

    def _objects(self) -> Iterator[Found]:
        for name, version in objects_under(self.folder, None if "**" in self.pattern else len(self.pattern)):
            if _matches(name.split("/"), self.pattern):
                yield Found(name, url := self.folder + name, f"{url} {version}", _why_skipped(name))

    def _local(self, inner: str) -> Iterator[Found]:
        try:
            names = [inner + each for each in os.listdir(self.folder + inner or ".")]
        except OSError as error:
            yield self._unreadable(inner, error)
            return
        for name in names:
            path = self.folder + name
            if not os.path.isdir(path):
                if _matches(name.split("/"), self.pattern):
                    yield self._file(name)
            elif _matches(name.split("/"), self.pattern, partly=True):
                if why := "a link to a folder" if os.path.islink(path) else _why_skipped(f"{name}/"):
                    yield Found(f"{name}/", path, skipped=why)
                else:
                    yield from self._local(f"{name}/")

    def _file(self, name: str) -> Found:
        path = self.folder + name
        if why := _why_skipped(name):
            return Found(name, path, skipped=why)
        try:
            status = os.stat(path)
        except OSError as error:
            return self._unreadable(name, error)
        if not stat.S_ISREG(status.st_mode):
            return Found(name, path, skipped="not a regular file")
        return Found(name, path, f"{os.path.realpath(path)} {status.st_size} {status.st_mtime_ns}")

    def _unreadable(self, name: str, error: OSError) -> Found:
        sentence = f"The input {named(self.folder + name)} cannot be read: {cause(error)}."
        return Found(name, self.folder + name, error=BadInput(sentence, Reason.INPUT_UNREADABLE))


def _why_skipped(name: str) -> str:
    if any(each.startswith(".") for each in name.split("/")):
        return "hidden"
    if not _SYSTEM_FOLDERS.isdisjoint(name.lower().split("/")[:-1]):
        return "the system's own"
    return "not a video" if _NO_VIDEO.search(name) else ""


def _matches(parts: Sequence[str], pattern: Sequence[str], partly: bool = False) -> bool:
    """`**` stands for any number of folders. `partly` asks whether something inside `parts` could match."""
    if not (parts and pattern):
        return bool(pattern) if partly else not (parts or pattern)
    if pattern[0] == "**":
        return partly or len(pattern) == 1 or _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:], partly)
