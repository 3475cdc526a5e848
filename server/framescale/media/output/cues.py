"""The cues in the packets of a track of text, whatever its form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from framescale.media.bitstream import cue_text
from framescale.media.bitstream.cue_text import Run
from framescale.media.libav import TrackPacket, compat
from framescale.media.model import tags
from framescale.media.output.stream_copy import copy_of

CAPTION_CODEC = "eia_608"
_MILLISECOND = Fraction(1, 1000)
_LEAD = 10**9
"""Milliseconds that are added to the times of captions, whose decoder wants none below zero."""


class Cue(NamedTuple):
    start: float
    end: float
    """In seconds on the output's clock, like `start`."""
    runs: list[Run]


class CueReader:
    def __init__(self, source: Any, codec: str) -> None:
        """`source` is the input's stream, which for closed captions inside the video is the video."""
        self._codec, self._unit = codec, compat.time_base(source)
        header = (codec in ("ass", "ssa") and source.codec_context.extradata) or b""
        self._italic_styles = cue_text.italic_ass_styles(tags.decoded(header))
        self._captions: Any = None
        self._end = 0.0
        if codec == CAPTION_CODEC:
            self._captions = av.CodecContext.create("cc_dec", "r")
            self._captions.options = {"pkt_timebase": str(_MILLISECOND)}
            self._captions.open()

    def read(self, packet: TrackPacket) -> list[Cue]:
        """Return a packet's cues that have words. Raises `ValueError` or `av.FFmpegError`."""
        data, start, self._end = bytes(packet.av_packet), packet.time, packet.time + packet.duration
        if self._captions:
            return self._decoded(copy_of(packet.av_packet, _MILLISECOND, round(1000 * start) + _LEAD, 0))
        if self._codec != "ttml":
            return _with_words([Cue(start, self._end, list(self._runs(data)))])
        from framescale.media.bitstream import ttml  # Other jobs start sooner without a parser of XML.

        offset = start - float((packet.av_packet.pts or 0) * self._unit)
        cues = (
            Cue(max(begin + offset, start), min(end + offset, self._end), runs)
            for begin, end, runs in ttml.cues(data)
        )
        return _with_words(cue for cue in cues if cue.start < cue.end)

    def drain(self) -> list[Cue]:
        """Return the caption that is still on screen at the end.

        `read` returns a caption only once it is replaced or erased.
        """
        cues = self._decoded(av.Packet()) if self._captions else []
        return [cue._replace(end=max(self._end, cue.start + 1)) for cue in cues]

    def _runs(self, data: bytes) -> Iterator[Run]:
        if self._codec == "mov_text":
            return cue_text.from_timed_text(data)
        if self._codec in ("ass", "ssa"):
            return cue_text.from_ass(tags.decoded(data), self._italic_styles)
        return (cue_text.from_webvtt if self._codec == "webvtt" else cue_text.from_subrip)(tags.decoded(data))

    def _decoded(self, packet: av.Packet[Any]) -> list[Cue]:
        if not (shown := self._captions.decode2(packet)):
            return []
        start = (shown.pts / 1000 - _LEAD) / 1000
        # The decoder indents a line with hard spaces.
        events = (tags.decoded(part.ass).replace("\\h", "") for part in shown)
        end = start + shown.end_display_time / 1000
        return _with_words(Cue(start, end, list(cue_text.from_ass(each))) for each in events)


def _with_words(cues: Iterable[Cue]) -> list[Cue]:
    tidied = (cue._replace(runs=cue_text.tidied(cue.runs)) for cue in cues)
    return [cue for cue in tidied if cue.runs]
