"""The warnings of one job."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import replace

from framescale.media.model.events import JobWarning, WarningCode

# More than one stage may be the first to notice these.
DEINTERLACED = WarningCode.DEINTERLACED, "The video is interlaced and was deinterlaced, one frame per frame."
FLATTENED = (
    WarningCode.ALPHA_FLATTENED,
    "The transparent parts were flattened onto black; webm, ProRes 4444 and FFV1 can keep them.",
)
REPAIRED = (
    WarningCode.TIMESTAMPS_REPAIRED,
    "The input's timestamps repeat, go back or jump, and were repaired.",
)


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

    def extend(self, warnings: Iterable[JobWarning]) -> None:
        for each in warnings:
            self.warn(each.code, each.message, each.output)

    def all(self) -> tuple[JobWarning, ...]:
        with self._lock:
            return tuple(self._warnings.values())
