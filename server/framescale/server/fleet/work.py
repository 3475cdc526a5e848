"""One try at one step: what it needs comes into the scratch folder, and what it makes goes to the storage.

Only this machine may be cut off from the storage, so a step does not wait for it for ever: for a lease while
it has nothing to lose, and for --max-outage-seconds with work in hand.
"""

from __future__ import annotations

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from framescale.cluster import checkpoints
from framescale.errors import FramescaleError, Reason
from framescale.server.fleet import files, steps
from framescale.server.fleet.files import StoredFile
from framescale.server.fleet.jobs import FleetJobs
from framescale.server.fleet.steps import Step
from framescale.server.fleet.storage import BLOCK_BYTES, Contents, StorageFull
from framescale.server.jobs.async_store import persist, result_lost
from framescale.server.jobs.attempt import Attempt, input_lost
from framescale.server.jobs.courier import Custody, withdrawn
from framescale.server.jobs.records import State, files_in_order
from framescale.server.jobs.setbacks import STARTS, interrupted
from framescale.server.jobs.staging import StagingArea
from framescale.server.logs import log
from framescale.server.workers.pool import WorkerPool
from framescale.server.workers.wire import Task
from framescale.v1.video_pb2 import Progress, VideoResult

_T = TypeVar("_T")
_REPORT_SECONDS, _READERS = 0.5, 4
_LEASES_FOR_ROOM = 2
"""How long a result waits in hand for room. What other jobs have released is swept up after one lease."""


