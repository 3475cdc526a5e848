"""PyAV's frames, packets and filter graphs, as the stages pass them on."""

from framescale.media.libav.frames import Frame
from framescale.media.libav.packets import Item, PacketData, TrackPacket

__all__ = ["Frame", "Item", "PacketData", "TrackPacket"]
