"""Where the bytes of an output go: into the caller's file, or out as chunks."""

from __future__ import annotations

import hashlib
import math
import os
import stat
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import av
from av.container import OutputContainer

from framescale.media.model.context import JobContext
from framescale.media.model.events import MAX_CHUNK_BYTES, Chunk, Part
from framescale.media.output import mpegts
from framescale.media.plan import Rendition
from framescale.storage import remove

Send = Callable[[Chunk], None]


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
    """An audio track that ends before this time is padded with silence."""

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
        options, muxer = _with_tags(rendition, rendition.container.saved_options), rendition.container.muxer
        self.container = av.open(f"file:{path.absolute()}", "w", format=muxer, container_options=options)

    def finish(self) -> None:
        self.container.close()
        with self._path.open("rb") as file:
            while data := file.read(MAX_CHUNK_BYTES):
                self.written.put(data)


class _Collector(list[bytes]):
    """What the muxer writes to. It cannot fail or block, so no exception has to pass through FFmpeg."""

    write = list.append


class StreamedFile(Destination):
    """An output whose bytes are final as soon as they are written."""

    def __init__(
        self, rendition: Rendition, written: OutputBytes, save: Callable[[bytes], object] | None
    ) -> None:
        self.written, self._save = written, save
        self._collector = _Collector()
        self._is_transport = rendition.container.packet_bytes > 0
        has_arrival_times = rendition.container.packet_bytes > mpegts.PACKET_BYTES
        self._arrivals = mpegts.ArrivalTimes() if has_arrival_times else None
        muxer, options = rendition.container.muxer, _streaming_options(rendition)
        self.container = av.open(self._collector, "w", muxer, container_options=options, buffer_size=1 << 18)

    def write(self, packet: av.Packet[Any]) -> None:
        super().write(packet)
        self._flush()

    def finish(self) -> None:
        self.container.close()
        self._flush()
        if self._is_transport and (padding := mpegts.padding(self.written.bytes)):
            self._collector.append(padding)
            self._flush()

    def _flush(self) -> None:
        if data := b"".join(self._collector):
            self._collector.clear()
            if self._arrivals:
                data = self._arrivals.stamped(data)
            if self._save:
                self._save(data)
            self.written.put(data)


def _with_tags(rendition: Rendition, options: Mapping[str, str]) -> dict[str, str]:
    if rendition.has_camera_tags and "movflags" in options:
        return {**options, "movflags": options["movflags"] + "+use_metadata_tags"}
    return dict(options)


def _streaming_options(rendition: Rendition) -> dict[str, str]:
    container, eager = rendition.container, rendition.job.low_latency
    options = {}
    if rendition.streamed:
        # How long video waits for a stream that has fallen silent, such as subtitles.
        options = {"flush_packets": "1", "max_interleave_delta": "1" if eager else "3000000"}
    rates = ({each.rate for each in track.formats} for track in rendition.source_tracks)
    if container.packet_bytes and any(len(each) > 1 for each in rates):
        options["pes_payload_size"] = "0"  # FFmpeg times all the frames of a PES packet by the first rate.
    own = container.low_latency_options if eager else container.streamed_options
    return options | _with_tags(rendition, own)


def open_destination(rendition: Rendition, path: Path | None, send: Send, context: JobContext) -> Destination:
    """With a `path` there are no chunks, and the file is removed if the job fails."""
    flows = rendition.streamed or rendition.target.spec.flows
    if path is None:
        if flows:
            return StreamedFile(rendition, OutputBytes(rendition.index, send), None)
        folder = context.enter_context(tempfile.TemporaryDirectory(prefix="framescale-", dir=context.scratch))
        return SavedFile(rendition, Path(folder, "output"), send)
    file = context.enter_context(path.open("wb", buffering=0))
    regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    if regular:
        context.push(lambda failure, *_: remove(path) if failure else None)
    if regular and not flows:
        return SavedFile(rendition, path, None)

    def save(data: bytes) -> None:
        while data:
            data = data[file.write(data) :]

    return StreamedFile(rendition, OutputBytes(rendition.index, None), save)
