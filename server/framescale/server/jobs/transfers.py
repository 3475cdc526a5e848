"""A job's input from its URL, and its result to its URLs. Worker processes never see either.

A result is kept before it is delivered, so every try at delivering sends the same bytes, under the same tags.
A later try therefore goes on where an earlier one stopped, and one that wakes up late spoils nothing.
"""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from framescale.errors import FramescaleError, Reason
from framescale.server.jobs.courier import BLOCK_BYTES, Custody, JobCourier, too_slow
from framescale.server.jobs.folder import result_name
from framescale.server.jobs.records import Record
from framescale.server.jobs.staging import StagingArea
from framescale.server.settings import Settings
from framescale.server.threads import detached
from framescale.storage import Delivery, RemoteFile, open_url
from framescale.storage.web_client import WebClient
from framescale.targets import Target, delivery_to, fit_to_targets, targets_for, with_rungs
from framescale.v1 import spec_pb2, video_pb2

_T = TypeVar("_T")


def fit_spec(spec: spec_pb2.VideoSpec, urls: Sequence[str]) -> None:
    """Gives it the formats and names that its output URLs imply, or raises why they do not suit it."""
    fit_to_targets(spec, _targets(spec, urls), streamed=False)


class Transfers:
    """The transfers of one try at one job."""

    def __init__(self, record: Record, settings: Settings) -> None:
        self._record, self._settings, self._allowlist = record, settings, settings.allowlist
        self._delivery: Delivery | None = None
        self._delivering: asyncio.Future[bytes] | None = None

    async def fetch_input(self, area: StagingArea) -> tuple[int, str]:
        """Returns its size and SHA-256."""
        url, limit = self._record.asked.input_url, self._settings.max_upload_bytes
        self._allowlist.check(url, "The input URL")
        size, digest = 0, hashlib.sha256()

        def read(reader: io.RawIOBase) -> bytes:
            digest.update(data := reader.read(BLOCK_BYTES) or b"")
            return data

        with contextlib.closing(WebClient(self._allowlist)) as web:
            reader = await self._timed(url, partial(open_url, url, web))
            await area.append(area.path, b"")
            while data := await self._timed(url, partial(read, reader)):
                if (size := size + len(data)) > limit:
                    message = f"The input is over the limit of {limit:,} bytes."
                    raise FramescaleError(message, Reason.LIMIT_EXCEEDED, limit="max_upload_bytes")
                await area.append(area.path, data)
            reader.close()
        return size, digest.hexdigest()

    async def look_ahead(self) -> None:
        """Finds out now, not after the work, whether the outputs can be written."""
        if urls := self._record.asked.output_urls:
            targets = await detached(
                partial(_targets, spec_pb2.VideoSpec.FromString(self._record.spec), urls)
            )
            for place in {
                e.place.key: self._checked(e.place) for e in targets if not e.awaits_rungs
            }.values():
                with contextlib.closing(WebClient(self._allowlist)) as web:
                    look = partial(place.check_reachable, self._record.asked.overwrite, web)
                    await self._timed(place.path, look)

    async def deliver(self, outcome: bytes, folder: Path, area: StagingArea, custody: Custody) -> bytes:
        """Publish the result whose files are in `folder`, and return `outcome` with the files' saved names.

        It closes `area` when it has ended, which after a cancellation is some time after this returns.
        """
        courier = JobCourier(self._settings, custody, area.disk)
        self._delivering = detached(partial(self._deliver, outcome, folder, area.path, courier))
        self._delivering.add_done_callback(lambda _: area.close())
        self._delivering.add_done_callback(asyncio.Future.exception)  # Nobody else may ask for it.
        try:
            return await asyncio.shield(self._delivering)
        finally:
            courier.stop()

    async def wind_down(self) -> None:
        """Wait until a delivery that was cancelled has put back what it had replaced."""
        if self._delivering:
            await asyncio.wait([self._delivering])

    async def take_back(self) -> None:
        """Remove the files that a failed delivery has left. No other try may be delivering, now or later."""
        await self.wind_down()
        if self._delivery:
            await detached(self._delivery.take_back)

    def _deliver(self, outcome: bytes, folder: Path, scratch: Path, courier: JobCourier) -> bytes:
        record, result = self._record, video_pb2.VideoResult.FromString(outcome)
        spec = spec_pb2.VideoSpec.FromString(record.spec)
        targets = with_rungs(_targets(spec, record.asked.output_urls), result.outputs)
        run = " ".join([record.id, *(each.sha256 for each in result.outputs)])
        scratch.mkdir(mode=0o700)
        self._delivery = delivery = delivery_to(
            targets,
            overwrite=record.asked.overwrite,
            protected=record.asked.input_url or None,
            courier=courier,
            run=run,
            scratch=scratch,
        )
        with delivery:
            for index, output in enumerate(result.outputs):
                for name in [each.name for each in output.parts] or [""] * bool(output.size_bytes):
                    delivery.borrow(index, name, folder / result_name(index, name))
            delivery.commit(result.outputs)
        return result.SerializeToString()

    def _checked(self, place: object) -> RemoteFile:
        assert isinstance(place, RemoteFile)
        self._allowlist.check(place.path, "An output URL")
        return place

    async def _timed(self, url: str, work: Callable[[], _T]) -> _T:
        try:
            async with asyncio.timeout(self._settings.max_stall_seconds):
                return await detached(work)
        except TimeoutError:
            is_input = url == self._record.asked.input_url
            reason = Reason.INPUT_UNREADABLE if is_input else Reason.OUTPUT_UNWRITABLE
            raise too_slow(url, FramescaleError, reason) from None


def _targets(spec: spec_pb2.VideoSpec, urls: Sequence[str]) -> tuple[Target, ...]:
    return targets_for(list(urls) * (len(spec.outputs) // len(urls)), spec)
