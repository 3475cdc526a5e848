"""A video stream as its container describes it, in values that can be sent to another machine."""

from __future__ import annotations

import io
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import av
from av.video.stream import VideoStream

from framescale.catalog.containers import InputFormat
from framescale.engine import Orientation
from framescale.engine.orientation import UPRIGHT
from framescale.media.bitstream import ebml
from framescale.media.input.container import input_format
from framescale.media.libav import compat
from framescale.media.model.frame_rate import fine_time_base
from framescale.media.model.spec import SITINGS

# By Matroska's numbers, across and down.
_SITINGS = dict(zip(((1, 2), (2, 2), (1, 1), (2, 1), (1, 3), (2, 3)), SITINGS, strict=True))
_MAX_RATE = 1000
_CENTRED_CODECS = ("mjpeg", "mpeg1video", "h261", "h263", "theora")
_SITING_IDS = (0x55B7, 0x55B8)
_CROP_IDS = (0x54CC, 0x54BB, 0x54DD, 0x54AA)
_ADDITION_MAPPING, _ADDITION_TYPE, _ADDITION_DATA = 0x41E4, 0x41E7, 0x41ED


@dataclass(frozen=True, kw_only=True)
class VideoTrack:
    codec: str
    container: InputFormat
    time_base: Fraction
    stated_rate: Fraction | None
    aspect: Fraction | None
    has_alpha: bool
    """VP8 and VP9 keep it beside the frames, where only libvpx's decoder looks."""
    alpha_stream: int | None
    """The index of the stream that holds its alpha, as in AVIF."""
    siting: str
    margins: tuple[int, ...]
    """Pixels at the left, top, right and bottom that the container says not to show."""
    dolby_vision: tuple[int, int] | None
    """The profile, and what its base layer is compatible with: 0 for nothing."""
    orientation: Orientation = UPRIGHT
    icc_profile: bytes = b""
    """The container's ICC profile. Like `orientation`, it applies to frames that do not state their own."""

    @classmethod
    def of(cls, video: VideoStream, alpha_stream: int | None) -> VideoTrack:
        """PyAV 18 hides some of these, so the stream's header is written as Matroska and read back."""
        track = ebml.find(_as_matroska(video), ebml.SEGMENT, ebml.TRACKS, ebml.TRACK_ENTRY)
        across, down = (
            int.from_bytes(ebml.find(track, ebml.VIDEO, ebml.COLOUR, name)) for name in _SITING_IDS
        )
        codec, dolby_vision = compat.codec_name(video), None
        for name, mapping in ebml.children(track):
            if name == _ADDITION_MAPPING and ebml.find(mapping, _ADDITION_TYPE) in (
                b"dvcC",
                b"dvvC",
                b"dvwC",
            ):
                record = ebml.find(mapping, _ADDITION_DATA)
                dolby_vision = (record[2] >> 1, record[4] >> 4)
        return cls(
            codec=codec,
            container=input_format(video.container),
            time_base=compat.time_base(video),
            stated_rate=_frame_rate(video),
            aspect=compat.fraction(video.sample_aspect_ratio),
            has_alpha=any(key.lower() == "alpha_mode" and on == "1" for key, on in video.metadata.items()),
            alpha_stream=alpha_stream,
            siting=_SITINGS.get((across, down), "center" if codec in _CENTRED_CODECS else "left"),
            margins=tuple(int.from_bytes(ebml.find(track, ebml.VIDEO, name)) for name in _CROP_IDS),
            dolby_vision=dolby_vision,
        )

    @property
    def lacks_pts(self) -> bool:
        """The frames are reordered, and the container has only their decoding times."""
        return self.container.counts_packets and self.codec in ("h264", "hevc")

    @property
    def rate(self) -> Fraction:
        return self.stated_rate or Fraction(25)

    @cached_property
    def interval(self) -> float:
        return float(1 / self.rate)

    @property
    def fine_time_base(self) -> Fraction:
        return fine_time_base(self.time_base)


def _frame_rate(video: VideoStream) -> Fraction | None:
    """The nominal rate. FFmpeg's guess may be that of the fields, or of the clock."""
    guessed, average, coded = (
        rate if rate and rate < _MAX_RATE else None
        for rate in map(
            compat.fraction, (video.guessed_rate, video.average_rate, video.codec_context.framerate)
        )
    )
    if input_format(video.container).elementary and coded:
        return coded
    if guessed and average and abs(guessed / average - 1) > Fraction(1, 4):
        return average.limit_denominator(1001) or average
    return guessed or average or coded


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
