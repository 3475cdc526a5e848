"""Every way in which a call or job can fail: a reason for programs, a status code, a public sentence."""

from __future__ import annotations

import enum
import errno
from datetime import timedelta

import grpc
from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2

from framescale import media
from framescale.server.settings import flag

DOMAIN = "framescale"
_LONGEST_MESSAGE = 400  # It travels twice in the trailers, escaped, and a client takes 8 KiB of those.
_Code = grpc.StatusCode


class Reason(enum.StrEnum):
    """The server's own reasons, beside `media.Reason`. Members are only ever added."""

    INVALID_OPTION = "INVALID_OPTION"
    MALFORMED_MESSAGE = "MALFORMED_MESSAGE"
    MESSAGE_ORDER = "MESSAGE_ORDER"
    FRAME_SIZE_MISMATCH = "FRAME_SIZE_MISMATCH"
    UPLOAD_INCOMPLETE = "UPLOAD_INCOMPLETE"
    CHECKSUM_MISMATCH = "CHECKSUM_MISMATCH"
    UNAUTHENTICATED = "UNAUTHENTICATED"
    LIMIT_EXCEEDED = "LIMIT_EXCEEDED"
    OVERLOADED = "OVERLOADED"
    QUOTA_EXCEEDED = "QUOTA_EXCEEDED"
    IDLE_TIMEOUT = "IDLE_TIMEOUT"
    DRAINING = "DRAINING"
    JOB_NOT_FOUND = "JOB_NOT_FOUND"
    WRONG_REPLICA = "WRONG_REPLICA"
    JOB_NOT_FINISHED = "JOB_NOT_FINISHED"
    JOB_HAS_NO_RESULT = "JOB_HAS_NO_RESULT"
    OUTPUT_NOT_FOUND = "OUTPUT_NOT_FOUND"
    OFFSET_OUT_OF_RANGE = "OFFSET_OUT_OF_RANGE"
    IDEMPOTENCY_CONFLICT = "IDEMPOTENCY_CONFLICT"
    SUBMISSION_ABORTED = "SUBMISSION_ABORTED"
    WORKER_DIED = "WORKER_DIED"
    WORKER_HUNG = "WORKER_HUNG"
    DISK_FULL = "DISK_FULL"
    STORAGE_FAILED = "STORAGE_FAILED"
    DATA_LOST = "DATA_LOST"
    INTERNAL = "INTERNAL"


_USAGE, _INPUT, _LIMIT = media.Kind.USAGE, media.Kind.INPUT, media.Kind.LIMIT
_ENVIRONMENT = media.Kind.ENVIRONMENT
_CODE_OF_KIND = {
    _USAGE: _Code.INVALID_ARGUMENT,
    _INPUT: _Code.INVALID_ARGUMENT,
    _LIMIT: _Code.RESOURCE_EXHAUSTED,
    media.Kind.CANCELLED: _Code.CANCELLED,
    _ENVIRONMENT: _Code.INTERNAL,
}

STATUSES: dict[str, tuple[grpc.StatusCode, media.Kind]] = {
    **{reason: (_CODE_OF_KIND[reason.kind], reason.kind) for reason in media.Reason},
    media.Reason.OUT_OF_MEMORY: (_Code.RESOURCE_EXHAUSTED, _ENVIRONMENT),
    Reason.MALFORMED_MESSAGE: (_Code.INVALID_ARGUMENT, _USAGE),
    Reason.MESSAGE_ORDER: (_Code.INVALID_ARGUMENT, _USAGE),
    Reason.FRAME_SIZE_MISMATCH: (_Code.INVALID_ARGUMENT, _INPUT),
    Reason.UPLOAD_INCOMPLETE: (_Code.INVALID_ARGUMENT, _INPUT),
    Reason.CHECKSUM_MISMATCH: (_Code.DATA_LOSS, _INPUT),
    Reason.UNAUTHENTICATED: (_Code.UNAUTHENTICATED, _ENVIRONMENT),
    Reason.OVERLOADED: (_Code.RESOURCE_EXHAUSTED, _LIMIT),
    Reason.QUOTA_EXCEEDED: (_Code.RESOURCE_EXHAUSTED, _LIMIT),
    Reason.IDLE_TIMEOUT: (_Code.DEADLINE_EXCEEDED, _LIMIT),
    Reason.DRAINING: (_Code.UNAVAILABLE, _ENVIRONMENT),
    Reason.JOB_NOT_FOUND: (_Code.NOT_FOUND, _INPUT),
    Reason.WRONG_REPLICA: (_Code.NOT_FOUND, _ENVIRONMENT),
    Reason.JOB_NOT_FINISHED: (_Code.FAILED_PRECONDITION, _INPUT),
    Reason.JOB_HAS_NO_RESULT: (_Code.FAILED_PRECONDITION, _INPUT),
    Reason.OUTPUT_NOT_FOUND: (_Code.NOT_FOUND, _INPUT),
    Reason.OFFSET_OUT_OF_RANGE: (_Code.OUT_OF_RANGE, _INPUT),
    Reason.IDEMPOTENCY_CONFLICT: (_Code.ALREADY_EXISTS, _INPUT),
    Reason.SUBMISSION_ABORTED: (_Code.ABORTED, _ENVIRONMENT),
    Reason.WORKER_DIED: (_Code.INTERNAL, _ENVIRONMENT),
    Reason.WORKER_HUNG: (_Code.INTERNAL, _ENVIRONMENT),
    Reason.DISK_FULL: (_Code.RESOURCE_EXHAUSTED, _ENVIRONMENT),
    Reason.STORAGE_FAILED: (_Code.INTERNAL, _ENVIRONMENT),
    Reason.DATA_LOST: (_Code.DATA_LOSS, _ENVIRONMENT),
    Reason.INTERNAL: (_Code.INTERNAL, _ENVIRONMENT),
}
"""Every reason, with its status code and whose move it is."""


