"""The text of WebVTT, and subtitles as the segments of an HLS media playlist."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import av

from framescale.media.output.playlists import MediaPlaylist, Segment
from framescale.media.output.segmenter import START, seconds

_TIMESTAMP_MAP = f"X-TIMESTAMP-MAP=MPEGTS:{round(START * 90000)},LOCAL:00:00:00.000\n"
_MAX_HELD_BYTES = 16 << 20


class Cue(NamedTuple):
    start: float
    end: float
    text: str


def webvtt(cues: Iterable[Cue], header: str = "") -> bytes:
    blocks = (f"\n{_timestamp(cue.start)} --> {_timestamp(cue.end)}\n{cue.text}\n" for cue in cues)
    return f"WEBVTT\n{header}{''.join(blocks)}".encode()


def _timestamp(time: float) -> str:
    minutes, milliseconds = divmod(round(1000 * time), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


class SubtitleSegmenter:
    """Its segments are as long as the video's, and each has every cue that shows during it."""

    def __init__(self, stem: str, put: Callable[[str, bytes], None], live: bool) -> None:
        """Unless it is `live`, segments wait for the end, as a file may store its cues late."""
        self._stem, self._put, self._live = stem, put, live
        self._cues: list[Cue] = []
        self._spans: list[tuple[float, float]] = []
        self._held_bytes = 0
        self.playlist = MediaPlaylist(f"{stem}.m3u8")

    def add(self, packet: av.Packet[Any]) -> None:
        start = seconds(packet, packet.pts)
        if text := bytes(packet).decode():
            self._cues.append(Cue(start, start + max(seconds(packet, packet.duration), 0.001), text))
            self._held_bytes += packet.size + 256

    def cut(self, span: tuple[float, float], *, last: bool) -> None:
        self._spans.append(span)
        if not (self._live or last or self._held_bytes > _MAX_HELD_BYTES):
            return
        for start, end in self._spans:
            is_last = last and (start, end) == span
            data = webvtt((cue for cue in self._cues if cue.start < end or is_last), _TIMESTAMP_MAP)
            name = f"{self._stem}_{self.playlist.count:05}.vtt"
            self._put(name, data)
            self.playlist.segments.append(Segment(name, max(end - start, 0.001), len(data)))
            self._cues = [cue for cue in self._cues if cue.end > end]
        self._spans, self._held_bytes = [], 0
