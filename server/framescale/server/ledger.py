"""Everything that callers can make a server hold: how much of it there is, and what a refusal says."""

from __future__ import annotations

import random
import shutil
from functools import partial
from pathlib import Path

from framescale.errors import FramescaleError, Reason
from framescale.server.failures import disk_full
from framescale.server.jobs.records import JobCounts, State
from framescale.server.settings import Settings
from framescale.server.shares import Resource
from framescale.server.traffic import Traffic

WINDOW_BYTES = 4 << 20
"""What gRPC takes in ahead of each call."""
STREAM_BYTES = WINDOW_BYTES + (1 << 20)
"""The memory of a call that carries video: that, and a message."""
_HEALTH_CHECKS = 32


class JobLimits:
    """Those that hold for all the servers of a fleet together."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.queued = _counted(settings, "max_queued_jobs", "queued jobs", overdraft=True)
        self.kept = _counted(settings, "max_kept_jobs", "jobs on record", overdraft=True)
        self.quota = Resource(lambda: settings.max_stored_bytes, self.over_quota, overdraft=True)

    def settle(self, counts: JobCounts) -> JobLimits:
        self.quota.settle(counts.bytes_of(*State), expected=counts.jobs_of(State.QUEUED, State.RUNNING))
        self.queued.settle(counts.jobs_of(State.QUEUED))
        self.kept.settle(counts.jobs_of(*State))
        return self

    def over_quota(self) -> FramescaleError:
        return FramescaleError(
            f"Jobs may use {self._settings.max_stored_bytes:,} bytes of the server's disk, and this one does "
            "not fit; delete finished jobs.",
            Reason.QUOTA_EXCEEDED,
            limit="max_stored_bytes",
        )


class Ledger:
    def __init__(self, settings: Settings, folder: Path, memory_bytes: int) -> None:
        """`folder` is on the disk of the data folder, and `memory_bytes` all that the processes may use."""
        self._folder, counted = folder, partial(_counted, settings)
        self.memory_ceiling = memory_bytes * 9 // 10
        self.resting_bytes: dict[object, int] = {}
        """What each process holds while it has no work."""
        self.free_workers = 0
        """Those that are warming up, or letting go of a task that is over, are as good as free."""

        self.calls = counted("max_calls", "calls at once", revocable=False, overdraft=True)
        self.traffic = Traffic(self.calls.held_by)
        self.transfers = counted("max_transfers", "uploads and downloads of jobs at once")
        self.frame_streams = counted("max_frame_streams", "streams of frames at once")
        self.frame_memory = counted("max_frame_memory_bytes", "bytes of frames and tables at once")
        self.unread = counted(
            "max_unread_bytes", "bytes of answers that wait to be read", revocable=False, overdraft=True
        )
        self.jobs = JobLimits(settings)
        self.health_watchers = counted("max_health_watchers", "watchers of its health")
        self.health_checks = Resource(lambda: _HEALTH_CHECKS, lambda: busy(_HEALTH_CHECKS, "health checks"))
        self.queue = Resource(
            lambda: settings.max_queue + self.free_workers,
            lambda: busy(settings.max_queue, "calls waiting for a worker", "max_queue"),
        )
        self.disk: Resource = Resource(lambda: self.disk.total + self.free_disk_bytes(), disk_full)
        """Uploads, results, pieces, spools and trial encodes."""
        self.memory = Resource(self._spare_memory, short_of_memory)
        """What calls and workers hold beyond `resting_bytes`."""

    def free_disk_bytes(self) -> int:
        return shutil.disk_usage(self._folder).free

    def disk_bytes(self) -> int:
        return shutil.disk_usage(self._folder).total

    def _spare_memory(self) -> int:
        return max(self.memory_ceiling - sum(self.resting_bytes.values()), self.memory_ceiling // 4)


def _counted(settings: Settings, setting: str, what: str, **rules: bool) -> Resource:
    limit = getattr(settings, setting)
    return Resource(lambda: limit, lambda: busy(limit, what, setting), **rules)


def busy(limit: int, what: str, setting: str | None = None) -> FramescaleError:
    """The delay is spread, so that those refused together do not return together."""
    message = f"The server is busy and takes no more than {limit:,} {what}; try again shortly."
    return FramescaleError(message, Reason.OVERLOADED, limit=setting, retry_after=random.uniform(0.5, 1.5))


def short_of_memory() -> FramescaleError:
    return FramescaleError("The server is short of memory for this work.", Reason.OUT_OF_MEMORY)
