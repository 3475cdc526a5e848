"""Why a job failed: a reason for programs and one sentence for people."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum


class Kind(StrEnum):
    """Whose move it is after a failure."""

    USAGE = "usage"
    INPUT = "input"
    LIMIT = "limit"
    CANCELLED = "cancelled"
    ENVIRONMENT = "environment"


class Reason(StrEnum):
    """The machine-readable cause of a failure. Members are only ever added."""

    INVALID_OPTION = "INVALID_OPTION"
    INVALID_SIZE = "INVALID_SIZE"
    INVALID_KERNEL = "INVALID_KERNEL"
    INCOMPATIBLE_CODEC = "INCOMPATIBLE_CODEC"
    HDR_NEEDS_TONEMAP = "HDR_NEEDS_TONEMAP"
    EMPTY_RANGE = "EMPTY_RANGE"

    INPUT_MISSING = "INPUT_MISSING"
    INPUT_IS_FOLDER = "INPUT_IS_FOLDER"
    INPUT_UNREADABLE = "INPUT_UNREADABLE"
    INPUT_EMPTY = "INPUT_EMPTY"
    INPUT_IS_PLAYLIST = "INPUT_IS_PLAYLIST"
    NOT_A_VIDEO = "NOT_A_VIDEO"
    NO_VIDEO_STREAM = "NO_VIDEO_STREAM"
    UNSUPPORTED_INPUT = "UNSUPPORTED_INPUT"
    DAMAGED_INPUT = "DAMAGED_INPUT"

    LIMIT_EXCEEDED = "LIMIT_EXCEEDED"

    CANCELLED = "CANCELLED"

    DISK_FULL = "DISK_FULL"
    OUT_OF_MEMORY = "OUT_OF_MEMORY"
    OUTPUT_UNWRITABLE = "OUTPUT_UNWRITABLE"
    ENCODER_FAILED = "ENCODER_FAILED"

    @property
    def kind(self) -> Kind:
        return _KINDS.get(self, Kind.INPUT)


_KINDS = {
    Reason.INVALID_OPTION: Kind.USAGE,
    Reason.INVALID_SIZE: Kind.USAGE,
    Reason.INVALID_KERNEL: Kind.USAGE,
    Reason.INCOMPATIBLE_CODEC: Kind.USAGE,
    Reason.HDR_NEEDS_TONEMAP: Kind.USAGE,
    Reason.EMPTY_RANGE: Kind.USAGE,
    Reason.LIMIT_EXCEEDED: Kind.LIMIT,
    Reason.CANCELLED: Kind.CANCELLED,
    Reason.DISK_FULL: Kind.ENVIRONMENT,
    Reason.OUT_OF_MEMORY: Kind.ENVIRONMENT,
    Reason.OUTPUT_UNWRITABLE: Kind.ENVIRONMENT,
    Reason.ENCODER_FAILED: Kind.ENVIRONMENT,
}


class MediaError(Exception):
    """A failure whose `message` is one sentence that names no path, so anyone may see it.

    With `Reason.LIMIT_EXCEEDED`, `limit` is the name of the field of `Limits` that was passed.
    """

    def __init__(self, reason: Reason, message: str, limit: str | None = None) -> None:
        super().__init__(reason, message, limit)
        self.reason = reason
        self.message = message
        self.limit = limit

    @property
    def kind(self) -> Kind:
        return self.reason.kind

    def __str__(self) -> str:
        return self.message


@contextmanager
def writing_to_disk(subject: str) -> Iterator[None]:
    """Turn an `OSError` into a `MediaError`. `subject` opens the sentence: "The output"."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno else "unknown error"
        cause = "the disk is full" if error.errno == errno.ENOSPC else cause
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise MediaError(
            Reason.DISK_FULL if full else Reason.OUTPUT_UNWRITABLE,
            f"{subject} could not be written: {cause}.",
        ) from error


def quoted(text: object) -> str:
    """A caller's value, short and on one line, for use in a message."""
    shown = repr(text)
    return shown if len(shown) <= 42 else shown[:38] + "..." + shown[-1]


def one_of(names: tuple[str, ...] | list[str]) -> str:
    """`a, b or c`."""
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))
