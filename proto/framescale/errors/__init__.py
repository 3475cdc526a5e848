"""The one error type. Its subclasses group the reasons by what a client's caller can do about them."""

import errno

from framescale.errors.phrases import cause as cause, named as named, one_of as one_of, quoted as quoted
from framescale.errors.reasons import Kind as Kind, Reason as Reason

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class FramescaleError(Exception):
    """A failure. `str(error)` is one sentence for people and `reason` a stable name for programs.

    `retry_after` is the seconds to wait before repeating the call, or `None` if that will not help.
    `request_id` finds the call in the server's log, and `limit` names the setting that was exceeded.
    `transient` marks the failure of a URL that may answer later.
    """

    _default_reason = ""

    def __init__(
        self,
        message: str,
        reason: str = "",
        *,
        retry_after: float | None = None,
        request_id: str = "",
        limit: str | None = None,
        transient: bool = False,
    ) -> None:
        super().__init__(message)
        self.reason = str(reason or self._default_reason)
        self.retry_after, self.request_id, self.limit = retry_after, request_id, limit
        self.transient = transient

    @property
    def kind(self) -> Kind:
        return Reason.__members__.get(self.reason, Reason.INTERNAL).kind


class InvalidOption(FramescaleError, ValueError):
    """An option or argument is wrong, on its own or for this input."""

    _default_reason = Reason.INVALID_OPTION


class BadInput(FramescaleError):
    """The input is missing, damaged or not a video, or a frame has the wrong shape."""


class OutputError(FramescaleError):
    """An output cannot be written here, or exists already."""


class LimitExceeded(FramescaleError):
    """The work passes a limit, which the message names."""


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
    """No such job: it has expired, was deleted, or belongs to another owner."""


class JobNotReady(FramescaleError):
    """The job has no result yet."""


class TransferError(FramescaleError):
    """What arrived is not what the server says it sent."""


class ServerError(FramescaleError):
    """The work failed for a cause on the server's side."""


_BY_KIND = {"usage": InvalidOption, "input": BadInput, "limit": LimitExceeded, "cancelled": Cancelled}
_BY_STATUS = {
    "CANCELLED": Cancelled,
    "DEADLINE_EXCEEDED": TimedOut,
    "NOT_FOUND": JobNotFound,
    "ALREADY_EXISTS": InvalidOption,
    "PERMISSION_DENIED": AccessDenied,
    "FAILED_PRECONDITION": JobNotReady,
    "OUT_OF_RANGE": LimitExceeded,
    "UNAVAILABLE": Unavailable,
    "UNAUTHENTICATED": AccessDenied,
}


def error_type(kind: str, status: str, *, retryable: bool = False) -> type[FramescaleError]:
    """By kind and gRPC status, not by reason: a newer server has reasons that this release lacks."""
    if status == "RESOURCE_EXHAUSTED" and retryable:
        return Overloaded
    otherwise = BadInput if status == "INVALID_ARGUMENT" else ServerError
    return _BY_STATUS.get(status) or _BY_KIND.get(kind, otherwise)
