"""Putting the side data of frames into their packets, whichever encoder has made them."""

from __future__ import annotations

from typing import Any

import av

from framescale.media.bitstream import messages
from framescale.media.libav import PacketData, compat
from framescale.media.model.warnings import Warnings
from framescale.media.plan import Rendition, side_data


class FrameMessages:
    def __init__(self, rendition: Rendition, warnings: Warnings) -> None:
        self._rendition, self._output, self._warnings = rendition, rendition.carriage, warnings
        self._of_key_frames = side_data.key_frame_messages(rendition.side_data, self._output)
        self._waiting: dict[int | None, list[messages.Message]] = {}
        self._seen = set(rendition.side_data)

    def keep(self, pts: int, data: side_data.SideData) -> None:
        """Keep a frame's side data until the encoder gives its packet.

        This also warns of data that cannot be kept, unless the first frame had it and so the plan has
        already warned.
        """
        if made := side_data.frame_messages(data, self._output):
            self._waiting[pts] = made
        elif not self._seen.issuperset(data):
            self._seen.update(data)
            for warning in side_data.losses(data, self._output):
                self._warnings.warn(*warning, self._rendition.index)

    def added_to(self, packet: av.Packet[Any]) -> av.Packet[Any]:
        own = [*(self._of_key_frames if packet.is_keyframe else ()), *self._waiting.pop(packet.pts, ())]
        if not own:
            return packet
        plain = PacketData.of(packet)
        data = messages.with_messages(plain.data, self._output.target.codec, own)
        return plain._replace(data=data).packet(compat.time_base(packet))
