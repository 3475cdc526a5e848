"""What becomes of a job after a try that failed, on one server and in a fleet."""

from __future__ import annotations

import logging

from framescale.errors import FramescaleError, OutputError, Reason
from framescale.errors.phrases import mid_sentence
from framescale.server import metrics
from framescale.server.failures import for_caller
from framescale.server.logs import log
from framescale.v1 import status

TRIES = 3
STARTS = 10
"""How often in a row a job may be cut short by the end of its server before it keeps a piece."""
WAITS_FOR_QUOTA = "The result waits for room in the server's quota; delete finished jobs."
_LONGEST_PAUSE = 60.0
_WORTH_ANOTHER_TRY = (
    Reason.WORKER_DIED,
    Reason.WORKER_HUNG,
    Reason.STORAGE_FAILED,
    Reason.INTERNAL,
    Reason.OUT_OF_MEMORY,
    Reason.INPUT_UNREADABLE,
    Reason.OUTPUT_UNWRITABLE,
)


class Setback:
    def __init__(self, error: Exception) -> None:
        failure = for_caller(error)
        self.reason, self._message = Reason(failure.reason), str(failure)
        self._cause = None if isinstance(error, FramescaleError) else error
        self.is_outage = isinstance(error, FramescaleError) and error.transient
        """One of the job's URLs does not answer."""
        is_refusal = isinstance(error, OutputError)  # An output's store would only refuse again.
        self.is_worth_another_try = self.reason in _WORTH_ANOTHER_TRY and not (self.is_outage or is_refusal)

    @property
    def waiting_for(self) -> str:
        return f"{self._message} The job will try again."

    def pause(self, outage_seconds: float, most_seconds: float) -> float | None:
        """Before the next try, in an outage that has lasted so long; `None` once that is too long."""
        if not self.is_outage or outage_seconds >= most_seconds:
            return None
        return min(max(outage_seconds / 2, 1), _LONGEST_PAUSE, most_seconds - outage_seconds)

    def outcome(self) -> bytes:
        """For a job that it ends."""
        return status.to_job_error(self.reason, self._last_words()).SerializeToString()

    def log_retry(self) -> None:
        log("job interrupted", logging.WARNING, error=self._cause, reason=self.reason)

    def log_failure(self) -> None:
        metrics.FAILURES.labels(self.reason).inc()
        log("job failed", logging.WARNING, error=self._cause, reason=self.reason, message=self._last_words())

    def _last_words(self) -> str:
        rest = mid_sentence(self._message)
        if self.is_outage:
            return f"After the server's --max-outage-seconds, {rest}"
        return f"On the last of {TRIES} tries, {rest}" if self.is_worth_another_try else self._message


def interrupted() -> FramescaleError:
    return FramescaleError(
        f"The server stopped {STARTS} times before the job had come any further; let it run for longer, or "
        "submit shorter videos.",
        Reason.INTERRUPTED,
    )
