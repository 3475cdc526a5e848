"""PyAV's frames, packets and filter graphs, as the stages pass them on."""

from framescale.media.libav.filter_graph import FilterGraph
from framescale.media.libav.frames import Frame, Unpacker, engine_format
from framescale.media.libav.packets import COPIED_VIDEO, Item, PacketData, TrackPacket

__all__ = [
    "COPIED_VIDEO",
    "FilterGraph",
    "Frame",
    "Item",
    "PacketData",
    "TrackPacket",
    "Unpacker",
    "engine_format",
]
