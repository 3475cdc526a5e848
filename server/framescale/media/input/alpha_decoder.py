"""Alpha that is a second video beside the colour.

Matroska stores that of VP9 with each of the colour's packets. AVIF has a track for it, whose packets are
attached to the colour's in the same way, so that the two travel together.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import av

from framescale.media.libav import compat

_ALPHA_ID = (1).to_bytes(8)  # BlockAddID
_ADDITION: Any = "matroska_block_additional"
_MOST_WAITING, _MOST_UNPAIRED = 32, 256


def with_alpha_attached(
    packets: Iterable[av.Packet[Any]], color: int, alpha: int
) -> Iterator[av.Packet[Any]]:
    """Move the packets of the stream `alpha` into those of the stream `color` that have the same times."""
    colors: deque[av.Packet[Any]] = deque()
    alphas: deque[av.Packet[Any]] = deque(maxlen=_MOST_UNPAIRED)
    for packet in packets:
        if (index := compat.stream_of(packet).index) not in (color, alpha):
            yield packet
            continue
        (colors if index == color else alphas).append(packet)
        while colors and (alphas or len(colors) > _MOST_UNPAIRED):
            if alphas and (alphas[0].pts or 0) < (colors[0].pts or 0):
                alphas.popleft()
                continue
            if alphas and alphas[0].pts == colors[0].pts:
                compat.set_side_data(colors[0], _ADDITION, _ALPHA_ID + bytes(alphas.popleft()))
            yield colors.popleft()
    yield from colors


class AlphaDecoder:
    """libvpx would decode colour and alpha in turn. Apart, the colour is decoded on frame threads."""

    def __init__(self, decoder: str, threads: int, options: dict[str, str]) -> None:
        self._context: Any = av.CodecContext.create(decoder, "r")
        self._context.thread_count, self._context.thread_type = threads, "SLICE"  # These delay no frame.
        self._context.options = {**options, **({"max_frame_delay": "1"} if decoder == "libdav1d" else {})}
        self._waiting: deque[tuple[int | None, av.VideoFrame]] = deque(maxlen=_MOST_WAITING)

    def decode(self, packet: av.Packet[Any]) -> None:
        """Before the colour is decoded. Raises `av.FFmpegError`."""
        data = bytes(packet.get_sidedata(_ADDITION))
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
