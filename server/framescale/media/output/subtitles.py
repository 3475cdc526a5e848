"""Subtitles that cannot simply be copied."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import OutputContainer

from framescale.media.bitstream import cue_text
from framescale.media.bitstream.cue_text import Run
from framescale.media.libav import TrackPacket, compat
from framescale.media.model import location
from framescale.media.model.warnings import WarningCode, Warnings
from framescale.media.output.cues import Cue, CueReader
from framescale.media.output.stream_copy import Copier, Packets, TrackWriter, with_times
from framescale.media.plan import Pair

_MILLISECOND, _MICROSECOND = Fraction(1, 1000), Fraction(1, 1_000_000)
_LONGEST_SAMPLE = 2_000_000
"""In milliseconds: MP4 counts a sample's microseconds in 31 bits."""
_MOST_AT_ONCE = 64


class DvdSubtitleCopier(Copier):
    """A program stream states neither the size of the subtitles' canvas nor how long each shows."""

    def __init__(self, container: OutputContainer, source: Any, canvas: Pair) -> None:
        super().__init__(container, source)
        self._decoder: Any = av.CodecContext.create(source.codec_context.name, "r")
        header = source.codec_context.extradata or b""
        self._decoder.extradata = header or None
        if b"size:" not in header:
            self.stream.codec_context.extradata = b"size: %dx%d\n" % canvas + header

    def write(self, packet: TrackPacket, end: float) -> Packets:
        if not packet.duration:
            with contextlib.suppress(av.FFmpegError):
                cue = self._decoder.decode2(compat.packet_of(bytes(packet.av_packet)))
                if cue and cue.end_display_time <= _LONGEST_SAMPLE:
                    packet = replace(packet, duration=cue.end_display_time / 1000)
        return super().write(packet, end)


class _Sample(NamedTuple):
    start: int
    end: int
    """In milliseconds, like `start`."""
    runs: list[Run]
    data: bytes = b""
    """The packet of timed text that it is copied from, if any."""


class SubtitleConverter(TrackWriter):
    """From one form of text to another."""

    def __init__(
        self, container: OutputContainer, source: Any, codecs: tuple[str, str], warnings: Warnings
    ) -> None:
        """`codecs` are the input's and the output's."""
        self._warnings, self._index = warnings, source.index
        self._reader, self._codec = CueReader(source, codecs[0]), codecs[1]
        self._end = math.inf
        self.stream = self._new_stream(container, source)

    def write(self, packet: TrackPacket, end: float) -> Packets:
        self._end = end
        try:
            return self._written(self._reader.read(packet), packet)
        except (ValueError, av.FFmpegError):
            message = f"Some subtitles of stream {self._index} are unreadable and were left out."
            self._warnings.warn(WarningCode.SUBTITLE_DROPPED, message)
            return ()

    def drain(self) -> Packets:
        return self._written(self._reader.drain(), None)

    def _new_stream(self, container: OutputContainer, source: Any) -> Any:
        """Add the output stream.

        Its encoder is opened only to write the header, with FFmpeg's default subtitle style.
        """
        styled: Any = av.CodecContext.create("subrip", "r")
        styled.open()
        stream: Any = container.add_stream(self._codec, time_base=_MILLISECOND)
        stream.codec_context.subtitle_header = styled.subtitle_header
        stream.codec_context.open()
        return stream

    def _written(self, cues: list[Cue], source: TrackPacket | None) -> Packets:
        write = cue_text.to_webvtt if self._codec == "webvtt" else cue_text.to_subrip
        return [_packet(write(each.runs), each.start, each.end) for each in self._shown(cues)]

    def _shown(self, cues: list[Cue]) -> Iterator[_Sample]:
        """Yield the part of each cue that falls inside the output."""
        for cue in cues:
            start, end = max(cue.start, 0), min(cue.end, self._end)
            if start < self._end and (cue.start >= 0 or end > 0):
                yield _Sample(round(1000 * start), round(1000 * max(start, end)), cue.runs)


class TimedTextWriter(SubtitleConverter):
    """MP4's timed text, whose samples must neither overlap nor leave gaps.

    So cues that overlap are cut where any of them begins or ends, and a pause is an empty sample. FFmpeg
    would add those itself, but it compares the times of different tracks in their own units, and in
    fragments it then aborts. A time base of microseconds keeps it from adding any that do harm.
    """

    def __init__(
        self, container: OutputContainer, source: Any, codecs: tuple[str, str], warnings: Warnings
    ) -> None:
        self._copies = codecs[0] == codecs[1]
        super().__init__(container, source, codecs, warnings)
        self.stream.time_base = _MICROSECOND
        self._showing: list[_Sample] = []
        self._reached = 0

    def _new_stream(self, container: OutputContainer, source: Any) -> Any:
        return (
            container.add_stream_from_template(source)
            if self._copies
            else super()._new_stream(container, source)
        )

    def _written(self, cues: list[Cue], source: TrackPacket | None) -> Packets:
        data = bytes(source.av_packet) if source and self._copies else b""
        for cue in self._shown(cues):
            yield from self._samples(cue.start)
            kept = [] if self._copies else self._showing[1 - _MOST_AT_ONCE :]
            self._showing = [*kept, cue._replace(end=max(cue.end, self._reached + 1), data=data)]

    def advance(self, time: float) -> Packets:
        """A pause is written a little behind the video, in case a cue is stored late."""
        now = round(time * 1000)
        ended = max((cue.end for cue in self._showing if cue.end <= now), default=0)
        idle = not self._showing and now - self._reached > 20_000
        return self._samples(now - 10_000 if idle else ended)

    def drain(self) -> Packets:
        yield from super().drain()
        yield from self._samples(max((cue.end for cue in self._showing), default=0))

    def _samples(self, until: float) -> Packets:
        while self._reached < until:
            start, showing = self._reached, self._showing
            self._reached = math.ceil(min(until, start + _LONGEST_SAMPLE, *(cue.end for cue in showing)))
            self._showing = [cue for cue in showing if cue.end > self._reached]
            lines = [run for cue in showing for run in (Run("\n"), *cue.runs)][1:]
            copied = showing[0].data if showing else b""
            yield _packet(copied or cue_text.to_timed_text(lines), start, self._reached)


class WithoutLocation(TrackWriter):
    """Leaves out of a track of text the cues in which a camera has noted its coordinates."""

    def __init__(self, inner: TrackWriter, reader: CueReader) -> None:
        self._inner, self._reader, self.stream = inner, reader, inner.stream

    def write(self, packet: TrackPacket, end: float) -> Packets:
        with contextlib.suppress(ValueError, av.FFmpegError):
            if any(location.is_in_text(cue_text.words(cue.runs)) for cue in self._reader.read(packet)):
                return ()
        return self._inner.write(packet, end)

    def advance(self, time: float) -> Packets:
        return self._inner.advance(time)

    def drain(self) -> Packets:
        return self._inner.drain()


def _packet(data: bytes, start: int, end: int) -> av.Packet[Any]:
    packet = compat.packet_of(data)
    packet.is_keyframe = True
    return with_times(packet, _MILLISECOND, start, end - start)
