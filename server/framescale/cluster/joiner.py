"""One output made of its pieces and of the input's other tracks, which are handled once, here."""

from __future__ import annotations

import math
import re
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from framescale.cluster.packet_data import PacketData, unpack
from framescale.cluster.pieces import Unsplittable
from framescale.cluster.spool import Spool
from framescale.cluster.worker import EncodedPiece
from framescale.media import MAX_CHUNK_BYTES, Chunk, Limits, OutputResult
from framescale.media.input.video_source import VideoSource
from framescale.media.libav.packets import TrackPacket
from framescale.media.model.context import Warnings
from framescale.media.model.errors import writing_to_disk
from framescale.media.output.destinations import Destination, open_destination
from framescale.media.output.encoder_pass import ends_in_order
from framescale.media.output.hls import HlsVariant, write_playlists
from framescale.media.output.muxer import ByteBudget, Muxer, abandon
from framescale.media.output.video_encoder import VideoEncoder
from framescale.media.pipeline import output_result
from framescale.media.plan.renditions import Rendition

_HEVC_PREFIX_SEI = 39


class Joiner:
    """Whatever it opens, `stack` closes. Without a `path`, the output comes as chunks."""

    def __init__(
        self,
        rendition: Rendition,
        path: Path | None,
        reader: VideoSource,
        warnings: Warnings,
        stack: ExitStack,
    ) -> None:
        self._rendition, self._time_base = rendition, reader.time_base
        self._chunks: deque[Chunk] = deque()
        self._draft: Path | None = None
        self.destination: Destination
        closing = stack.enter_context(ExitStack())  # After a failed file is removed, so that none is copied.
        with writing_to_disk("The output"):
            self._spool = Spool(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
            if rendition.format == "hls":
                self.destination = HlsVariant(rendition, self._chunks.append)
            else:
                if path is None and not rendition.streamed:  # It would arrive all at once, in memory.
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="framescale-"))
                    path = self._draft = Path(folder, "output")
                self.destination = open_destination(rendition, path, self._chunks.append, None, stack)
        closing.callback(abandon, self.destination)
        # It is given no frame: it only describes the stream, as it does on a single machine.
        self._encoder = VideoEncoder(self.destination.container, rendition, warnings, 1)
        self._muxer = Muxer(
            self.destination, self._encoder.stream, rendition, reader, warnings, ByteBudget(Limits())
        )
        self._video = self._spool.packets(ends_in_order(rendition))
        self._next: PacketData | None = None

    def add(self, number: int, piece: EncodedPiece) -> None:
        codec, ours = self._rendition.target.codec, self._encoder.stream.codec_context.extradata or b""
        if _parameters(codec, piece.extradata) != _parameters(codec, ours):
            raise Unsplittable("the workers' encoders differ from this machine's")
        self._spool.add(number, piece)

    def write_until(self, time: float) -> Iterator[Chunk]:
        while packet := self._next or next(self._video, None):
            if (packet.dts or 0) * self._time_base > time:
                self._next = packet
                return
            self._next = None
            self._muxer.write_video([unpack(packet, self._time_base)])
            yield from self.ready()

    def write_parcel(self, parcel: TrackPacket) -> Iterator[Chunk]:
        yield from self.write_until(parcel.time)
        self._muxer.write_parcel(parcel)
        yield from self.ready()

    def finish(self) -> Iterator[Chunk]:
        yield from self.write_until(math.inf)
        self._muxer.finish()
        yield from self.ready()
        if self._draft is not None:
            with self._draft.open("rb") as file:
                for data in iter(partial(file.read, MAX_CHUNK_BYTES), b""):
                    yield Chunk(self._rendition.index, data)

    def ready(self) -> Iterator[Chunk]:
        while self._chunks:
            yield self._chunks.popleft()

    def result(self) -> OutputResult:
        return output_result(self._rendition, self.destination, self._spool.frames, self._spool.duration)


def join(joiners: Sequence[Joiner], parcels: Iterable[TrackPacket]) -> Iterator[Chunk]:
    for parcel in parcels:
        for joiner in joiners:
            yield from joiner.write_parcel(parcel)
    for joiner in joiners:
        yield from joiner.finish()
    write_playlists([joiner.destination for joiner in joiners])
    for joiner in joiners:
        yield from joiner.ready()


def _parameters(codec: str, extradata: bytes) -> list[bytes]:
    """What a decoder takes from a stream's header. x265 adds a note that names the CPU and its threads."""
    if codec != "hevc":
        return [extradata]
    units = re.split(b"\0*\0\0\1", extradata)
    return [unit for unit in units if unit and unit[0] >> 1 != _HEVC_PREFIX_SEI]