class Refusal(Exception):
    """A failure that the caller may see. `setting` is the limit passed; the sentence gains its flag."""

    def __init__(
        self,
        reason: Reason | media.Reason,
        message: str,
        *,
        setting: str | None = None,
        retry_seconds: float | None = None,
    ) -> None:
        if len(message) > _LONGEST_MESSAGE:
            message = message[:_LONGEST_MESSAGE] + "..."
        if setting:
            message = f"{message.removesuffix('.')} (the server's {flag(setting)})."
        super().__init__(message)
        self.reason = reason
        self.message = message
        self.setting = setting
        self.retry_seconds = retry_seconds

    @classmethod
    def of(cls, error: Exception) -> Refusal:
        """What to tell the caller about any exception. The text of an unforeseen one stays in the log."""
        if isinstance(error, Refusal):
            return error
        if isinstance(error, media.MediaError):
            return cls(error.reason, error.message, setting=error.limit)
        if isinstance(error, MemoryError):
            return cls(media.Reason.OUT_OF_MEMORY, "The server ran out of memory.")
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return cls(
                Reason.DISK_FULL, "The server's disk is full; delete finished jobs or free some space."
            )
        if isinstance(error, OSError) and error.errno in (errno.EIO, errno.EROFS, errno.EACCES):
            return cls(Reason.STORAGE_FAILED, "The server cannot read or write its disk; its log says why.")
        return cls(Reason.INTERNAL, "The server met an unexpected error; its log has the details.")

    def detached(self) -> Refusal:
        """Without its history, whose stack frames would keep the call's buffers alive."""
        self.__cause__ = self.__context__ = None
        return self.with_traceback(None)

    @property
    def code(self) -> grpc.StatusCode:
        return STATUSES[self.reason][0]

    @property
    def kind(self) -> str:
        return STATUSES[self.reason][1].value

    def status(self, request_id: str) -> bytes:
        """A serialised `google.rpc.Status`, for the trailer `grpc-status-details-bin`."""
        facts = {"request_id": request_id, "kind": self.kind}
        if self.setting:
            facts["setting"] = self.setting
        status = status_pb2.Status(code=self.code.value[0], message=self.message)
        status.details.add().Pack(
            error_details_pb2.ErrorInfo(reason=self.reason, domain=DOMAIN, metadata=facts)
        )
        if self.retry_seconds is not None:
            delay = timedelta(seconds=round(self.retry_seconds, 3))
            status.details.add().Pack(error_details_pb2.RetryInfo(retry_delay=delay))
        return bytes(status.SerializeToString())


def first_error(error: Exception) -> Exception:
    """The error that ended a task group; any others followed from it."""
    return first_error(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def refuse_unknown_options(spec: Message) -> None:
    """Ignoring an option that a newer client set would give it a result that it did not ask for."""
    size = spec.ByteSize()
    spec.DiscardUnknownFields()
    if spec.ByteSize() != size:
        raise Refusal(Reason.INVALID_OPTION, "The spec sets an option that this server is too old to know.")
