"""Encoding audio."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import OutputContainer

from framescale.media.bitstream import aac
from framescale.media.libav import FilterGraph, TrackPacket, compat
from framescale.media.model.audio import JITTER, AudioFormat, pcm_bits
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.warnings import Warnings
from framescale.media.output.channel_joiner import ChannelJoiner
from framescale.media.output.stream_copy import Packets, TrackWriter
from framescale.media.plan import WEB_SAMPLE_RATE, Rendition, audio_layout, channels, loss_of_channels

_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
_AAC_CONFIG_LAYOUTS = dict(enumerate(("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "7.1"), 1)) | {12: "7.1"}
_ENCODERS = {"aac": "aac", "opus": "libopus", "ac3": "ac3", "eac3": "eac3", "mp2": "mp2", "mp3": "libmp3lame"}
_SAMPLE_FORMATS = {"opus": "flt", "flac": "s32"}
_BITS_A_CHANNEL = {"aac": 80_000, "opus": 64_000}
_FAST_CODER_BITS = 64_000
"""From this rate a channel on, FFmpeg's quicker AAC coder is the better. The other can overshoot by 4 dB."""
_MOST_BITS_A_CHANNEL = 256_000
# At -2 dB, which leaves room for the overshoot of resampling and of the codec.
_LIMITER = ("alimiter", "limit=0.79:attack=5:release=200:level=0:latency=1")
_POLARITY_SECONDS, _OPPOSITE = 0.25, 0.7
"""One channel counts as inverted if its correlation with the other, over about `_POLARITY_SECONDS`,
is below minus `_OPPOSITE`.
"""
_LONGEST_SILENCE = 10.0
"""A shorter gap is encoded as silence; a longer one stays a gap."""


def _open(context: Any, codec: str, rate: int, layout: str, bitrate: int | None = None) -> None:
    context.sample_rate, context.layout, context.time_base = rate, layout, Fraction(1, rate)
    context.format = _SAMPLE_FORMATS.get(codec) or context.codec.audio_formats[0]
    if bitrate:
        context.bit_rate = min(bitrate, min(6 * rate, _MOST_BITS_A_CHANNEL) * context.channels)
    elif codec in _BITS_A_CHANNEL:
        context.bit_rate = min(_BITS_A_CHANNEL[codec], 3 * rate) * context.channels
    if codec == "aac" and context.bit_rate >= _FAST_CODER_BITS * context.channels:
        context.options = {"aac_coder": "fast"}
    if codec == "opus" and context.channels > 2:
        # The default family misplaces the channels.
        context.options = {"mapping_family": "2" if layout.startswith("ambisonic") else "1"}
    context.thread_count = 1
    context.open()


def matching_encoder(stream: Any) -> Any:
    """An open encoder whose packets can go among those of an output stream; `None` if there is none."""
    codec, declared = compat.codec_name(stream), stream.codec_context
    rate, layout = declared.sample_rate, declared.layout.name
    if codec == "aac":
        kind, rate, number = aac.parse(declared.extradata)
        layout = _AAC_CONFIG_LAYOUTS.get(number)
        if kind not in (1, 2, 5, 29) or not rate or not layout:
            return None
    elif codec == "opus" and declared.channels > 2:
        return None
    elif "channels" in layout:
        layout = f"{declared.channels}c"
    name = codec if pcm_bits(codec) else _ENCODERS.get(codec)
    if name is None:
        return None
    context = av.CodecContext.create(name, "w")
    try:
        _open(context, codec, rate, layout)
    except (av.FFmpegError, ValueError):
        return None
    return context


class _Polarity:
    """Notices a right channel that would cancel the left one, as that of a miswired cable does."""

    def __init__(self) -> None:
        self.sign = 1
        """What to multiply the right channel by before the two are added."""
        self._product = self._power = 0.0

    def hear(self, frame: av.AudioFrame) -> None:
        samples = frame.to_ndarray()
        rows = samples if frame.format.is_planar else samples.reshape(-1, frame.layout.nb_channels).T
        left, right = rows[:2].astype(np.float64) - 128 * (samples.dtype == np.uint8)
        memory = 0.5 ** (frame.samples / frame.sample_rate / _POLARITY_SECONDS)
        self._product = memory * self._product + (left * right).sum()
        self._power = memory * self._power + (left * left + right * right).sum() / 2
        if self.sign * self._product < -_OPPOSITE * self._power:
            self.sign = -self.sign


