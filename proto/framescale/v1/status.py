"""An error as a `google.rpc.Status`, and back. Calls, workers and stored jobs all fail through here."""

from datetime import timedelta

from google.protobuf.message import DecodeError
from google.rpc import code_pb2, error_details_pb2, status_pb2

from framescale.errors import FramescaleError, Reason, error_type
from framescale.v1.jobs_pb2 import JobError

TRAILER = "grpc-status-details-bin"


def encode(error: FramescaleError) -> bytes:
    reason = Reason(error.reason)
    facts = {"request_id": error.request_id, "kind": reason.kind}
    if error.limit:
        facts["setting"] = error.limit
    status = status_pb2.Status(code=code_pb2.Code.Value(reason.status), message=str(error))
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain="framescale", metadata=facts))
    if error.retry_after is not None:
        delay = timedelta(seconds=round(error.retry_after, 3))
        status.details.add().Pack(error_details_pb2.RetryInfo(retry_delay=delay))
    return bytes(status.SerializeToString())


def decode(data: bytes) -> FramescaleError | None:
    """`None` unless it is a status that has a reason."""
    info, retry = error_details_pb2.ErrorInfo(), error_details_pb2.RetryInfo()
    try:
        status = status_pb2.Status.FromString(data)
        for detail in status.details:
            _ = detail.Unpack(info) or detail.Unpack(retry)
        code = code_pb2.Code.Name(status.code)
    except (DecodeError, ValueError):
        return None
    if not info.reason:
        return None
    delay = retry.retry_delay.ToNanoseconds() / 1e9 if retry.HasField("retry_delay") else None
    facts = info.metadata
    return error_type(facts.get("kind", ""), code, retryable=delay is not None)(
        status.message,
        info.reason,
        retry_after=delay,
        request_id=facts.get("request_id", ""),
        limit=facts.get("setting"),
    )


def to_job_error(reason: Reason, message: str) -> JobError:
    return JobError(code=code_pb2.Code.Value(reason.status), reason=reason, message=message, kind=reason.kind)


def from_job_error(stored: JobError) -> FramescaleError:
    return error_type(stored.kind, code_pb2.Code.Name(stored.code))(stored.message, stored.reason)
