"""Converting text subtitles."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from framescale.media.events import WarningCode
from framescale.media.notices import Notices
from framescale.media.reading.packets import Parcel
from framescale.media.writing.carrying import copy_of, within

_MILLISECOND = Fraction(1, 1000)


class SubtitleConverter:
    ready = True

    def __init__(self, container: OutputContainer, source: Any, codec: str, notices: Notices) -> None:
        self._notices, self._index = notices, source.index
        self._decoder: Any = av.CodecContext.create(source.codec_context.name, "r")
        self._decoder.extradata = source.codec_context.extradata
        self._decoder.open()
        stream: Any = container.add_stream(codec, time_base=_MILLISECOND)
        self.stream, self._encoder = stream, stream.codec_context
        self._encoder.subtitle_header = self._decoder.subtitle_header
        self._encoder.open()

    def carry(self, parcel: Parcel, end: float) -> Iterable[av.Packet[Any]]:
        shown = within(parcel, end)
        if shown is None:
            return
        pts, duration = round(shown.time * 1000), round(shown.duration * 1000)
        try:
            cue = self._decoder.decode2(copy_of(shown, _MILLISECOND, pts, duration))
            if not cue or not any(part.dialogue for part in cue):  # MP4 fills its pauses with empty cues.
                return
            packet = self._encoder.encode_subtitle(cue)
        except av.FFmpegError:
            message = f"Some subtitles of stream {self._index} are unreadable and were left out."
            self._notices.warn(WarningCode.SUBTITLE_DROPPED, message, about=self._index)
            return
        packet.time_base = _MILLISECOND
        packet.pts = packet.dts = pts
        packet.duration = duration
        packet.is_keyframe = True
        yield packet

    def drain(self) -> Iterable[av.Packet[Any]]:
        return ()
