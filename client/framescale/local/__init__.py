"""`LocalClient`: the client's methods, run in this process."""

from __future__ import annotations

import io
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if find_spec("framescale.engine") is None:
    raise ModuleNotFoundError(
        "framescale.local needs the full install, and this is the client alone; "
        "run `pip uninstall framescale-client`, then `pip install .` in framescale's folder.",
        name="framescale.engine",
    )

from framescale import media
from framescale.client.base import BaseClient, Events
from framescale.client.cancellation import Scope
from framescale.client.frame_source import FrameSource
from framescale.errors import InvalidOption, OutputError, Reason, error_type, quoted
from framescale.server import embedded, translation
from framescale.storage import Delivery, Source
from framescale.v1.capabilities_pb2 import GetCapabilitiesResponse
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.probe_pb2 import ProbeResponse
from framescale.v1.reading_pb2 import ReadSpec
from framescale.v1.spec_pb2 import VideoSpec

if TYPE_CHECKING:
    from framescale.client.planes import Frame, Tagged
    from framescale.client.reading import ReadEvents

__all__ = ["LocalClient"]


class LocalClient(BaseClient):
    """`Client` without a server or durable jobs. Any number of threads may share it.

    Args:
        threads: how many CPUs each video is planned for; 0 for all that the process may use.
        limits: what each call may use; by default anything.
    """

    def __init__(self, *, threads: int = 0, limits: media.Limits | None = None) -> None:
        if not (isinstance(threads, int) and threads >= 0):
            raise InvalidOption(f"The threads must be a whole number from 0, not {quoted(threads)}.")
        self._threads, self._lifetime = threads, Scope()
        self._resources: dict[str, Any] = {"limits": limits or media.Limits(), "cancel": self._lifetime}

    def capabilities(self) -> GetCapabilitiesResponse:
        """This installation's kernels, formats and codecs."""
        with self._call():
            return embedded.capabilities()

    def check_health(self, *, wait: float = 0.0) -> None:
        """Load the libraries and loops that ordinary video needs, which the first call would otherwise do."""
        with self._call():
            media.warm_up()

    def close(self) -> None:
        """Cancel the calls under way."""
        self._lifetime.cancel()

    def _scale_video(self, spec: VideoSpec, source: Source, delivery: Delivery | None) -> Events:
        with self._call(source):
            files = delivery.lend_files() if delivery else {}
            job, limits = translation.job_spec(spec), self._resources["limits"]
            given = _frames(source, limits) if isinstance(source, FrameSource) else _readable(source)
            with closing(self._run(job, given, files, source.rewindable)) as events:
                yield from map(translation.response, events)

    def _run(
        self, job: media.JobSpec, source: Any, files: Any, finite: bool
    ) -> Generator[media.Event, None, None]:
        return media.run(job, source, threads=self._threads, files=files, finite=finite, **self._resources)

    def _probe(self, spec: VideoSpec | None, source: Source) -> ProbeResponse:
        with self._call(source):
            return embedded.probe(_readable(source), spec, **self._resources)

    def _read_frames(self, spec: ReadSpec, source: Source) -> ReadEvents:
        from framescale.server.frame_reader import read_frames

        with self._call(source):
            readable = _readable(source)
            yield from read_frames(
                spec, readable, finite=source.rewindable, threads=self._threads, **self._resources
            )

    def _scale_frames(
        self, frames: Iterator[Tagged], spec: FrameSpec, first_number: int
    ) -> Generator[Frame, None, None]:
        from framescale.client.planes import answer, unpacked
        from framescale.server.frame_scaler import FrameScaler, converted

        with self._call():
            scaler, converter, made_for = FrameScaler(spec, self._resources["limits"]), None, None
        for number, given in enumerate(frames, first_number):
            frame = unpacked(given, number, scaler.layout)
            height, width = frame.planes[0].shape[:2]
            kind = (width, height), frame.tags
            with self._call():
                if converter is None or kind != made_for:
                    converter, made_for = scaler.converter(scaler.target(*kind, number)), kind
                scaled = converted(converter, frame)
            for plane in scaled.planes:
                plane.flags.writeable = False
            yield answer(scaled, converter.target.pixels.name)

    @contextmanager
    def _call(self, source: Source | None = None) -> Iterator[None]:
        """Raises the exceptions that a server's client would."""
        self._lifetime.check()
        try:
            yield
        except media.MediaError as error:
            self._lifetime.check()
            if isinstance(source, FrameSource) and source.error:
                raise source.error from source.error.__cause__
            reason = error.reason
            if reason is Reason.INPUT_UNREADABLE and source and source.path is None and error.__cause__:
                raise error.__cause__ from None  # It is from the caller's own file.
            own_disk = reason in (Reason.DISK_FULL, Reason.OUTPUT_UNWRITABLE)
            kind = OutputError if own_disk else error_type(reason.kind, reason.status)
            raise kind(str(error), reason, limit=error.limit) from error


class _Chunks:
    """A source as a pipe. It may give more than it is asked for."""

    def __init__(self, source: Source) -> None:
        self._chunks = source.chunks()

    def read(self, _size: int, /) -> bytes:
        return next(self._chunks, b"")


def _frames(source: FrameSource, limits: media.Limits) -> media.RawVideo:
    """They are copied, as the caller may use their memory again."""
    from framescale.server.raw_video import RawInput

    raw = RawInput(source.described(), limits)
    frames = source.frames(raw.layout)
    return raw.of_frames(
        each._replace(planes=tuple(plane.copy() for plane in each.planes)) for each in frames
    )


def _readable(source: Source) -> Any:
    """A regular file goes by its path, so that a cluster job need not copy it to read it twice."""
    if source.path and source.identity:
        return source.path
    direct = isinstance(source.file, io.FileIO) or (source.rewindable and isinstance(source.file, io.IOBase))
    return source.file if direct else _Chunks(source)
