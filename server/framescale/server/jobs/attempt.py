"""One try at a durable job: a worker's events, turned into files in the scratch folder."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

from framescale.errors import FramescaleError, Reason
from framescale.server.jobs.async_store import AsyncJobStore
from framescale.server.jobs.courier import Custody
from framescale.server.jobs.folder import RESERVE_BYTES, result_name
from framescale.server.jobs.records import FREE_RECORD_BYTES, Record
from framescale.server.jobs.staging import StagingArea
from framescale.server.jobs.transfers import Transfers
from framescale.server.ledger import JobLimits
from framescale.server.settings import Settings
from framescale.server.shares import Resource, Standing
from framescale.server.uploads import media_limits
from framescale.server.workers.session import Session
from framescale.server.workers.wire import Packet, Task
from framescale.storage import Checksums
from framescale.v1 import description_pb2, spec_pb2, video_pb2

_TAG_BYTES = 16 << 10
_MORE_ROOM = 1.25
"""A job that ran out of room starts again once there is so many times as much."""


class Attempt:
    def __init__(
        self, record: Record, session: Session, store: AsyncJobStore[Any], settings: Settings
    ) -> None:
        self.record, self.session, self._store, self._settings = record, session, store, settings
        self.owner, self.standing, self.speed = record.owner, Standing.JOB, -time.monotonic()
        self._areas: list[StagingArea] = []
        self.staging = self.new_area()
        """For the files of the result."""
        self.transfers = Transfers(record, settings)
        self.progress: video_pb2.Progress | None = None
        self.output_bytes = 0
        self._disk_bytes = 0
        """Once it is closed, the most that it is known to need."""
        self.revocation: FramescaleError | None = None

    def new_area(self) -> StagingArea:
        """It goes with the attempt."""
        self._areas.append(StagingArea(self._store, self))
        return self._areas[-1]

    def close(self) -> None:
        staged = sum(max(each.disk.amount, each.disk.wanted) for each in self._areas)
        self._disk_bytes = max(self._disk_bytes, self.session.disk_bytes + staged)
        while self._areas:
            self._areas.pop().close()

    def revoke(self, error: FramescaleError) -> None:
        self.revocation = error
        self._store.announce()

    def task(self, **details: Any) -> Task:
        spec = spec_pb2.VideoSpec.FromString(self.record.spec)
        spec.live = False  # Nobody can watch a job, so it makes only the finished presentation.
        limits = media_limits(self._settings)
        return Task(spec=spec.SerializeToString(), limits=limits, job=self.record.id, **details)

    async def fetch_input(self) -> tuple[Path, int, str]:
        """From the job's URL: its file, size and SHA-256."""
        area = self.new_area()
        return area.path, *await self.transfers.fetch_input(area)

    async def deliver(self, outcome: bytes, folder: Path, custody: Custody) -> bytes:
        """Publish a result at the job's URLs, as `Transfers.deliver` does."""
        return await self.transfers.deliver(outcome, folder, StagingArea(self._store, self), custody)

    async def collect(self) -> video_pb2.VideoResult | None:
        """Of the task that its worker has been given. One that makes only pieces has no result."""
        self.staging.path.mkdir(mode=0o700)
        checksums = Checksums()
        while (packet := await self.session.receive())[0] not in (Packet.RESULT, Packet.PIECES):
            event = video_pb2.ScaleVideoResponse.FromString(packet[1])
            if packet[0] is Packet.PROGRESS:
                self.progress = event.progress
            elif event.HasField("accepted"):
                drop_excess_tags(event.accepted)
                await self._store.describe(self.record.id, event.accepted.SerializeToString())
            elif event.HasField("chunk"):
                output, data = event.chunk.output_index, event.chunk.data
                checksums.add(output, data)
                self.output_bytes += len(data)
                self._check_quota(self.output_bytes)
                await self.staging.append(self.staging.path / result_name(output, event.chunk.part), data)
                await self._store.ledger.traffic.give_way(self.owner)
        if packet[0] is Packet.PIECES:
            return None
        result = video_pb2.ScaleVideoResponse.FromString(packet[1]).result
        if not checksums.match(result.outputs):
            raise RuntimeError("An output does not have the checksum that its worker reports.")
        return result

    def growth(self, result: video_pb2.VideoResult) -> int:
        """How much more of the quota the job takes with this in place of its input."""
        size = self.output_bytes + max(result.ByteSize() - FREE_RECORD_BYTES, 0)
        self._check_quota(size)
        return max(size - self.record.stored_input_bytes, 0)

    def lacking(self, reason: Reason) -> tuple[Resource, int, str] | None:
        """What it ran out of and how much it now needs, unless it could never have that much."""
        ledger, memory_bytes = self._store.ledger, self.session.contested_memory_bytes
        if reason is Reason.DISK_FULL:
            needed = int(_MORE_ROOM * self._disk_bytes) + RESERVE_BYTES
            if needed + self.record.stored_input_bytes + RESERVE_BYTES < ledger.disk_bytes():
                return ledger.disk, needed, "The job waits for room on the server's disk."
        elif reason is Reason.OUT_OF_MEMORY and memory_bytes:
            needed = int(_MORE_ROOM * memory_bytes)
            return ledger.memory, needed, "The job waits for other work to free the server's memory."
        return None

    def _check_quota(self, size: int) -> None:
        if size > self._settings.max_stored_bytes:
            raise JobLimits(self._settings).over_quota()


def input_lost() -> FramescaleError:
    return FramescaleError("The job's input is no longer whole in the server's storage.", Reason.DATA_LOST)


def drop_excess_tags(accepted: description_pb2.Accepted) -> None:
    """A job's description lists the shortest of its input's tags. Its outputs carry them all."""
    tags, size = accepted.source.tags, 0
    for length, key in sorted((len(key.encode()) + len(value.encode()), key) for key, value in tags.items()):
        if (size := size + length) > _TAG_BYTES:
            del tags[key]
