"""Where the bytes of an output go: into the caller's file, or out as chunks."""

from __future__ import annotations

import hashlib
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
from framescale.media.output.movie_header import MovieHeader
from framescale.media.plan import Rendition
from framescale.storage import remove

Send = Callable[[Chunk], None]

_INDEX_ENTRY_BYTES = 32


class OutputBytes:
    """Counts and hashes the bytes of one output, and passes them to whatever takes them."""

    def __init__(self, output: int, send: Send | None, save: Callable[[bytes], None] | None = None) -> None:
        self._output, self._send, self._save = output, send, save
        self._hash, self._parts = hashlib.sha256(), dict[str, Part]()
        self._bytes = 0
        self.on_growth: Callable[[int], object] = lambda _total: None
        """A function that hears each new total before the bytes are passed on, and may raise to stop them."""

    @property
    def count(self) -> int:
        return self._bytes

    def summary(self) -> dict[str, Any]:
        """The fields of its result."""
        return {"bytes": self._bytes, "sha256": self._hash.hexdigest(), "parts": tuple(self._parts.values())}

    def put(self, data: bytes, part: str = "", *, whole: bool = False) -> None:
        """With `whole`, this ends a file that may be shown at once."""
        self.on_growth(self._bytes + len(data))
        self._hash.update(data)
        self._bytes += len(data)
        if self._save:
            self._save(data)
        if self._send:
            for start in range(0, len(data), MAX_CHUNK_BYTES):
                end = start + MAX_CHUNK_BYTES
                self._send(Chunk(self._output, data[start:end], part, whole and end >= len(data)))

    def put_part(self, name: str, data: bytes, *, whole: bool = False) -> None:
        """A file in its last version."""
        self.put(data, name, whole=whole)
        self._parts[name] = Part(name, len(data), hashlib.sha256(data).hexdigest())

    def expire(self, name: str) -> None:
        del self._parts[name]
        if self._send:
            self._send(Chunk(self._output, b"", name, expired=True))


class Destination(ABC):
    """Streams are added to `container`. Then come `start`, the packets in order, and `finish`."""

    container: OutputContainer
    written: OutputBytes

    def __init__(self) -> None:
        self.header = MovieHeader()
        """What is to be added to the header that the muxer writes."""

    def start(self) -> None:
        self.header.reserve(self.container.streams[0])
        self.container.start_encoding()

    def write(self, packet: av.Packet[Any]) -> None:
        self.container.mux_one(packet)

    @abstractmethod
    def finish(self) -> None:
        """Hand on whatever is left."""


class SavedFile(Destination):
    """A file that the muxer goes back over, to put its index in front."""

    def __init__(self, rendition: Rendition, path: Path, send: Send | None, context: JobContext) -> None:
        super().__init__()
        self._path, self._context = path, context
        self.written = OutputBytes(rendition.index, send)
        options, muxer = _with_tags(rendition, rendition.container.saved_options), rendition.container.muxer
        self.container = av.open(f"file:{path.absolute()}", "w", format=muxer, container_options=options)

    def write(self, packet: av.Packet[Any]) -> None:
        self._context.use_disk(packet.size + _INDEX_ENTRY_BYTES)
        super().write(packet)

    def finish(self) -> None:
        self.container.close()
        with self._path.open("r+b" if self.header else "rb") as file:
            if self.header:
                self.header.complete_file(file)
                file.seek(0)
            while data := file.read(MAX_CHUNK_BYTES):
                self.written.put(data)


class Collector(list[bytes]):
    """What the muxer writes to. It cannot fail or block, so no exception has to pass through FFmpeg."""

    write = list.append

    def taken(self) -> bytes:
        data = b"".join(self)
        self.clear()
        return data


class StreamedFile(Destination):
    """An output whose bytes are final as soon as they are written."""

    def __init__(self, rendition: Rendition, written: OutputBytes) -> None:
        super().__init__()
        self.written = written
        self._collector = Collector()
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
        if self._is_transport and (padding := mpegts.padding(self.written.count)):
            self._collector.append(padding)
            self._flush()

    def _flush(self) -> None:
        if data := self._collector.taken():
            if self.header and (completed := self.header.completed(data)) != data:
                data, self.header = completed, MovieHeader()
            if self._arrivals:
                data = self._arrivals.stamped(data)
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
            return StreamedFile(rendition, OutputBytes(rendition.index, send))
        folder = context.enter_context(tempfile.TemporaryDirectory(prefix="framescale-", dir=context.scratch))
        return SavedFile(rendition, Path(folder, "output"), send, context)
    written = open_bytes(rendition.index, path, send, context)
    if path.is_file() and not flows:
        return SavedFile(rendition, path, None, context)
    return StreamedFile(rendition, written)


def open_bytes(output: int, path: Path | None, send: Send, context: JobContext) -> OutputBytes:
    """For bytes that are final as they come. `path` is as for `open_destination`."""
    if path is None:
        return OutputBytes(output, send)
    file = context.enter_context(path.open("wb", buffering=0))
    if path.is_file():
        context.push(lambda failure, *_: remove(path) if failure else None)

    def save(data: bytes) -> None:
        context.use_disk(len(data))
        while data:
            data = data[file.write(data) :]

    return OutputBytes(output, None, save)
