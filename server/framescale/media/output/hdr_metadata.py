"""Putting HDR10's static metadata in the container, which is its only place beside VP9, FFV1 and ProRes.

PyAV cannot set it on a stream, but it can copy one stream's parameters to another. So a Matroska header that
has the metadata is made up, opened, and copied from.
"""

import io
import struct

import av
from av.video.stream import VideoStream

from framescale.media.bitstream import ebml
from framescale.media.bitstream.ebml import element
from framescale.media.libav import compat
from framescale.media.model.hdr import LightLevels

_CODEC_IDS = {
    "h264": b"V_MPEG4/ISO/AVC",
    "hevc": b"V_MPEGH/ISO/HEVC",
    "av1": b"V_AV1",
    "vp9": b"V_VP9",
    "ffv1": b"V_FFV1",
    "prores": b"V_PRORES",
}
_DOC_TYPE, _TRACK_NUMBER, _TRACK_TYPE, _CODEC_ID, _TIMESTAMP = 0x4282, 0xD7, 0x83, 0x86, 0xE7
_WIDTH, _HEIGHT, _MAX_CLL, _MAX_FALL, _MASTERING = 0xB0, 0xBA, 0x55BC, 0x55BD, 0x55D0


def attach(stream: VideoStream, codec: str, levels: LightLevels) -> None:
    """Call it on a new stream: it overwrites every other parameter."""
    if not levels or codec not in _CODEC_IDS:
        return
    with compat.open_input(io.BytesIO(_header(codec, levels)), format="matroska") as donor:
        av.BitStreamFilterContext("null", donor.streams[0], stream)


def _header(codec: str, levels: LightLevels) -> bytes:
    colour: list[bytes] = []
    if levels.content:
        colour += map(element, (_MAX_CLL, _MAX_FALL), (level.to_bytes(2) for level in levels.content))
    if display := levels.mastering:
        values = (*display.chromaticities, display.brightest, display.darkest)
        known = [display.has_primaries] * 8 + [display.has_luminance] * 2
        fields = (element(_MASTERING + 1 + n, struct.pack(">d", values[n])) for n in range(10) if known[n])
        colour.append(element(_MASTERING, *fields))
    track = element(
        ebml.TRACK_ENTRY,
        element(_TRACK_NUMBER, b"\1"),
        element(_TRACK_TYPE, b"\1"),
        element(_CODEC_ID, _CODEC_IDS[codec]),
        element(
            ebml.VIDEO, element(_WIDTH, b"\x10"), element(_HEIGHT, b"\x10"), element(ebml.COLOUR, *colour)
        ),
    )
    segment = element(
        ebml.SEGMENT, element(ebml.TRACKS, track), element(ebml.CLUSTER, element(_TIMESTAMP, b"\0"))
    )
    return element(ebml.EBML, element(_DOC_TYPE, b"matroska")) + segment
