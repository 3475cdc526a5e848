"""The pipeline's failures."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from framescale.errors import NO_SPACE, FramescaleError, Reason as Reason


class MediaError(FramescaleError):
    """Its `message` names no path, so anyone may see it. `limit` is a field of `Limits`."""

    reason: Reason

    def __init__(self, reason: Reason, message: str, limit: str | None = None) -> None:
        super().__init__(message, limit=limit)
        self.args, self.reason, self.message = (reason, message, limit), reason, message

    def __str__(self) -> str:
        return self.message


@contextmanager
def writing_to_disk(subject: str) -> Iterator[None]:
    """Turn an `OSError` into a `MediaError`. `subject` opens the sentence: "The output"."""
    try:
        yield
    except OSError as error:
        why = os.strerror(error.errno).lower() if error.errno else "unknown error"
        why = "the disk is full" if error.errno == errno.ENOSPC else why
        reason = Reason.DISK_FULL if error.errno in NO_SPACE else Reason.OUTPUT_UNWRITABLE
        raise MediaError(reason, f"{subject} could not be written: {why}.") from error
