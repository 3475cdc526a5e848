"""From frames and packets to the bytes of an output."""

from framescale.media.output.muxer import can_mux
from framescale.media.output.sinks import EncoderSink, FileSink

__all__ = ["EncoderSink", "FileSink", "can_mux"]
