"""A job's input from its URL, and its result to its URLs. Worker processes never see either.

A result is kept before it is delivered, so every try at delivering sends the same bytes. A try can therefore
take a file that is there already, and is the same, for its own, and a late one spoils nothing.
"""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import io
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from framescale.errors import FramescaleError, Reason, named
from framescale.server.jobs.folder import result_name
from framescale.server.jobs.records import Record
from framescale.server.jobs.staging import StagingArea
from framescale.server.settings import Settings
from framescale.server.threads import detached
from framescale.storage import RemoteFile, open_url
from framescale.storage.web_client import WebClient
from framescale.targets import Target, fit_to_targets, targets_for, with_rungs
from framescale.v1 import spec_pb2, video_pb2

_T = TypeVar("_T")
_BLOCK_BYTES = 4 << 20


def fit_spec(spec: spec_pb2.VideoSpec, urls: Sequence[str]) -> None:
    """Gives it the formats and names that its output URLs imply, or raises why they do not suit it."""
    fit_to_targets(spec, _targets(spec, urls), streamed=False)


class Transfers:
    """Of one try at one job."""

    def __init__(self, record: Record, settings: Settings) -> None:
        self._record, self._settings, self._allowlist = record, settings, settings.allowlist
        self._created: list[RemoteFile] = []

    async def fetch_input(self, area: StagingArea) -> tuple[int, str]:
        """Returns its size and SHA-256."""
        url, limit = self._record.asked.input_url, self._settings.max_upload_bytes
        self._allowlist.check(url, "The input URL")
        size, digest = 0, hashlib.sha256()

        def read(reader: io.RawIOBase) -> bytes:
            digest.update(data := reader.read(_BLOCK_BYTES) or b"")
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
                await self._timed(place.path, partial(place.look_ahead, self._record.asked.overwrite))

    async def deliver(self, outcome: bytes, folder: Path, go_on: Callable[[], Awaitable[object]]) -> None:
        """The result whose files are in `folder`. `go_on` raises if the job is no longer this try's."""
        for place, file in await detached(partial(self._files, video_pb2.VideoResult.FromString(outcome))):
            await go_on()
            with contextlib.closing(WebClient(self._allowlist)) as web:
                path = folder / file
                upload = partial(self._upload, place, path, web)
                await self._timed(place.path, upload, 1 + path.stat().st_size // _BLOCK_BYTES)

    async def undo(self) -> None:
        """Removes what this try has created. No other try may be delivering."""
        with contextlib.suppress(FramescaleError), contextlib.closing(WebClient(self._allowlist)) as web:
            for place in reversed(self._created):
                await self._timed(place.path, partial(place.unpublish, web))

    def _files(self, result: video_pb2.VideoResult) -> list[tuple[RemoteFile, str]]:
        """Each place with its file's name. A playlist comes after all that it names."""
        spec = spec_pb2.VideoSpec.FromString(self._record.spec)
        targets = with_rungs(_targets(spec, self._record.asked.output_urls), result.outputs)
        parts, own = [], []
        for index, (target, output) in enumerate(zip(targets, result.outputs, strict=True)):
            for name in [each.name for each in output.parts] or [""] * bool(output.size_bytes):
                if name and target.parts:
                    parts.append((self._checked(target.parts(name)), result_name(index, name)))
                else:
                    own.append((self._checked(target.place), result_name(index, name)))
        return parts + own

    def _upload(self, place: RemoteFile, path: Path, web: WebClient) -> None:
        overwrite = self._record.asked.overwrite
        try:
            place.upload(path, overwrite, web)
        except FramescaleError as error:
            if error.reason != Reason.OUTPUT_EXISTS or not _holds(place.path, path, web):
                raise
        else:
            if not overwrite:
                self._created.append(place)

    def _checked(self, place: object) -> RemoteFile:
        assert isinstance(place, RemoteFile)
        self._allowlist.check(place.path, "An output URL")
        return place

    async def _timed(self, url: str, work: Callable[[], _T], blocks: int = 1) -> _T:
        try:
            async with asyncio.timeout(blocks * self._settings.max_stall_seconds):
                return await detached(work)
        except TimeoutError:
            is_input = url == self._record.asked.input_url
            reason = Reason.INPUT_UNREADABLE if is_input else Reason.OUTPUT_UNWRITABLE
            message = f"The server of {named(url)} is too slow."
            raise FramescaleError(message, reason, limit="max_stall_seconds", transient=True) from None


def _targets(spec: spec_pb2.VideoSpec, urls: Sequence[str]) -> tuple[Target, ...]:
    return targets_for(list(urls) * (len(spec.outputs) // len(urls)), spec)


def _holds(url: str, path: Path, web: WebClient) -> bool:
    """A URL that may only be written cannot tell."""
    try:
        with open_url(url, web) as theirs, path.open("rb") as ours:
            while data := theirs.read(_BLOCK_BYTES):
                if data != ours.read(len(data)):
                    return False
            return not ours.read(1)
    except FramescaleError as error:
        if error.transient:
            raise
        return False
