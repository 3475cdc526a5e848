"""Run or probe a job."""

from __future__ import annotations

import os
from collections.abc import Generator, Mapping
from typing import Protocol

from framescale.media.events import Accepted, Event
from framescale.media.spec import JobSpec, Limits


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Flag(Protocol):
    def is_set(self) -> bool: ...


Source = str | os.PathLike[str] | Readable


def run(
    spec: JobSpec,
    source: Source,
    *,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    threads: int = 0,
    scratch: str | os.PathLike[str] | None = None,
    files: Mapping[int, str | os.PathLike[str]] | None = None,
) -> Generator[Event, None, None]:
    """Scale `source`, yielding events; raises `MediaError`."""
    raise NotImplementedError


def probe(
    source: Source,
    spec: JobSpec | None = None,
    *,
    limits: Limits | None = None,
    cancel: Flag | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Accepted:
    """What `source` is and what `spec` would do with it."""
    raise NotImplementedError


def warm_up() -> None:
    """Load the libraries and loops that a job needs."""
    raise NotImplementedError
