"""HTTP Live Streaming: each rendition is cut at its key frames, and a master playlist names them all."""

from __future__ import annotations

import math
from array import array
from collections import deque
from collections.abc import Sequence
from typing import Any

import av
import numpy as np
from av.stream import Disposition

from framescale.media.model.frame_rate import peak_rate
from framescale.media.output import codec_strings, playlists
from framescale.media.output.destinations import Destination, OutputBytes, Send
from framescale.media.output.playlists import AudioRendition, MediaPlaylist, Variant
from framescale.media.output.segmenter import Segmenter, seconds
from framescale.media.output.silence import MAX_SKEW
from framescale.media.output.video_encoder import KeySchedule
from framescale.media.plan import Rendition

_VIDEO_RANGES = {"smpte2084": "PQ", "arib-std-b67": "HLG"}


class HlsVariant(Destination):
    """One rendition. A single audio track shares its segments, and each of several has its own."""

    def __init__(self, rendition: Rendition, send: Send) -> None:
        self.rendition = rendition
        self.written = OutputBytes(rendition.index, send)
        self.container = av.open("-", "w", format="null")  # It only describes the streams.
        self._keys = KeySchedule(rendition.key_interval)
        self._times = array("d")
        self._cuts: deque[float] = deque()
        self._audio_ends: dict[int, float] = {}
        self._segmenters: dict[int, Segmenter] = {}
        self.audio: tuple[AudioRendition, ...] = ()

    def start(self) -> None:
        super().start()
        rendition = self.rendition
        self._streams = video, *audio = list(self.container.streams)
        stem = f"{rendition.job.hls_name}_{rendition.index}"
        own = [video] if len(audio) > 1 else self._streams
        self._main = Segmenter(stem, rendition.packaging, own, self.written)
        self._segmenters = dict.fromkeys((each.index for each in self._streams), self._main)
        self._audio_ends = dict.fromkeys((each.index for each in audio), 0.0)
        if len(audio) > 1:
            for number, stream in enumerate(audio):
                segmenter = Segmenter(f"{stem}_audio{number}", rendition.packaging, [stream], self.written)
                self._segmenters[stream.index] = segmenter

    def write(self, packet: av.Packet[Any]) -> None:
        index, time = packet.stream.index, seconds(packet, packet.pts)
        self._segmenters[index].add(packet)
        if index in self._audio_ends:
            self._audio_ends[index] = time
        else:
            self._times.append(time)
            if packet.is_keyframe and self._keys.is_due(time - self._times[0]) and len(self._times) > 1:
                self._cuts.append(time)
                self.audio_needed_until = time
        audio_end = max(min(self._audio_ends.values(), default=math.inf), time - 2 * MAX_SKEW)
        while self._cuts and self._cuts[0] <= audio_end:
            self._cut(self._cuts.popleft())

    def finish(self) -> None:
        for time in (*self._cuts, math.inf):
            self._cut(time)
        streams: list[Any] = self._streams
        own = [each for each in streams[1:] if self._segmenters[each.index] is self._main]
        self._codecs = (
            codec_strings.video_codec(streams[0], self._main.init),
            *map(codec_strings.audio_codec, own),
        )
        self.audio = tuple(
            AudioRendition(
                playlist=self._segmenters[each.index].playlist,
                codec=codec_strings.audio_codec(each),
                language=each.metadata.get("language", ""),
                channels=each.codec_context.channels,
                default=bool(each.disposition & Disposition.default),
            )
            for each in streams[1:]
            if not own and self._segmenters[each.index].playlist.segments
        )

    def playlists(self) -> list[MediaPlaylist]:
        return [self._main.playlist, *(each.playlist for each in self.audio)]

    def variant(self, audio: tuple[AudioRendition, ...]) -> Variant:
        target, rates = self.rendition.target, self.rendition.rates
        times = np.unique(self._times)
        return Variant(
            playlist=self._main.playlist,
            codecs=self._codecs,
            size=target.size,
            frame_rate=peak_rate(times, rates.peak) if len(times) > 1 else rates.peak,
            video_range=_VIDEO_RANGES.get(target.color.transfer),
            audio=audio,
        )

    def _cut(self, time: float) -> None:
        for segmenter in dict.fromkeys(self._segmenters.values()):
            segmenter.cut(time)


def write_playlists(destinations: Sequence[Destination]) -> None:
    """Once all of a job's outputs are finished. The master playlist comes last."""
    outputs = {each.rendition.index: each for each in destinations if isinstance(each, HlsVariant)}
    target = playlists.target_duration(playlist for each in outputs.values() for playlist in each.playlists())
    variants = []
    for each in outputs.values():
        for playlist in each.playlists():
            each.written.put_part(playlist.name, playlist.text(target).encode())
        variants.append(each.variant(outputs[each.rendition.audio_from].audio))
    next(iter(outputs.values())).written.put_part("", playlists.master_text(variants, target).encode())
