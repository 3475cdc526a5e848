"""Silence in the gaps of an audio track, for outputs whose players cannot cross one."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any

import av

from framescale.media.libav import TrackPacket, compat
from framescale.media.model.context import JobContext
from framescale.media.output.audio_encoder import matching_encoder
from framescale.media.output.channel_joiner import stored_too_late
from framescale.media.output.stream_copy import Packets, TrackWriter, copy_of
from framescale.media.plan import Rendition

MAX_SKEW = 30.0
"""Audio that is further behind the video than this has paused, and is not merely stored later."""

_SHORTEST_GAP, _LONGEST_GAP = 0.05, 7200.0


class GapFiller(TrackWriter):
    """Fills gaps with silence: MP4 cannot state one, and players stall at a fragment without audio."""

    def __init__(self, inner: TrackWriter, index: int, rendition: Rendition, context: JobContext) -> None:
        self._inner, self.stream, self._index = inner, inner.stream, index
        self._limits = context.limits
        # Fragments that do not wait for their audio never let it lag by more than `MAX_SKEW`.
        self._keeps_up = not (rendition.has_edit_list or rendition.awaits_audio)
        self._is_segmented, self._is_fragmented = rendition.container.segmented, not rendition.has_edit_list
        self.end: float | None = 0.0 if rendition.container.segmented else None
        self._filled_until = self._audio_end = 0.0

    def write(self, packet: TrackPacket, end: float) -> Packets:
        return self._joined(self._inner.write(packet, end))

    def advance(self, time: float) -> Packets:
        if self._keeps_up and time - MAX_SKEW > (self.end or 0) + _SHORTEST_GAP:
            yield from self._fill(time - MAX_SKEW)
            self._filled_until = self.end or 0.0

    def drain(self) -> Packets:
        return self._joined(self._inner.drain())

    def pad(self, video_end: float) -> Packets:
        """Return the silence that makes HLS's playlists equally long, or gives an empty track a packet."""
        return (
            self._fill(video_end) if self._is_segmented or (self._is_fragmented and self.end is None) else ()
        )

    def _fill(self, until: float) -> Iterator[av.Packet[Any]]:
        start = self.end or 0.0
        if not _SHORTEST_GAP < until - start <= _LONGEST_GAP or self._silence is None:
            return
        self._limits.check("max_duration_seconds", until, f"The audio lasts at least {until:,.1f} seconds")
        silence, unit, length = self._silence, compat.time_base(self._silence), self._silence.duration or 1
        pts, last = round(start / unit), round(until / unit)
        while pts + length // 2 < last:
            self.end = float((pts + length) * unit)
            yield copy_of(silence, unit, pts, length)
            pts += length

    def _joined(self, packets: Packets) -> Packets:
        for packet in packets:
            unit = float(packet.time_base)
            time, duration = (packet.pts or 0) * unit, (packet.duration or 0) * unit
            if time + duration / 2 < self._filled_until > 0:
                if time + 0.2 < self._filled_until and self._is_late(time):
                    raise stored_too_late(self._index)
                continue
            if self.end is not None:
                yield from self._fill(time)
            self.end = self._audio_end = time + duration
            yield packet

    def _is_late(self, time: float) -> bool:
        """Whether this is new audio, and not the tail that an encoder held back during a pause."""
        return time > self._audio_end + 0.2

    @cached_property
    def _silence(self) -> av.Packet[Any] | None:
        encoder = matching_encoder(self.stream)
        if encoder is None:
            return None
        rate, samples = encoder.sample_rate, encoder.frame_size or max(encoder.sample_rate // 200, 1)
        frame = av.AudioFrame(encoder.format.name, encoder.layout, samples)
        frame.sample_rate, frame.time_base = rate, Fraction(1, rate)
        for plane in frame.planes:
            plane.update((b"\x80" if encoder.format.name.startswith("u8") else b"\0") * plane.buffer_size)
        packets: list[av.Packet[Any]] = []
        while len(packets) < 3:  # The first ones carry the encoder's name.
            frame.pts = (frame.pts or 0) + samples
            packets += encoder.encode(frame)
        silence = compat.packet_of(bytes(packets[-1]))
        silence.time_base, silence.duration, silence.is_keyframe = Fraction(1, rate), samples, True
        return silence
