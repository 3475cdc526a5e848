"""What FFmpeg knows of a video stream and PyAV 18 does not show.

The stream's header is written as Matroska, which has a place for each fact, and read back.
"""

from __future__ import annotations

import io
from dataclasses import dataclass

import av
from av.video.stream import VideoStream

from framescale.media.bitstream import ebml
from framescale.media.libav import compat

_SITINGS = {
    (1, 2): "left",
    (2, 2): "center",
    (1, 1): "topleft",
    (2, 1): "top",
    (1, 3): "bottomleft",
    (2, 3): "bottom",
}
_CENTRED_CODECS = ("mjpeg", "mpeg1video", "h261", "h263", "theora")
_SITING_IDS = (0x55B7, 0x55B8)
_CROP_IDS = (0x54CC, 0x54BB, 0x54DD, 0x54AA)
_ADDITION_MAPPING, _ADDITION_TYPE, _ADDITION_DATA = 0x41E4, 0x41E7, 0x41ED


@dataclass(frozen=True)
class Header:
    siting: str
    margins: tuple[int, ...] = (0, 0, 0, 0)
    """Pixels at the left, top, right and bottom that the container says not to show."""
    dolby_vision: tuple[int, int] | None = None
    """The profile, and what its base layer is compatible with: 0 for nothing."""


def read_header(video: VideoStream) -> Header:
    track = ebml.find(_as_matroska(video), ebml.SEGMENT, ebml.TRACKS, ebml.TRACK_ENTRY)
    across, down = (int.from_bytes(ebml.find(track, ebml.VIDEO, ebml.COLOUR, name)) for name in _SITING_IDS)
    custom = "center" if compat.codec_name(video) in _CENTRED_CODECS else "left"
    dolby_vision = None
    for name, mapping in ebml.children(track):
        if name == _ADDITION_MAPPING and ebml.find(mapping, _ADDITION_TYPE) in (b"dvcC", b"dvvC", b"dvwC"):
            record = ebml.find(mapping, _ADDITION_DATA)
            dolby_vision = (record[2] >> 1, record[4] >> 4)
    margins = tuple(int.from_bytes(ebml.find(track, ebml.VIDEO, name)) for name in _CROP_IDS)
    return Header(_SITINGS.get((across, down), custom), margins, dolby_vision)


def _as_matroska(video: VideoStream) -> bytes:
    file = io.BytesIO()
    options = {"strict": "experimental", "allow_raw_vfw": "1"}
    try:
        with av.open(file, "w", format="matroska", container_options=options) as container:
            # This copies the stream's parameters, even of a codec that PyAV would not let into Matroska.
            av.BitStreamFilterContext("null", video, container.add_mux_stream("h264"))
            container.start_encoding()
    except (av.FFmpegError, ValueError):
        return b""
    return file.getvalue()
