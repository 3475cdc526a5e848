"""The format of each audio packet, which in a broadcast or a live recording may change at any of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import av

from framescale.media.bitstream import aac
from framescale.media.libav import compat
from framescale.media.model.audio import AudioFormat

_MOST_FORMATS = 64
_OF_BROADCASTS = ("aac", "mp3", "eac3", "aac_latm")
"""The codecs to which a broadcast may change. The decoders of MP3 and E-AC-3 also read MP2 and AC-3."""
_SYNC_BYTES = {
    "aac": 0xFF,
    "mp1": 0xFF,
    "mp2": 0xFF,
    "mp3": 0xFF,
    "ac3": 0x0B,
    "eac3": 0x0B,
    "aac_latm": 0x56,
}


def stated_format(stream: Any) -> AudioFormat | None:
    """What the container said, or FFmpeg found in opening it."""
    context = stream.codec_context
    if context is None or context.sample_rate <= 0 or not context.channels:
        return None
    if compat.codec_name(stream) != "aac":
        return AudioFormat.of(context, context.extradata, 0)
    stated = AudioFormat.of(context, context.extradata, context.frame_size)
    # Until a packet has been decoded, the rate is the container's, and FLV always says 44100.
    return stated if stated.samples else replace(stated, rate=aac.parse(stated.config).rate or stated.rate)


def is_adts(stream: Any) -> bool:
    """AAC with a header on each packet, in place of one for the track."""
    return compat.codec_name(stream) == "aac" and not stream.codec_context.extradata


class AudioFormatTracker:
    """Decodes one packet for each header that it has not met before."""

    def __init__(self, stream: Any, *, may_change_codec: bool) -> None:
        self._stream, self._codec = stream, compat.codec_name(stream)
        self._codecs = (self._codec, *(_OF_BROADCASTS if may_change_codec else ()))
        self._current = None if is_adts(stream) else stated_format(stream)
        self._has_headers = self._codec in _SYNC_BYTES and (self._codec != "aac" or is_adts(stream))
        self._known: dict[bytes, AudioFormat] = {}

    def of(self, packet: av.Packet[Any]) -> AudioFormat | None:
        """`None` if the packet is not a frame, such as the partial one that begins a capture."""
        if self._has_headers:
            head = bytes(memoryview(packet)[:8])
            for codec in self._codecs:
                if (key := _header(head, codec)) is None:
                    continue
                found = key and (
                    self._known.get(codec.encode() + key) or self._learn(codec, key, packet, None)
                )
                if found or codec == ((self._current and self._current.codec) or self._codec):
                    self._current = found or self._current
                    break
            else:
                return None
        elif self._current and packet.has_sidedata("new_extradata"):
            config = bytes(packet.get_sidedata("new_extradata"))
            if config != self._current.config:
                self._current = (
                    self._known.get(self._codec.encode() + config)
                    or self._learn(self._codec, config, packet, config)
                    or self._current
                )
        elif self._current and self._codec == "aac" and not self._current.samples:
            config = self._current.config  # The track began too late to be decoded when the input was opened.
            self._current = self._learn(self._codec, config, packet, config) or self._current
        return self._current

    def _learn(
        self, codec: str, key: bytes, packet: av.Packet[Any], config: bytes | None
    ) -> AudioFormat | None:
        other = codec * (codec != self._codec)
        decoder: Any = av.CodecContext.create(other or self._stream.codec_context.name, "r")
        decoder.extradata, decoder.thread_count = config, 1
        decoder.options = {"flags2": "+skip_manual"}  # Or it would skip the first frame of some encoders.
        try:
            frames = decoder.decode(compat.packet_of(bytes(packet)))
            if frames and codec == "aac" and config is None:
                (raw,) = av.BitStreamFilterContext("aac_adtstoasc", "aac").filter(av.Packet(packet))
                config = bytes(raw.get_sidedata("new_extradata"))
        except av.FFmpegError:
            return None
        if not frames:
            return None
        if len(self._known) >= _MOST_FORMATS:
            self._known.clear()
        frames = frames if codec == "aac" else frames[:1]
        samples = sum(frame.samples for frame in frames) if codec in _SYNC_BYTES else 0
        found = self._known[codec.encode() + key] = replace(
            AudioFormat.of(frames[0], config, samples), codec=other
        )
        return found


def _header(head: bytes, codec: str) -> bytes | None:
    """The bits that tell of the rate and the channels; none if this packet does not repeat them."""
    if len(head) < 8 or head[0] != _SYNC_BYTES[codec]:
        return None
    if codec == "aac":
        return bytes((head[2] & 0xFD, head[3] & 0xC0)) if head[1] & 0xF6 == 0xF0 else None
    if codec == "aac_latm":
        return b"" if head[3] & 0x80 else head[3:7]
    if codec in ("ac3", "eac3"):
        enhanced = head[5] >> 3 > 10
        return bytes((head[4], head[5] >> 3) if enhanced else (head[4] & 0xC0, head[5], head[6]))
    return bytes((head[1] & 0x1E, head[2] & 0x0C, head[3] >= 0xC0)) if head[1] & 0x06 else None
