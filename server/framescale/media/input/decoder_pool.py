"""Decoding several frames at once, for a codec whose frames stand alone and whose decoder has no threads."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import av
from av.codec.codec import Capabilities
from av.video.codeccontext import VideoCodecContext

_PARAMETERS = ("extradata", "codec_tag", "width", "height", "bits_per_coded_sample", "field_order")
_MOST_DECODERS = 8


def needs_pool(decoder: VideoCodecContext) -> bool:
    """Return whether a codec is JPEG or one of its kin, which are slow to decode and have no threads."""
    codec = decoder.codec
    has_threads = codec.capabilities & (Capabilities.frame_threads | Capabilities.slice_threads)
    return codec.intra_only and codec.lossy and not has_threads


class DecoderPool:
    """A pool of decoders gives the frames in their order, but a few packets late, as frame threads do."""

    def __init__(
        self, model: VideoCodecContext, options: dict[str, str], threads: int, first: av.Packet[Any]
    ) -> None:
        """Each decoder is a copy of `model`, and begins with `first`, whose tables later frames may lack."""
        self._size = min(threads, _MOST_DECODERS)
        self._threads = ThreadPoolExecutor(self._size, "framescale-decode")
        self._idle: SimpleQueue[VideoCodecContext] = SimpleQueue()
        self._pending: deque[Future[list[av.VideoFrame]]] = deque()
        for _ in range(self._size):
            decoder: Any = av.CodecContext.create(model.name, "r")
            for name in _PARAMETERS:
                setattr(decoder, name, getattr(model, name))
            decoder.options = dict(options)
            self._idle.put(decoder)
        self._first = first

    def submit(self, packet: av.Packet[Any] | None) -> list[Future[list[av.VideoFrame]]]:
        """Begin to decode a packet, and return the results that are due. `None` makes them all due."""
        if packet is not None:
            self._pending.append(self._threads.submit(self._decode, packet))
        kept = 0 if packet is None else 2 * self._size
        return [self._pending.popleft() for _ in range(len(self._pending) - kept)]

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _decode(self, packet: av.Packet[Any]) -> list[av.VideoFrame]:
        decoder = self._idle.get()
        try:
            if not decoder.is_open:
                decoder.decode(self._first)
            return decoder.decode(packet)
        finally:
            self._idle.put(decoder)
