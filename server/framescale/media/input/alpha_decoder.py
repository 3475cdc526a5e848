"""The alpha of VP9 in Matroska, which is a second stream beside the colour's packets."""

from __future__ import annotations

from collections import deque
from typing import Any

import av

from framescale.media.libav import compat

_ALPHA_ID = (1).to_bytes(8)  # BlockAddID
_MOST_WAITING = 32


class AlphaDecoder:
    """libvpx would decode colour and alpha in turn. Apart, the colour is decoded on frame threads."""

    def __init__(self, threads: int, options: dict[str, str]) -> None:
        self._context: Any = av.CodecContext.create("vp9", "r")
        self._context.thread_count, self._context.thread_type = threads, "SLICE"  # These delay no frame.
        self._context.options = dict(options)
        self._waiting: deque[tuple[int | None, av.VideoFrame]] = deque(maxlen=_MOST_WAITING)

    def decode(self, packet: av.Packet[Any]) -> None:
        """Before the colour is decoded. Raises `av.FFmpegError`."""
        data = bytes(packet.get_sidedata("matroska_block_additional"))
        if data.startswith(_ALPHA_ID) and (payload := data[len(_ALPHA_ID) :]):
            self._waiting.extend(
                (packet.pts, each) for each in self._context.decode(compat.packet_of(payload))
            )

    def restart(self) -> None:
        self._context.flush_buffers()
        self._waiting.clear()

    def of(self, frame: av.VideoFrame) -> av.VideoFrame | None:
        """The picture whose first plane is the alpha of `frame`, if it has one."""
        while any(pts == frame.pts for pts, _ in self._waiting):
            pts, alpha = self._waiting.popleft()
            if pts == frame.pts:
                return alpha
        return None
