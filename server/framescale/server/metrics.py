"""Prometheus metrics. Every label takes its values from a fixed set, never from a caller."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics, start_http_server

from framescale.errors import Reason, ServerError
from framescale.server.address import Address

disable_created_metrics()  # type: ignore[no-untyped-call]

STAGES = ("decode", "scale", "encode", "mux")
_SECONDS = (0.005, 0.025, 0.1, 0.5, 2.5, 10, 30, 120, 600, 3600)

CALLS = Counter("framescale_calls", "Calls that have ended.", ["method", "code"])
CALLS_OPEN = Gauge("framescale_calls_open", "Calls in progress.", ["method"])
CALL_SECONDS = Histogram("framescale_call_seconds", "How long calls took.", ["method"], buckets=_SECONDS)
FAILURES = Counter("framescale_failures", "Failed calls and durable jobs.", ["reason"])
MESSAGE_BYTES = Counter("framescale_message_bytes", "Bytes of messages.", ["direction"])
FRAMES = Counter("framescale_frames", "Frames scaled, in videos and in raw streams.", ["kind"])
STAGE_SECONDS = Counter("framescale_stage_seconds", "Time that finished videos spent per stage.", ["stage"])
QUEUE = Gauge("framescale_queue_length", "Calls waiting for a worker.")
QUEUE_SECONDS = Histogram("framescale_queue_seconds", "How long calls waited for a worker.", buckets=_SECONDS)
WORKERS = Gauge("framescale_workers", "Warm workers.", ["state"])
WORKERS_LOST = Counter("framescale_workers_lost", "Workers that had to be replaced.", ["cause"])
JOBS = Gauge("framescale_jobs", "Durable jobs on record.", ["state"])
QUEUE_DEPTH = Gauge("framescale_queue_depth", "Steps of a fleet's jobs that wait or run.")
STORED_BYTES = Gauge("framescale_stored_bytes", "Inputs and results of durable jobs on disk.")

# A rate over a counter misses its first event unless the counter was seen at 0.
_LABELS: dict[Counter, tuple[str, ...]] = {
    FAILURES: tuple(Reason),
    FRAMES: ("video", "raw"),
    STAGE_SECONDS: STAGES,
    WORKERS_LOST: ("died", "hung", "memory", "displaced", "unresponsive", "retired"),
}
for _counter, _values in _LABELS.items():
    for _value in _values:
        _counter.labels(_value)


def expect_calls(method: str) -> None:
    for code in {"OK", *(reason.status for reason in Reason)}:
        CALLS.labels(method, code)
    CALLS_OPEN.labels(method)
    CALL_SECONDS.labels(method)


@contextlib.contextmanager
def serving_metrics(address: Address | None) -> Iterator[Address | None]:
    """Yields the address that was bound."""
    if address is None:
        yield None
        return
    try:
        server, _ = start_http_server(address.port or 0, address.host)
    except OSError as error:
        raise ServerError(
            f"Cannot serve metrics on {address}: {error.strerror}.", Reason.STARTUP_FAILED
        ) from error
    try:
        yield replace(address, port=server.server_port)
    finally:
        server.shutdown()
        server.server_close()
