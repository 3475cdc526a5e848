"""The segments of one HLS media playlist. Each is muxed on its own, and none touches the disk."""

from __future__ import annotations

import io
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import av
from av.stream import Stream

from framescale.catalog.containers import TS_DELAY, Container
from framescale.media.bitstream import boxes
from framescale.media.libav import compat
from framescale.media.output import mpegts
from framescale.media.output.movie_header import MovieHeader
from framescale.media.output.playlists import MediaPlaylist, Segment

START = 2 * TS_DELAY
"""The timestamp at which every playlist begins, so that reordering and priming need none below zero."""


def seconds(packet: av.Packet[Any], ticks: int | None) -> float:
    unit = packet.time_base
    return (ticks or 0) * unit.numerator / unit.denominator


def _edge(of_video: float, of_all: float) -> float:
    """A playlist's start or end: the video's, unless audio overhangs it by more than a packet or so."""
    return of_video if abs(of_all - of_video) < 0.05 else of_all


class Segmenter:
    def __init__(
        self,
        stem: str,
        container: Container,
        streams: Sequence[Stream],
        put: Callable[[str, bytes], None],
        header: MovieHeader,
    ) -> None:
        """`streams` describe the tracks, and the first of them times the segments. `put` takes each file."""
        self._stem, self._container, self._streams, self._put = stem, container, streams, put
        self._queues: dict[int, deque[av.Packet[Any]]] = {stream.index: deque() for stream in streams}
        self._continuity, self._header = mpegts.Continuity(), header
        self._start: float | None = None
        self.playlist = MediaPlaylist(f"{stem}.m3u8")
        self.init = b""
        """The header of fragmented MP4."""

    def add(self, packet: av.Packet[Any]) -> None:
        self._queues[packet.stream_index].append(packet)

    def cut(self, time: float) -> tuple[float, float] | None:
        """Write what shows before `time`, which is that of a key frame that has been added, or infinite.

        Returns the start and end of the segment, if there is one.
        """
        leading = self._queues[self._streams[0].index]
        if not leading or seconds(leading[0], leading[0].pts) >= time:
            return None
        tracks = [self._take(queue, time) for queue in self._queues.values()]
        packets = [packet for track in tracks for packet in track]
        shown = [(seconds(each, each.pts), seconds(each, each.duration)) for each in tracks[0]]
        carried = [(seconds(each, each.pts), seconds(each, each.duration)) for each in packets]
        if self._start is None:
            self._start = max(_edge(min(shown)[0], min(carried)[0]), 0)
        ends = (max(map(sum, each)) for each in (shown, carried))
        end = seconds(leading[0], leading[0].pts) if leading else _edge(*ends)
        if leading and self._container.sample_table:  # A fragment lasts until the next is decoded.
            tracks[0][-1].duration = max((leading[0].dts or 0) - (tracks[0][-1].dts or 0), 1)
        data = self._muxed(sorted(packets, key=lambda each: seconds(each, each.dts)))
        name = f"{self._stem}_{self.playlist.count:05}.{self._container.segment_extension}"
        self._put(name, data)
        self.playlist.segments.append(Segment(name, max(end - self._start, 0.001), len(data)))
        start, self._start = self._start, end
        return start, end

    @staticmethod
    def _take(queue: deque[av.Packet[Any]], time: float) -> list[av.Packet[Any]]:
        taken = []
        while queue and (time == math.inf or seconds(queue[0], queue[0].pts) < time):
            taken.append(queue.popleft())
        return taken

    def _muxed(self, packets: Sequence[av.Packet[Any]]) -> bytes:
        options = {"avoid_negative_ts": "disabled", "max_interleave_delta": "1"}
        options |= self._container.segment_options
        if self._container.sample_table:
            options |= {
                "fragment_index": str(self.playlist.count + 1),
                "output_ts_offset": str(START),
            }
        file = io.BytesIO()
        with av.open(file, "w", format=self._container.muxer, container_options=options) as container:
            copies = {}
            for stream in self._streams:
                copy = copies[stream.index] = container.add_mux_stream(compat.codec_name(stream))
                av.BitStreamFilterContext("null", stream, copy)  # It copies all the parameters.
                copy.time_base, copy.disposition = stream.time_base, stream.disposition
                copy.metadata.update(stream.metadata)
            container.start_encoding()
            for packet in packets:
                packet.stream = copies[packet.stream_index]
                container.mux_one(packet)
        data = file.getvalue()
        if self._container.sample_table:
            return self._without_header(data)
        return self._continuity.renumbered(data + mpegts.padding(len(data)))

    def _without_header(self, data: bytes) -> bytes:
        offset = next((at for at, box in boxes.walk(lambda _: data) if box.type == b"moof"), len(data))
        if not self.init:
            self.init = self._header.completed(data[:offset])
            self.playlist.init_name = f"{self._stem}_init.mp4"
            self._put(self.playlist.init_name, self.init)
        return data[offset:]
