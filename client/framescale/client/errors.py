"""Every way in which a call can fail, by what the caller can do about it."""

import os


class FramescaleError(Exception):
    """A failure. `str(error)` is one sentence for people and `reason` a stable name for programs.

    `retry_after` is the seconds to wait before repeating the call, or `None` if that will not help.
    `request_id` finds the call in the server's log.
    """

    def __init__(
        self, message: str, reason: str = "", *, retry_after: float | None = None, request_id: str = ""
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.retry_after = retry_after
        self.request_id = request_id


class InvalidOption(FramescaleError, ValueError):
    """An option or argument is wrong, on its own or for this input."""

    def __init__(
        self,
        message: str,
        reason: str = "INVALID_OPTION",
        *,
        retry_after: float | None = None,
        request_id: str = "",
    ) -> None:
        super().__init__(message, reason, retry_after=retry_after, request_id=request_id)


class BadInput(FramescaleError):
    """The input is missing, damaged or not a video, or a frame has the wrong shape."""


class OutputError(FramescaleError):
    """An output cannot be written here, or exists already."""


class LimitExceeded(FramescaleError):
    """The work passes one of the server's limits, which the message names."""


class AccessDenied(FramescaleError):
    """The server wants a token, or another one."""


class Unavailable(FramescaleError):
    """The server cannot be reached, went away, or is shutting down."""


class Overloaded(Unavailable):
    """The server has no room for more work just now."""


class TimedOut(FramescaleError, TimeoutError):
    """The time that the caller or the server allowed has passed."""


class Cancelled(FramescaleError):
    """The job or call was cancelled."""


class JobNotFound(FramescaleError):
    """No such job: it has expired, was deleted, or belongs to another token."""


class JobNotReady(FramescaleError):
    """The job has no result yet."""


class TransferError(FramescaleError):
    """What arrived is not what the server says it sent."""


class ServerError(FramescaleError):
    """The work failed for a cause on the server's side."""


_BY_KIND: dict[str, type[FramescaleError]] = {
    "usage": InvalidOption,
    "input": BadInput,
    "limit": LimitExceeded,
    "cancelled": Cancelled,
}
_BY_STATUS_CODE: dict[int, type[FramescaleError]] = {
    1: Cancelled,
    3: BadInput,
    4: TimedOut,
    5: JobNotFound,
    6: InvalidOption,
    7: AccessDenied,
    9: JobNotReady,
    11: LimitExceeded,
    14: Unavailable,
    16: AccessDenied,
}
_RESOURCE_EXHAUSTED = 8


def error_type(kind: str, code: int = 0, *, retryable: bool = False) -> type[FramescaleError]:
    """The exception for a failure's kind, as in ErrorInfo, and its gRPC status code."""
    if code == _RESOURCE_EXHAUSTED and retryable:
        return Overloaded
    by_code = _BY_STATUS_CODE.get(code)
    if by_code not in (None, BadInput):
        return by_code
    return _BY_KIND.get(kind) or by_code or ServerError


def named(path: str | os.PathLike[str]) -> str:
    """A path for a message: quoted, and on one line whatever it holds."""
    return repr(os.fspath(path))


def cause(error: OSError) -> str:
    """The system's words for `error`, to end a sentence with."""
    words = error.strerror or str(error) or type(error).__name__
    return words[0].lower() + words[1:].rstrip(".")
