"""The warnings of one job."""

from __future__ import annotations

import threading
from dataclasses import replace

from framescale.media.model.events import JobWarning, WarningCode


class Warnings:
    """Collects warnings from any thread, each once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._warnings: dict[object, JobWarning] = {}

    def warn(self, code: WarningCode, message: str, output: int | None = None, about: object = None) -> None:
        """Warnings are the same if their code and `about` are, which by default is the message."""
        key = (code, about or message)
        with self._lock:
            first = self._warnings.setdefault(key, JobWarning(code, message, output))
            if first.output != output:
                self._warnings[key] = replace(first, output=None)

    def all(self) -> tuple[JobWarning, ...]:
        with self._lock:
            return tuple(self._warnings.values())
