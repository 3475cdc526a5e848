"""From frames and packets to the bytes of an output."""

from framescale.media.output.arrays import ArraySink
from framescale.media.output.destinations import open_bytes
from framescale.media.output.muxer import InputTracks, can_mux
from framescale.media.output.sinks import EncoderSink, FileSink

__all__ = ["ArraySink", "EncoderSink", "FileSink", "InputTracks", "can_mux", "open_bytes"]
