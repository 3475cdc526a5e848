"""The warnings of one job."""

from __future__ import annotations

import threading

from framescale.media.events import JobWarning, WarningCode


class Notices:
    """Collects warnings from any thread, each once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._warnings: dict[object, JobWarning] = {}

    def warn(self, code: WarningCode, message: str, output: int | None = None, about: object = None) -> None:
        """A second warning with the same code, output and `about` is dropped."""
        with self._lock:
            self._warnings.setdefault((code, output, about), JobWarning(code, message, output))

    def all(self) -> tuple[JobWarning, ...]:
        with self._lock:
            return tuple(self._warnings.values())