class Work:
    def __init__(self, step: Step, attempt: Attempt, jobs: FleetJobs, pool: WorkerPool) -> None:
        self.step, self._attempt, self._jobs, self._pool = step, attempt, jobs, pool
        self._record = step.record
        self.has_begun_delivery = False
        self._is_settling = False
        """Its own transaction may be what takes the step away."""

    async def run(self) -> None:
        """Raises `withdrawn()` once its job is cancelled or deleted, or its step is given to another."""
        if self.step.starts > STARTS:
            raise interrupted()
        course = {"start": self._start, "piece": self._piece, "join": self._join, "deliver": self._resend}
        async with asyncio.TaskGroup() as group:
            reporting = group.create_task(self._report())
            await course[self.step.kind]()
            reporting.cancel()

    async def _report(self) -> None:
        reported = None
        while True:
            await asyncio.sleep(_REPORT_SECONDS)
            if self._attempt.revocation:
                raise self._attempt.revocation
            is_behind = self.step.kind == "join" and self._record.progress  # A join counts from 0 again.
            progress = None if is_behind or self._attempt.progress is reported else self._attempt.progress
            reported = self._attempt.progress
            is_held = await persist(partial(self._jobs.read, steps.report, self.step, progress))
            if not is_held and not self._is_settling:
                raise withdrawn()

    async def _start(self) -> None:
        await self._attempt.transfers.look_ahead()
        source, size, sha256 = await self._input()
        if self._record.asked.input_url:
            await persist(lambda: self._jobs.write(steps.note_input, self.step, size, sha256))
        folder = self._attempt.new_area().path
        if result := await self._scale(self._attempt.task(source=source, pieces=folder, spread=True)):
            await self._finish(result)
            return
        names, count = await asyncio.to_thread(checkpoints.dealt_files, folder)
        progress = (self._attempt.progress or Progress()).SerializeToString()
        try:
            await self._keep(
                {name: [folder / name] for name in names},
                lambda stored: self._jobs.write(steps.spread, self.step, stored, count, progress),
            )
        except StorageFull:
            await self._keep({}, lambda none: self._jobs.write(steps.spread, self.step, none, 0, b""))
            count = 0
        log("job spread", pieces=count)

    async def _piece(self) -> None:
        area, number = self._folder(), self.step.piece
        await self._fetch(area, await self._files(checkpoints.needs_of(number)))
        await self._scale(self._attempt.task(pieces=area.path, piece=number))
        made = {name: [area.path / name] for name in checkpoints.files_of(number)}
        if not all(path.exists() for (path,) in made.values()):
            made = {}
        progress = self._attempt.progress or Progress()

        def adopt(stored: Sequence[StoredFile]) -> Awaitable[None]:
            return self._jobs.write(steps.keep_piece, self.step, stored, progress)

        try:
            await self._keep(made, adopt)
        except StorageFull:
            await self._keep(made := {}, adopt)
        log("piece finished" if made else "piece left to the join", piece=number, frames=progress.frames)

    async def _join(self) -> None:
        """A piece that is lost, or was never made, is made here."""
        source, size, sha256 = await self._input()
        if sha256 != self._record.input_sha256:
            await persist(lambda: self._jobs.write(steps.discard_pieces, self.step, size, sha256))
            self._record = replace(self._record, progress=b"")
        area = self._folder()
        await self._fetch(area, (e for e in await self._files() if checkpoints.is_for_the_join(e.name)))
        self._attempt.session.counted_frames = Progress.FromString(self._record.progress).total_frames
        began = time.monotonic() - self.step.elapsed_seconds
        result = await self._scale(self._attempt.task(source=source, pieces=area.path))
        assert result
        result.elapsed_seconds = time.monotonic() - began
        await self._finish(result)

    async def _finish(self, result: VideoResult) -> None:
        folder, outcome = self._attempt.staging.path, result.SerializeToString()
        growth, frames = self._attempt.growth(result), self._attempt.session.account(result)
        paths = [folder / each.name for each in files_in_order(result)]
        goes_on = await self._keep_result(paths, outcome, growth)
        log("job scaled", frames=frames, seconds=round(result.elapsed_seconds, 3))
        if goes_on:
            self.step = replace(self.step, failed_tries=0, outage_seconds=0)
            self._is_settling = False
            await self._deliver(outcome, folder)

    async def _keep_result(self, paths: Sequence[Path], outcome: bytes, growth: int) -> bool:
        """Store the result, and return whether to deliver it. In a full storage its pieces give way."""
        deadline = time.monotonic() + _LEASES_FOR_ROOM * self.step.settings.lease_seconds
        while True:
            try:
                return await self._keep(
                    {files.RESULT: paths},
                    lambda stored: self._jobs.write(steps.keep_result, self.step, stored, outcome, growth),
                )
            except StorageFull:
                room = await self._jobs.storage.room()
                if room and self._attempt.output_bytes + self._record.stored_input_bytes > room.total_bytes:
                    sentence = "The job's input and result are larger than the fleet's whole storage."
                    raise FramescaleError(sentence, Reason.QUOTA_EXCEEDED) from None
                if time.monotonic() > deadline:
                    raise
            await persist(lambda: self._jobs.write(steps.release_pieces, self.step))
            await asyncio.sleep(self.step.settings.lease_seconds / 4)

    async def _resend(self) -> None:
        """The result that another try has kept."""
        self._pool.release(self._attempt.session)
        area, result = self._folder(), VideoResult.FromString(self._record.outcome)
        stored = await self._files([files.RESULT])
        cuts = [(area.path / each.name, each.size) for each in files_in_order(result)]
        if not (stored and await self._download(area, stored[0], cuts)):
            raise result_lost()
        await self._deliver(self._record.outcome, area.path)

    async def _deliver(self, outcome: bytes, folder: Path) -> None:
        async def check() -> None:
            if not await persist(lambda: self._jobs.read(steps.is_held, self.step)):
                raise withdrawn()

        def may_undo() -> Awaitable[bool]:
            return self._jobs.read(steps.is_last_deliverer, self.step)

        self.has_begun_delivery = True
        if not await persist(lambda: self._jobs.write(steps.begin_delivery, self.step)):
            raise withdrawn()
        custody = Custody(self.step.kind == "deliver", check, may_undo)
        outcome = await self._attempt.deliver(outcome, folder, custody)
        self._is_settling = True
        await persist(lambda: self._jobs.write(steps.end, self.step, State.SUCCEEDED, outcome))
        log("job delivered")

    async def _scale(self, task: Task) -> VideoResult | None:
        await self._pool.assign(self._attempt.session, task)
        result = await self._attempt.collect()
        self._pool.release(self._attempt.session)
        return result

    async def _input(self) -> tuple[Path, int, str]:
        """With its size and SHA-256."""
        if self._record.asked.input_url:
            fetched = await self._attempt.fetch_input()
            self.step = replace(self.step, outage_seconds=0)
            return fetched
        await self._fetch(area := self._folder(), await self._files([files.INPUT]))
        if not (source := area.path / files.INPUT).exists():
            raise input_lost()
        return source, self._record.input_bytes, self._record.input_sha256

    def _folder(self) -> StagingArea:
        (area := self._attempt.new_area()).path.mkdir(mode=0o700)
        return area

    async def _files(self, names: Sequence[str] | None = None) -> list[StoredFile]:
        return await persist(lambda: self._jobs.read(files.of_job, self._record.id, names))

    async def _fetch(self, area: StagingArea, wanted: Iterable[StoredFile]) -> None:
        """Download each file under its name. One that is lost or damaged is left out."""

        async def fetch_some() -> None:
            for file in remaining:
                if not await self._download(area, file, [(area.path / file.name, file.size)]):
                    (area.path / file.name).unlink(missing_ok=True)

        remaining = iter(wanted)
        async with asyncio.TaskGroup() as group:
            for _ in range(_READERS):
                group.create_task(fetch_some())

    async def _download(self, area: StagingArea, file: StoredFile, cuts: Iterable[tuple[Path, int]]) -> bool:
        """Into files of these sizes, one after another. Returns whether it was whole."""
        digest, start = hashlib.sha256(), file.start
        for path, size in cuts:
            await area.append(path, b"")
            for offset in range(0, size, BLOCK_BYTES):
                read = partial(
                    self._jobs.read_object, file.key, start + offset, min(BLOCK_BYTES, size - offset)
                )
                if (block := await persist(read, seconds=self.step.settings.lease_seconds)) is None:
                    return False
                await asyncio.to_thread(digest.update, block)
                await area.append(path, block)
            start += size
        return digest.hexdigest() == file.sha256

    async def _keep(self, contents: Contents, adopt: Callable[[Sequence[StoredFile]], Awaitable[_T]]) -> _T:
        async def try_once() -> _T:
            async with self._jobs.written(contents) as stored:
                self._is_settling = True
                try:
                    return await adopt(stored)
                except BaseException:
                    self._is_settling = False
                    raise

        return await persist(try_once, own_disk=False, seconds=self.step.settings.max_outage_seconds)
