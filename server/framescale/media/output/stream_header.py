"""Putting side data into a video stream's header.

PyAV cannot set it on a stream, but it can copy one stream's parameters to another. So the header of an MP4
that has the data is made up, opened, and copied from. Each muxer then writes it in its own way.
"""

import io
import struct
from collections.abc import Collection

import av
from av.video.stream import VideoStream

from framescale.media.bitstream.boxes import FULL_BOX, box
from framescale.media.libav import compat

_SAMPLE_TYPES = {
    "h264": b"avc1",
    "hevc": b"hvc1",
    "av1": b"av01",
    "vp9": b"vp09",
    "ffv1": b"FFV1",
    "prores": b"apch",
}


def attach(stream: VideoStream, codec: str, boxes: Collection[bytes]) -> None:
    """Give a new stream the side data of these boxes. Every other parameter of it is overwritten."""
    if boxes:
        with compat.open_input(io.BytesIO(_movie(codec, boxes)), format="mp4") as donor:
            av.BitStreamFilterContext("null", donor.streams[0], stream)
        stream.codec_context.codec_tag = "\0\0\0\0"


def _movie(codec: str, boxes: Collection[bytes]) -> bytes:
    """Return an MP4 with one track of 16x16 pixels and no frames."""
    entry = box(_SAMPLE_TYPES[codec], struct.pack(">6xH16xHH46xHh", 1, 16, 16, 24, -1), *boxes)
    media = box(
        b"mdia",
        box(b"mdhd", FULL_BOX, struct.pack(">8xI8x", 1000)),
        box(b"hdlr", FULL_BOX, struct.pack(">4x4s13x", b"vide")),
        box(b"minf", box(b"stbl", box(b"stsd", FULL_BOX, (1).to_bytes(4), entry))),
    )
    return box(b"ftyp", b"isom", bytes(4)) + box(b"moov", box(b"trak", media))