class AudioEncoder:
    """Frames of any rate and layout into one open encoder."""

    def __init__(
        self, context: Any, stream: int, warnings: Warnings | None, names: channels.Channels = ()
    ) -> None:
        """`stream` is the index of the input's track. `warnings` is `None` if the user chose the number of
        channels, so that mixing them needs no warning.

        `names` overrides the channel names of the frames.
        """
        self._names, self._polarity = names, _Polarity()
        self._context, self._index, self._warnings = context, stream, warnings
        self._graph: FilterGraph | None = None
        self._shape: object = None
        self._expected = 0.0

    def encode(
        self, frames: Iterable[av.AudioFrame], end: float, origin: float = 0.0
    ) -> Iterator[av.Packet[Any]]:
        """The output begins at `origin` on the frames' clock, and `end` is on its own."""
        for frame in frames:
            time = (frame.pts or 0) / frame.sample_rate - origin
            becomes_mono = self._context.channels == 1 < frame.layout.nb_channels
            if becomes_mono and not channels.is_ambisonic(self._names):
                self._polarity.hear(frame)
            shape = (frame.format.name, frame.layout.name, frame.sample_rate, self._polarity.sign)
            if shape != self._shape or time - self._expected > _LONGEST_SILENCE:
                yield from self._through_graph(None)
                self._shape, self._graph = shape, self._new_graph(frame, time, end, origin)
            self._expected = time + frame.samples / frame.sample_rate
            yield from self._through_graph(frame)

    def drain(self) -> Iterator[av.Packet[Any]]:
        yield from self._through_graph(None)
        yield from self._context.encode(None)

    def _new_graph(self, frame: av.AudioFrame, time: float, end: float, origin: float) -> FilterGraph:
        context = self._context
        source, layout = self._names or AudioFormat.of(frame, None, 0).channels, context.layout.name
        target = AudioFormat.of(context, None, 0).channels
        if self._warnings and (warning := loss_of_channels(self._index, source, target)):
            self._warnings.warn(*warning)
        gains = np.array(channels.gains(source, target))
        gains[:, 1:2] *= self._polarity.sign
        mix = "|".join(
            f"c{number}=" + "+".join(f"{gain:.4f}*c{column}" for column, gain in enumerate(row) if gain)
            for number, row in enumerate(gains)
            if any(row)
        )
        timing = f"{context.sample_rate}:async=1:min_hard_comp={1.25 * JITTER}"
        if self._graph and abs(time - self._expected) <= _LONGEST_SILENCE:
            timing += f":first_pts={round(self._expected * frame.sample_rate)}"
        is_ambisonic = channels.is_ambisonic(target)  # The resampler takes only speakers, or a bare number.
        return FilterGraph(
            frame,
            ("asetpts", f"PTS-{round(origin * frame.sample_rate)}"),
            ("aformat", "sample_fmts=fltp"),
            ("pan", f"{f'{len(target)}C' if is_ambisonic else layout}|{mix}"),
            ("aresample", timing),
            *[_LIMITER] * channels.is_downmix(source, target),
            ("aformat", f"sample_fmts={context.format.name}:sample_rates={context.sample_rate}"),
            *[("channelmap", f"map={'|'.join(map(str, range(len(target))))}:channel_layout={layout}")]
            * is_ambisonic,
            ("atrim", "start=0" + (f":end={end:.6f}" if end < 1e9 else "")),
        )

    def _through_graph(self, frame: av.AudioFrame | None) -> Iterator[av.Packet[Any]]:
        if self._graph is None:
            return
        try:
            ready = list(self._graph.filter(frame))
        except EOFError:  # It has passed the end of the cut.
            return
        for each in ready:
            yield from self._context.encode(each)


class AudioConverter(TrackWriter):
    def __init__(
        self,
        container: OutputContainer,
        track: TrackInfo,
        codec: str,
        rendition: Rendition,
        warnings: Warnings,
    ) -> None:
        spec = rendition.target.spec
        rate = max((each.rate for each in track.formats), default=48000)
        layout = audio_layout(spec, track, codec)
        if spec.web:
            rate = min(rate, WEB_SAMPLE_RATE)
        # AAC's LFE has a fixed number of spectral lines, which at a low rate miss most of the bass.
        if codec == "opus" or (codec == "aac" and rate < 44100 and "LFE" in channels.of_layout(layout)):
            rate = 48000
        elif codec == "aac":
            rate = next((each for each in _AAC_RATES if each >= rate), 48000)
        # An open encoder's header cannot be changed, so for ADTS the output gets a copy of its stream.
        is_adts = codec == "aac" and rendition.packaging.packet_bytes
        home = av.open(io.BytesIO(), "w", "null") if is_adts else container
        self.stream = home.add_stream(_ENCODERS.get(codec, codec), rate, time_base=Fraction(1, rate))
        encoder = self.stream.codec_context
        _open(encoder, codec, rate, layout, spec.audio_bitrate)
        if is_adts:
            home.start_encoding()
            self.stream = container.add_stream_from_template(self.stream)
            self.stream.codec_context.extradata = aac.for_adts(encoder.extradata)
        names = track.formats[0].channels if track.joined or track.ambisonic_box else ()
        self._encoder = AudioEncoder(encoder, track.index, None if spec.audio_channels else warnings, names)
        self._joiner = ChannelJoiner(track.joined, track.formats[0].rate) if track.joined else None
        self._span = math.inf, 0.0

    def write(self, packet: TrackPacket, end: float) -> Packets:
        self._span = end, packet.audio_origin
        frames = self._joiner.add(packet.stream, packet.audio) if self._joiner else packet.audio
        return self._encoder.encode(frames, *self._span)

    def drain(self) -> Packets:
        yield from self._encoder.encode(self._joiner.drain() if self._joiner else (), *self._span)
        yield from self._encoder.drain()
