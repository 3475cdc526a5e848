"""One variant of HTTP Live Streaming: a rendition cut at its key frames, with the tracks that it carries."""

from __future__ import annotations

import math
from array import array
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import av
import numpy as np
from av.stream import Disposition

from framescale.media.model.frame_rate import peak_rate
from framescale.media.output import codec_strings
from framescale.media.output.destinations import Destination, OutputBytes, Send
from framescale.media.output.movie_header import MovieHeader
from framescale.media.output.playlists import Alternative, MediaPlaylist, Variant
from framescale.media.output.segmenter import Segmenter, seconds
from framescale.media.output.silence import MAX_SKEW
from framescale.media.output.video_encoder import KeySchedule
from framescale.media.output.webvtt import SubtitleSegmenter
from framescale.media.plan import CAPTIONS, Rendition

_VIDEO_RANGES = {"smpte2084": "PQ", "arib-std-b67": "HLG"}
_ROLES = {
    Disposition.visual_impaired: "public.accessibility.describes-video",
    Disposition.hearing_impaired: "public.accessibility.describes-music-and-sound",
}


class HlsVariant(Destination):
    def __init__(
        self, rendition: Rendition, send: Send, on_segment: Callable[[HlsVariant, Variant], None]
    ) -> None:
        """`on_segment` hears of the last segment, and if it is live, of every one."""
        super().__init__()
        self.rendition, self._on_segment = rendition, on_segment
        self.written = OutputBytes(rendition.index, send)
        self.container = av.open("-", "w", format="null")  # It only describes the streams.
        self._keys = KeySchedule(rendition.segment_seconds or rendition.key_interval)
        self._times = array("d")
        self._cuts: deque[float] = deque()
        self._audio_ends: dict[int, float] = {}
        self._segmenters: dict[int, Segmenter] = {}
        self._subtitles: dict[int, SubtitleSegmenter] = {}

    def start(self) -> None:
        super().start()
        rendition, streams = self.rendition, self.container.streams
        self._video, self._audio = streams.video[0], list(streams.audio)
        stem = f"{rendition.job.hls_name}_{rendition.index}"
        put = partial(self.written.put_part, whole=rendition.is_live)
        self._own_audio = [] if rendition.audio_apart else self._audio
        own = [self._video, *self._own_audio]
        self._main = Segmenter(stem, rendition.packaging, own, put, self.header)
        self._segmenters = dict.fromkeys((each.index for each in own), self._main)
        self._audio_ends = dict.fromkeys((each.index for each in self._audio), 0.0)
        for number, stream in enumerate(self._audio if rendition.audio_apart else ()):
            self._segmenters[stream.index] = Segmenter(
                f"{stem}_audio{number}", rendition.packaging, [stream], put, MovieHeader()
            )
        for number, text in enumerate(streams.subtitles):
            self._subtitles[text.index] = SubtitleSegmenter(
                f"{stem}_subtitles{number}", put, rendition.is_live
            )

    def write(self, packet: av.Packet[Any]) -> None:
        index, time = packet.stream_index, seconds(packet, packet.pts)
        if index in self._subtitles:
            self._subtitles[index].add(packet)
            return
        self._segmenters[index].add(packet)
        if index in self._audio_ends:
            self._audio_ends[index] = time
        else:
            self._times.append(time)
            if packet.is_keyframe and self._keys.is_due(time - self._times[0]) and len(self._times) > 1:
                self._cuts.append(time)
        audio_end = max(min(self._audio_ends.values(), default=math.inf), time - 2 * MAX_SKEW)
        while self._cuts and self._cuts[0] <= audio_end:
            self._cut(self._cuts.popleft())

    def finish(self) -> None:
        for time in (*self._cuts, math.inf):
            self._cut(time)

    def playlists(self) -> list[MediaPlaylist]:
        """Those that have a segment."""
        segmenters: list[Any] = [*dict.fromkeys(self._segmenters.values()), *self._subtitles.values()]
        return [each.playlist for each in segmenters if each.playlist.segments]

    def _variant(self, *, ended: bool) -> Variant:
        """With only the audio and subtitles that it carries itself."""
        target, rate = self.rendition.target, self.rendition.rates.peak
        if ended and len(times := np.unique(self._times)) > 1:
            rate = peak_rate(times, rate)
        apart = (each for each in self._audio if self._segmenters[each.index] is not self._main)
        return Variant(
            playlist=self._main.playlist,
            codecs=(
                codec_strings.video_codec(self._video, self._main.init),
                *map(codec_strings.audio_codec, self._own_audio),
            ),
            size=target.size,
            frame_rate=rate,
            video_range=_VIDEO_RANGES.get(target.color.transfer),
            has_captions=CAPTIONS in self.rendition.side_data,
            audio=tuple(
                _alternative(
                    each,
                    playlist,
                    codec=codec_strings.audio_codec(each),
                    channels=each.codec_context.channels,
                )
                for each in apart
                if (playlist := self._segmenters[each.index].playlist).segments
            ),
            subtitles=tuple(
                _alternative(each, self._subtitles[each.index].playlist, forced=_is(each, Disposition.forced))
                for each in self.container.streams.subtitles
            ),
        )

    def _cut(self, time: float) -> None:
        spans = {each: each.cut(time) for each in dict.fromkeys(self._segmenters.values())}
        if span := spans[self._main]:
            for each in self._subtitles.values():
                each.cut(span, last=time == math.inf)
        if self.rendition.is_live or time == math.inf:
            self._on_segment(self, self._variant(ended=time == math.inf))


def _alternative(stream: Any, playlist: MediaPlaylist, **others: Any) -> Alternative:
    language, default = stream.metadata.get("language", ""), _is(stream, Disposition.default)
    roles = tuple(role for flag, role in _ROLES.items() if _is(stream, flag))
    return Alternative(
        playlist=playlist,
        language=language,
        title=stream.metadata.get("title") or stream.metadata.get("name", ""),
        default=default,
        characteristics=roles,
        is_commentary=_is(stream, Disposition.comment),
        **others,
    )


def _is(stream: Any, disposition: Disposition) -> bool:
    return bool(stream.disposition & disposition)
