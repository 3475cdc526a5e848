"""Where the bytes of an output go: into the caller's file, or out as chunks."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import stat
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import av
from av.container import OutputContainer

from framescale.media.input.byte_stream import Folder
from framescale.media.model.events import MAX_CHUNK_BYTES, Chunk, Part
from framescale.media.output import mpegts
from framescale.media.plan.renditions import Rendition

Send = Callable[[Chunk], None]

_FRAGMENTED = "empty_moov+delay_moov+default_base_moof"


class OutputBytes:
    """Counts and hashes the bytes of one output, and sends them on if there is anyone to take them."""

    def __init__(self, output: int, send: Send | None) -> None:
        self._output, self._send = output, send
        self._hash = hashlib.sha256()
        self.bytes = 0
        self.parts: list[Part] = []

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest()

    def put(self, data: bytes, part: str = "") -> None:
        self._hash.update(data)
        self.bytes += len(data)
        if self._send:
            for start in range(0, len(data), MAX_CHUNK_BYTES):
                self._send(Chunk(self._output, data[start : start + MAX_CHUNK_BYTES], part))

    def put_part(self, name: str, data: bytes) -> None:
        self.put(data, name)
        self.parts.append(Part(name, len(data), hashlib.sha256(data).hexdigest()))


class Destination(ABC):
    """Streams are added to `container`. Then come `start`, the packets in order, and `finish`."""

    container: OutputContainer
    written: OutputBytes
    audio_needed_until = -math.inf
    """Audio that has ended by this time has to go on as silence."""

    def start(self) -> None:
        self.container.start_encoding()

    def write(self, packet: av.Packet[Any]) -> None:
        self.container.mux_one(packet)

    @abstractmethod
    def finish(self) -> None:
        """Hand on whatever is left."""


class SavedFile(Destination):
    """A file that the muxer goes back over, to put its index in front."""

    def __init__(self, rendition: Rendition, path: Path, send: Send | None) -> None:
        self._path = path
        self.written = OutputBytes(rendition.index, send)
        options = _movie_options(rendition, "faststart") if rendition.format in ("mp4", "mov") else {}
        muxer = rendition.muxer
        self.container = av.open(f"file:{path.absolute()}", "w", format=muxer, container_options=options)

    def finish(self) -> None:
        self.container.close()
        with self._path.open("rb") as file:
            while data := file.read(MAX_CHUNK_BYTES):
                self.written.put(data)


class _Collector:
    """What the muxer writes to. It cannot fail or block, so no exception has to pass through FFmpeg."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def write(self, data: bytes) -> None:
        self.pieces.append(data)


class StreamedFile(Destination):
    """ByteStream that are final as soon as they are written."""

    def __init__(
        self, rendition: Rendition, written: OutputBytes, save: Callable[[bytes], object] | None
    ) -> None:
        self.written, self._save = written, save
        self._collector = _Collector()
        self._is_transport = rendition.muxer == "mpegts"
        self._arrivals = mpegts.ArrivalTimes() if rendition.format == "m2ts" else None
        self.container = av.open(
            self._collector,
            "w",
            format=rendition.muxer,
            container_options=_flowing_options(rendition),
            buffer_size=1 << 18,
        )

    def write(self, packet: av.Packet[Any]) -> None:
        super().write(packet)
        self._flush()

    def finish(self) -> None:
        self.container.close()
        self._flush()
        if self._is_transport and (padding := mpegts.padding(self.written.bytes)):
            self._collector.write(padding)
            self._flush()

    def _flush(self) -> None:
        if self._collector.pieces:
            data, self._collector.pieces = b"".join(self._collector.pieces), []
            if self._arrivals:
                data = self._arrivals.stamped(data)
            if self._save:
                self._save(data)
            self.written.put(data)


def _movie_options(rendition: Rendition, flags: str) -> dict[str, str]:
    return {"movflags": flags + "+use_metadata_tags" * rendition.has_camera_tags}


def _flowing_options(rendition: Rendition) -> dict[str, str]:
    eager = rendition.job.low_latency
    options = {}
    if rendition.streamed:
        # How long video waits for a stream that has fallen silent, such as subtitles.
        options = {"flush_packets": "1", "max_interleave_delta": "1" if eager else "3000000"}
    if rendition.format in ("mp4", "mov"):
        # Before it writes a fragment, the muxer looks at the packets that wait their turn, and misreads some.
        # So none is left waiting, and `frag_every_frame`, which looks too far ahead, is not used.
        options |= _movie_options(rendition, _FRAGMENTED + "+frag_keyframe" * (not eager))
        options |= {"max_interleave_delta": "1", "frag_duration": "1" if eager else "0"}
    elif rendition.format in ("mkv", "webm"):
        options["cluster_time_limit"] = "0" if eager else "1000"
    elif rendition.muxer == "mpegts" and eager:
        options |= {"pes_payload_size": "0", "omit_video_pes_length": "0"}
    elif rendition.muxer == "mpegts":
        options |= mpegts.DELAY_OPTION
        if rendition.audio_changes_rate:  # FFmpeg times the packets that share a timestamp by the first rate.
            options["pes_payload_size"] = "0"
    elif rendition.format == "y4m":
        options["strict"] = "unofficial"  # More than 8 bits are an extension.
    return options


def open_destination(
    rendition: Rendition, path: Path | None, send: Send, scratch: Folder, stack: ExitStack
) -> Destination:
    """With a `path` there are no chunks. `stack` removes that file if it unwinds with an exception."""
    flows = rendition.streamed or rendition.target.spec.flows
    if path is None:
        if flows:
            return StreamedFile(rendition, OutputBytes(rendition.index, send), None)
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="framescale-", dir=scratch))
        return SavedFile(rendition, Path(folder, "output"), send)
    file = stack.enter_context(path.open("wb", buffering=0))
    regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    if regular:
        stack.push(lambda failure, *_: _remove(path) if failure else None)
    if regular and not flows:
        return SavedFile(rendition, path, None)

    def save(data: bytes) -> None:
        while data:
            data = data[file.write(data) :]

    return StreamedFile(rendition, OutputBytes(rendition.index, None), save)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
