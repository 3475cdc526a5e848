"""The disk cache of machine code.

Whoever can write an entry can run code as its reader. So entries are written for their owner alone to change,
and one that anybody else could have changed is not read. An entry that is missing, damaged or not trusted is
compiled again.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path

from framescale.catalog.spellings import variable

CACHE_SETTING = "FRAMESCALE_CACHE_DIR"
_DIGEST_BYTES = 32

misses = 0
"""How often code has been looked for in vain, and so has had to be compiled."""
_announced: set[Hashable] = set()
_builders: list[Callable[[Hashable], None]] = []


def delegate_to(builder: Callable[[Hashable], None]) -> None:
    """Let another process fill the cache for this one, which may only read it.

    `builder` is called with each recipe that `announce` is given, and returns when the code is in the cache.
    """
    _builders.append(builder)


def announce(recipe: Hashable) -> None:
    """Tell the builder, if there is one, that this process is about to load the code of `recipe`."""
    if recipe not in _announced:
        for builder in _builders:
            builder(recipe)
        _announced.add(recipe)


def entry_name(kind: str, *facts: object) -> str:
    """Return a name that changes with these facts, and with any change to the engine's source."""
    key = " ".join(map(str, (_source_digest(), *facts)))
    return f"{kind}_{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def folder() -> Path | None:
    """Return the folder of the entries, or `None` without a home. It is never a shared temporary folder."""
    if chosen := variable(os.environ, CACHE_SETTING):
        return Path(chosen, "loops")
    caches = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return caches / "framescale" / "loops" if caches.is_absolute() else None


def read(name: str) -> bytes | None:
    """Return an entry's code, if it is whole and can be trusted."""
    global misses
    if entries := folder():
        with suppress(OSError), (entries / name).open("rb") as file:
            digest, code = file.read(_DIGEST_BYTES), file.read()
            if _is_trusted(os.fstat(file.fileno())) and digest == hashlib.sha256(code).digest():
                return code
    misses += 1
    return None


def write(name: str, code: bytes) -> None:
    """Store an entry if that is possible. Where nothing can be written, each process compiles for itself."""
    if (entries := folder()) is None:
        return
    with suppress(OSError):
        for missing in reversed([each for each in (entries, *entries.parents) if not each.exists()]):
            missing.mkdir(mode=0o755, exist_ok=True)  # With `parents`, the mode would hold only for the last.
        draft = entries / f"{name}.{os.urandom(8).hex()}"
        try:
            draft.touch(mode=0o644, exist_ok=False)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(entries / name)
        finally:
            draft.unlink(missing_ok=True)


def _is_trusted(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid in (0, os.geteuid()) and not status.st_mode & 0o022)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for folder, subfolders, names in os.walk(os.path.dirname(__file__)):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as source:
                digest.update(source.read())
    return digest.hexdigest()
