"""Subtitles that cannot simply be copied."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.subtitles.subtitle import SubtitleSet

from framescale.media.libav import TrackPacket, compat
from framescale.media.model.warnings import WarningCode, Warnings
from framescale.media.output.stream_copy import Copier, Packets, TrackWriter, copy_of, with_times, within
from framescale.media.plan import Pair

_MILLISECOND, _MICROSECOND = Fraction(1, 1000), Fraction(1, 1_000_000)
_LONGEST_SAMPLE = 2_000_000
"""In milliseconds: MP4 counts a sample's microseconds in 31 bits."""
_MOST_AT_ONCE = 64
_EMPTY_SAMPLE = b"\0\0"


def _decoder(source: Any) -> Any:
    """A stream without a codec context is WebVTT that `text_tracks` found."""
    context = source.codec_context
    decoder: Any = av.CodecContext.create(context.name if context else "webvtt", "r")
    decoder.extradata = context and context.extradata
    decoder.open()
    return decoder


class DvdSubtitleCopier(Copier):
    """A program stream states neither the size of the subtitles' canvas nor how long each shows."""

    def __init__(self, container: OutputContainer, source: Any, canvas: Pair) -> None:
        super().__init__(container, source)
        self._decoder = _decoder(source)
        header = source.codec_context.extradata or b""
        if b"size:" not in header:
            self.stream.codec_context.extradata = b"size: %dx%d\n" % canvas + header

    def write(self, packet: TrackPacket, end: float) -> Packets:
        if not packet.duration:
            with contextlib.suppress(av.FFmpegError):
                cue = self._decoder.decode2(compat.packet_of(bytes(packet.av_packet)))
                if cue and cue.end_display_time <= _LONGEST_SAMPLE:
                    packet = replace(packet, duration=cue.end_display_time / 1000)
        return super().write(packet, end)


@dataclass(frozen=True)
class _Cue:
    start: int
    end: int
    """In milliseconds, like `start`."""
    data: bytes
    """As the output's codec has it."""
    event: bytes = b""
    """As a line of ASS, which is FFmpeg's form for all text."""


class SubtitleConverter(TrackWriter):
    """From one form of text to another."""

    def __init__(self, container: OutputContainer, source: Any, codec: str, warnings: Warnings) -> None:
        self._warnings, self._index = warnings, source.index
        self._decoder = _decoder(source)
        stream: Any = container.add_stream(codec, time_base=_MILLISECOND)
        self.stream, self._encoder = stream, stream.codec_context
        self._encoder.subtitle_header = self._decoder.subtitle_header
        self._encoder.open()

    def write(self, packet: TrackPacket, end: float) -> Packets:
        if cue := self.cue(packet, end):
            yield _packet(cue.data, cue.start, cue.end)

    def cue(self, packet: TrackPacket, end: float) -> _Cue | None:
        shown = within(packet, end)
        if shown is None:
            return None
        start, stop = _milliseconds(shown)
        try:
            decoded = self._decoder.decode2(copy_of(shown.av_packet, _MILLISECOND, start, stop - start))
            events = [part.ass for part in decoded or () if part.dialogue]
            if not events:  # MP4 fills its pauses with empty cues.
                return None
            return _Cue(start, stop, bytes(self._encoder.encode_subtitle(decoded)), events[0])
        except av.FFmpegError:
            self._warn_of_loss()
            return None

    def merged(self, cues: list[_Cue]) -> bytes:
        """All of them at once, one below the other."""
        texts = (cue.event.split(b",", 8)[-1] for cue in cues[1:])
        event = b"{\\r}\\N".join((cues[0].event, *texts))
        try:
            return bytes(self._encoder.encode_subtitle(SubtitleSet.create(event, 0, 1)))
        except av.FFmpegError:
            self._warn_of_loss()
            return cues[-1].data

    def _warn_of_loss(self) -> None:
        message = f"Some subtitles of stream {self._index} are unreadable and were left out."
        self._warnings.warn(WarningCode.SUBTITLE_DROPPED, message)


class TimedTextWriter(TrackWriter):
    """MP4's timed text, whose samples must neither overlap nor leave gaps.

    So cues that overlap are cut where any of them begins or ends, and a pause is an empty sample. FFmpeg
    would add those itself, but it compares the times of different tracks in their own units, and in
    fragments it then aborts. A time base of microseconds keeps it from adding any that do harm.
    """

    def __init__(self, container: OutputContainer, source: Any, warnings: Warnings) -> None:
        self._converter: SubtitleConverter | None = None
        if compat.codec_name(source) == "mov_text":
            self.stream = container.add_stream_from_template(source)
        else:
            self._converter = SubtitleConverter(container, source, "mov_text", warnings)
            self.stream = self._converter.stream
        self.stream.time_base = _MICROSECOND
        self._showing: list[_Cue] = []
        self._written = 0

    def write(self, packet: TrackPacket, end: float) -> Packets:
        if self._converter:
            cue = self._converter.cue(packet, end)
        elif (shown := within(packet, end)) and bytes(shown.av_packet)[:2] != _EMPTY_SAMPLE:
            cue = _Cue(*_milliseconds(shown), bytes(shown.av_packet))
        else:
            cue = None
        if cue:
            yield from self._samples(cue.start)
            kept = self._showing[1 - _MOST_AT_ONCE :] if self._converter else []
            self._showing = [*kept, replace(cue, end=max(cue.end, self._written + 1))]

    def advance(self, time: float) -> Packets:
        """A pause is written a little behind the video, in case a cue is stored late."""
        now = round(time * 1000)
        ended = max((cue.end for cue in self._showing if cue.end <= now), default=0)
        idle = not self._showing and now - self._written > 20_000
        return self._samples(now - 10_000 if idle else ended)

    def drain(self) -> Packets:
        return self._samples(max((cue.end for cue in self._showing), default=0))

    def _samples(self, until: float) -> Packets:
        while self._written < until:
            start, showing = self._written, self._showing
            self._written = math.ceil(min(until, start + _LONGEST_SAMPLE, *(cue.end for cue in showing)))
            self._showing = [cue for cue in showing if cue.end > self._written]
            if len(showing) > 1 and self._converter:
                data = self._converter.merged(showing)
            else:
                data = showing[0].data if showing else _EMPTY_SAMPLE
            yield _packet(data, start, self._written)


def _milliseconds(packet: TrackPacket) -> tuple[int, int]:
    return round(packet.time * 1000), round((packet.time + packet.duration) * 1000)


def _packet(data: bytes, start: int, end: int) -> av.Packet[Any]:
    packet = compat.packet_of(data)
    packet.is_keyframe = True
    return with_times(packet, _MILLISECOND, start, end - start)
