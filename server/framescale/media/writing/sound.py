"""Encoding sound that the container cannot hold as it is."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from framescale.media.events import WarningCode
from framescale.media.notices import Notices
from framescale.media.picture.filtering import Chain
from framescale.media.reading.packets import Parcel

_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
# By the number of channels, the layouts that both encoders and all players know.
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "5.0", 5: "5.0", 6: "5.1", 7: "7.1", 8: "7.1"}
_BITS_A_CHANNEL = {"aac": 80_000, "opus": 64_000}
_LONGEST_SILENCE = 10.0
"""A shorter gap in the sound is filled with silence; a longer one stays a gap."""


class SoundEncoder:
    ready = True

    def __init__(self, container: OutputContainer, source: Any, codec: str, notices: Notices) -> None:
        self._notices, self._index = notices, source.index
        channels = source.codec_context.channels
        rate = source.codec_context.sample_rate
        rate = 48000 if codec == "opus" else next((each for each in _AAC_RATES if each >= rate), 48000)
        stream: Any = container.add_stream(
            "libopus" if codec == "opus" else "aac", rate, time_base=Fraction(1, rate)
        )
        self.stream, self._encoder = stream, stream.codec_context
        self._encoder.layout = _LAYOUTS.get(channels, "stereo")
        self._encoder.format = "flt" if codec == "opus" else "fltp"
        self._encoder.bit_rate = min(_BITS_A_CHANNEL[codec], 3 * rate) * self._encoder.channels
        self._encoder.thread_count = 1
        self._encoder.open()
        self._chain: Chain | None = None
        self._shape: object = None
        self._expected = 0.0

    def carry(self, parcel: Parcel, end: float) -> Iterator[av.Packet[Any]]:
        for frame in parcel.sound:
            time = (frame.pts or 0) / frame.sample_rate
            shape = (frame.format.name, frame.layout.name, frame.sample_rate)
            if shape != self._shape or abs(time - self._expected) > _LONGEST_SILENCE:
                yield from self._through_chain(None)
                self._shape, self._chain = shape, self._new_chain(frame, end)
            self._expected = time + frame.samples / frame.sample_rate
            yield from self._through_chain(frame)

    def drain(self) -> Iterator[av.Packet[Any]]:
        yield from self._through_chain(None)
        yield from self.stream.encode(None)

    def _new_chain(self, frame: av.AudioFrame, end: float) -> Chain:
        encoder = self._encoder
        filters = [
            ("aresample", "async=1:min_hard_comp=0.04"),
            (
                "aformat",
                f"sample_fmts={encoder.format.name}:sample_rates={encoder.sample_rate}"
                f":channel_layouts={encoder.layout.name}",
            ),
            ("atrim", "start=0" + (f":end={end:.6f}" if end < 1e9 else "")),
        ]
        if frame.layout.nb_channels not in _LAYOUTS:
            message = f"Of the {frame.layout.nb_channels} channels of stream {self._index}, two were kept."
            self._notices.warn(WarningCode.AUDIO_DROPPED, message, about=self._index)
            filters.insert(0, ("pan", "stereo|c0=c0|c1=c1"))
        return Chain(frame, *filters)

    def _through_chain(self, frame: av.AudioFrame | None) -> Iterator[av.Packet[Any]]:
        if self._chain is None:
            return
        try:
            ready = list(self._chain.filter(frame))
        except EOFError:  # It has passed the end of the cut.
            return
        for each in ready:
            yield from self.stream.encode(each)
