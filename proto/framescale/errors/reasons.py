"""Why something failed, for programs.

A reason that names no kind is of `Kind.INPUT`, and one that names no status has INVALID_ARGUMENT. Those
marked "Client" arise in the library or the command, and no server sends them.
"""

from enum import StrEnum
from typing import Self


class Kind(StrEnum):
    """What has to change for the work to succeed."""

    USAGE = "usage"
    INPUT = "input"
    LIMIT = "limit"
    # The work was cancelled.
    CANCELLED = "cancelled"
    ENVIRONMENT = "environment"


class Reason(StrEnum):
    """A cause of failure, with its kind and the name of its gRPC status. Members are only ever added."""

    kind: Kind
    status: str

    def __new__(cls, name: str, kind: Kind = Kind.INPUT, status: str = "INVALID_ARGUMENT") -> Self:
        member = str.__new__(cls, name)
        member._value_, member.kind, member.status = name, kind, status
        return member

    # An option is wrong, or newer than this server.
    INVALID_OPTION = "INVALID_OPTION", Kind.USAGE
    # The size cannot be understood, or cannot be made.
    INVALID_SIZE = "INVALID_SIZE", Kind.USAGE
    # The kernel's name or one of its parameters is wrong.
    INVALID_KERNEL = "INVALID_KERNEL", Kind.USAGE
    # The format cannot hold the codec.
    INCOMPATIBLE_CODEC = "INCOMPATIBLE_CODEC", Kind.USAGE
    # 8-bit output of HDR needs tone mapping.
    HDR_NEEDS_TONEMAP = "HDR_NEEDS_TONEMAP", Kind.USAGE
    # The start and duration hold no frame, or a time is past the video's end.
    EMPTY_RANGE = "EMPTY_RANGE", Kind.USAGE
    # The output cannot be as small as `max_file_size`.
    FILE_SIZE_UNREACHABLE = "FILE_SIZE_UNREACHABLE", Kind.USAGE
    # A message cannot be parsed.
    MALFORMED_MESSAGE = "MALFORMED_MESSAGE", Kind.USAGE
    # A message is out of turn.
    MESSAGE_ORDER = "MESSAGE_ORDER", Kind.USAGE
    # The output would replace the input.
    OUTPUT_IS_INPUT = "OUTPUT_IS_INPUT", Kind.USAGE
    # No `--allow-url` covers a job's URL, or what it redirects or resolves to.
    URL_NOT_ALLOWED = "URL_NOT_ALLOWED", Kind.USAGE

    # The input does not exist.
    INPUT_MISSING = "INPUT_MISSING"
    # The input is a folder.
    INPUT_IS_FOLDER = "INPUT_IS_FOLDER"
    # The input cannot be opened or read.
    INPUT_UNREADABLE = "INPUT_UNREADABLE"
    # The input has no bytes.
    INPUT_EMPTY = "INPUT_EMPTY"
    # The input only names other files, which are never opened.
    INPUT_IS_PLAYLIST = "INPUT_IS_PLAYLIST"
    # The input is of no known video format.
    NOT_A_VIDEO = "NOT_A_VIDEO"
    # The input holds no video, as when it is only audio.
    NO_VIDEO_STREAM = "NO_VIDEO_STREAM"
    # It is a video, of a kind that cannot be decoded or shown rightly.
    UNSUPPORTED_INPUT = "UNSUPPORTED_INPUT"
    # It is damaged or cut short; `salvage` keeps what can be read.
    DAMAGED_INPUT = "DAMAGED_INPUT"
    # A raw frame has the wrong number of bytes.
    FRAME_SIZE_MISMATCH = "FRAME_SIZE_MISMATCH"
    # The end message is missing, or states another length.
    UPLOAD_INCOMPLETE = "UPLOAD_INCOMPLETE"
    # The bytes differ from their stated SHA-256.
    CHECKSUM_MISMATCH = "CHECKSUM_MISMATCH", Kind.INPUT, "DATA_LOSS"
    # The job expired, was deleted, or is another owner's.
    JOB_NOT_FOUND = "JOB_NOT_FOUND", Kind.INPUT, "NOT_FOUND"
    # Client: the job has no result to fetch yet.
    JOB_NOT_READY = "JOB_NOT_READY", Kind.INPUT, "FAILED_PRECONDITION"
    # The job has not ended.
    JOB_NOT_FINISHED = "JOB_NOT_FINISHED", Kind.INPUT, "FAILED_PRECONDITION"
    # The job failed or was cancelled.
    JOB_HAS_NO_RESULT = "JOB_HAS_NO_RESULT", Kind.INPUT, "FAILED_PRECONDITION"
    # The result has no such output or part.
    OUTPUT_NOT_FOUND = "OUTPUT_NOT_FOUND", Kind.INPUT, "NOT_FOUND"
    # The offset lies outside the file.
    OFFSET_OUT_OF_RANGE = "OFFSET_OUT_OF_RANGE", Kind.INPUT, "OUT_OF_RANGE"
    # The key belongs to another video or other options.
    IDEMPOTENCY_CONFLICT = "IDEMPOTENCY_CONFLICT", Kind.INPUT, "ALREADY_EXISTS"

    # The work passes a limit; repeating it will not help.
    LIMIT_EXCEEDED = "LIMIT_EXCEEDED", Kind.LIMIT, "RESOURCE_EXHAUSTED"
    # A queue or a count of calls is full. Repeat after the delay.
    OVERLOADED = "OVERLOADED", Kind.LIMIT, "RESOURCE_EXHAUSTED"
    # Jobs fill the disk quota. Delete finished ones, or raise it.
    QUOTA_EXCEEDED = "QUOTA_EXCEEDED", Kind.LIMIT, "RESOURCE_EXHAUSTED"
    # The client neither sent nor read for too long.
    IDLE_TIMEOUT = "IDLE_TIMEOUT", Kind.LIMIT, "DEADLINE_EXCEEDED"
    # Client: its timeout passed.
    DEADLINE_EXCEEDED = "DEADLINE_EXCEEDED", Kind.LIMIT, "DEADLINE_EXCEEDED"
    CANCELLED = "CANCELLED", Kind.CANCELLED, "CANCELLED"

    # The disk has no room. Delete finished jobs, or add some.
    DISK_FULL = "DISK_FULL", Kind.ENVIRONMENT, "RESOURCE_EXHAUSTED"
    # An allocation failed, or the server would pass 90% of all memory and this owner held the most.
    OUT_OF_MEMORY = "OUT_OF_MEMORY", Kind.ENVIRONMENT, "RESOURCE_EXHAUSTED"
    # The output is there, and overwriting was not asked for.
    OUTPUT_EXISTS = "OUTPUT_EXISTS", Kind.ENVIRONMENT, "ALREADY_EXISTS"
    # The output cannot be written.
    OUTPUT_UNWRITABLE = "OUTPUT_UNWRITABLE", Kind.ENVIRONMENT, "INTERNAL"
    # The encoder refused the picture or its settings.
    ENCODER_FAILED = "ENCODER_FAILED", Kind.ENVIRONMENT, "INTERNAL"
    # The token is missing or unknown.
    UNAUTHENTICATED = "UNAUTHENTICATED", Kind.ENVIRONMENT, "UNAUTHENTICATED"
    # The server is stopping. Repeat, here after the delay or elsewhere.
    DRAINING = "DRAINING", Kind.ENVIRONMENT, "UNAVAILABLE"
    # Client: the server answers, but is not ready.
    NOT_SERVING = "NOT_SERVING", Kind.ENVIRONMENT, "UNAVAILABLE"
    # A fleet's database or storage does not answer. Repeat after the delay.
    STORE_UNAVAILABLE = "STORE_UNAVAILABLE", Kind.ENVIRONMENT, "UNAVAILABLE"
    # Client: the server does not answer.
    SERVER_UNREACHABLE = "SERVER_UNREACHABLE", Kind.ENVIRONMENT, "UNAVAILABLE"
    # Client: the server went away.
    CONNECTION_LOST = "CONNECTION_LOST", Kind.ENVIRONMENT, "UNAVAILABLE"
    # Shared memory cannot work here; the message says why.
    SHARED_MEMORY_UNAVAILABLE = "SHARED_MEMORY_UNAVAILABLE", Kind.ENVIRONMENT, "UNAVAILABLE"
    # The id or page token is another server's; check the proxy's routes.
    WRONG_REPLICA = "WRONG_REPLICA", Kind.ENVIRONMENT, "NOT_FOUND"
    # The upload cannot go on from there, or the key's job was removed meanwhile. Repeat it.
    SUBMISSION_ABORTED = "SUBMISSION_ABORTED", Kind.ENVIRONMENT, "ABORTED"
    # Client: the server is older than the client, or is not framescale.
    UNIMPLEMENTED = "UNIMPLEMENTED", Kind.ENVIRONMENT, "UNIMPLEMENTED"
    # Client: the server's answer breaks the protocol.
    UNEXPECTED_ANSWER = "UNEXPECTED_ANSWER", Kind.ENVIRONMENT, "DATA_LOSS"
    # Client: the call ended without a result.
    RESULT_MISSING = "RESULT_MISSING", Kind.ENVIRONMENT, "DATA_LOSS"
    # Something else removed or shortened the job's files.
    DATA_LOST = "DATA_LOST", Kind.ENVIRONMENT, "DATA_LOSS"
    # The worker ended, and has been replaced.
    WORKER_DIED = "WORKER_DIED", Kind.ENVIRONMENT, "INTERNAL"
    # The worker showed no progress, and has been replaced.
    WORKER_HUNG = "WORKER_HUNG", Kind.ENVIRONMENT, "INTERNAL"
    # The server, or a fleet's worker, stopped again and again before the job came further.
    INTERRUPTED = "INTERRUPTED", Kind.ENVIRONMENT, "ABORTED"
    # The disk cannot be read or written.
    STORAGE_FAILED = "STORAGE_FAILED", Kind.ENVIRONMENT, "INTERNAL"
    # Client: a server cannot start.
    STARTUP_FAILED = "STARTUP_FAILED", Kind.ENVIRONMENT, "INTERNAL"
    # Client: a Dask cluster cannot do the work.
    CLUSTER_FAILED = "CLUSTER_FAILED", Kind.ENVIRONMENT, "INTERNAL"
    # A fault in framescale; the log has it under the request id.
    INTERNAL = "INTERNAL", Kind.ENVIRONMENT, "INTERNAL"
