"""Every option, declared once: as a keyword argument, as a flag, and as the field of the API that it fills.

Defaults and ranges are the server's business. An option that is left out, or `None`, is not sent.
"""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, TypedDict, get_type_hints


class Option(NamedTuple):
    group: str
    help: str
    metavar: str | None = None
    """`None` for a switch."""
    field: str | None = None
    """In the API, where that differs from the option's name."""
    parse: Callable[[Any], Any] | None = None
    """Turns what people write into the field's value, or raises ValueError or TypeError."""
    expects: str = ""
    """What `parse` takes, for the message when it fails."""
    per_size: bool = False
    """May be a list, or text with commas, that holds one value for each size of a ladder."""


def _parse_crop(value: str | Sequence[float]) -> dict[str, float]:
    numbers = map(float, value.split(",") if isinstance(value, str) else value)
    return dict(zip(("x", "y", "width", "height"), numbers, strict=True))


def _parse_color(value: str | int | Sequence[int]) -> str:
    if isinstance(value, str):
        return value
    return ",".join(str(operator.index(part)) for part in (value if isinstance(value, Iterable) else [value]))


def _parse_bitrate(value: str | float) -> int:
    text = str(value).strip().lower()
    factor = {"k": 10**3, "m": 10**6, "g": 10**9}.get(text[-1:])
    return round(float(text[:-1]) * factor if factor else float(text))


def _parse_time(value: str | float) -> float:
    if isinstance(value, str) and (clock := re.fullmatch(r"(?:(\d+):)?(\d+):([0-5]?\d(?:\.\d*)?)", value)):
        hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return hours * 3600 + minutes * 60 + seconds
    return float(value)


def _parse_times(value: Any) -> list[float]:
    several = isinstance(value, Iterable) and getattr(value, "shape", None) != ()
    if not (
        times := list(
            map(_parse_time, value.split(",") if isinstance(value, str) else value if several else [value])
        )
    ):
        raise ValueError
    return times


def _time(group: str, help: str, field: str) -> Option:
    return Option(group, help, "TIME", field, _parse_time, "seconds or [HH:]MM:SS, such as 90 or 1:30.5")


_SIZE, _FILTER, _ENCODING, _INPUT, _LIVE = "size", "filtering", "encoding", "input", "streaming"

Size = str | tuple[int, int]


class PictureOptions(TypedDict, total=False):
    """The options that videos and raw frames share."""

    size: Annotated[
        Size | Sequence[Size],
        Option(
            _SIZE,
            "1280x720, 1280x, x720, 720p (the short side), 50% or 1280:-2, as displayed; "
            "several with commas make a ladder",
            "SIZE",
            per_size=True,
        ),
    ]
    fit: Annotated[
        str | None,
        Option(_SIZE, "when both sides are given: contain (default), cover, pad or stretch", "HOW"),
    ]
    pad_color: Annotated[
        str | int | Sequence[int] | None,
        Option(
            _SIZE,
            "of the bars: black (default), white, '#ff8000', 255,128,0 ...",
            "COLOR",
            parse=_parse_color,
            expects="a name, #rrggbb, or red, green and blue from 0 to 255",
        ),
    ]
    no_upscale: Annotated[bool, Option(_SIZE, "never enlarge")]
    crop: Annotated[
        str | Sequence[float] | None,
        Option(
            _SIZE,
            "keep this part of the picture, in pixels as displayed; fractions are fine",
            "X,Y,W,H",
            parse=_parse_crop,
            expects="four numbers, X,Y,W,H",
        ),
    ]
    kernel: Annotated[
        str | None, Option(_FILTER, "lanczos3 (default), bicubic, ...: see `framescale kernels list`", "NAME")
    ]
    chroma_kernel: Annotated[str | None, Option(_FILTER, "another kernel for the chroma planes", "NAME")]
    boundary: Annotated[
        str | None, Option(_FILTER, "beyond the edge: symmetric (default), reflect or edge", "HOW")
    ]
    grid: Annotated[str | None, Option(_FILTER, "pixel alignment: center (default) or top-left", "HOW")]
    linear_light: Annotated[bool, Option(_FILTER, "filter light rather than code values")]
    anti_ringing: Annotated[bool, Option(_FILTER, "clamp the halos of sharp kernels")]


class SourceOptions(PictureOptions, total=False):
    """The options of whatever decodes a video."""

    rotate: Annotated[float | None, Option(_SIZE, "turn the picture clockwise", "DEGREES", "rotate_degrees")]
    colorspace: Annotated[
        str | None,
        Option(_ENCODING, "bt709: convert matrix, primaries and transfer, and tone-map HDR", "NAME"),
    ]
    start: Annotated[
        float | str | None, _time(_INPUT, "begin here, to the frame: 90 or 1:30", "start_seconds")
    ]
    duration: Annotated[float | str | None, _time(_INPUT, "keep this much", "duration_seconds")]
    tonemap: Annotated[bool, Option(_INPUT, "turn HDR10 and HLG into BT.709 SDR")]
    interlace: Annotated[
        str | None, Option(_INPUT, "for interlaced input: deinterlace (default), fields or ignore", "HOW")
    ]
    video_stream: Annotated[int | None, Option(_INPUT, "which video stream, counted from 0", "N")]
    source_siting: Annotated[
        str | None,
        Option(
            _INPUT,
            "the input's chroma location: left, center, topleft, top, bottomleft or bottom",
            "WHERE",
        ),
    ]
    salvage: Annotated[bool, Option(_INPUT, "keep what can be read of a damaged input")]


class VideoOptions(SourceOptions, total=False):
    """The keyword arguments of `scale_video`, `stream_video`, `submit` and `probe`."""

    format: Annotated[
        str | None,
        Option(_ENCODING, "mp4, mov, mkv, webm, ts, m2ts, y4m or hls (default: by OUT's extension)", "NAME"),
    ]
    codec: Annotated[
        str | Sequence[str] | None,
        Option(
            _ENCODING,
            "h264, hevc, av1, vp9, ffv1 or prores (default: one that suits the format)",
            "NAME",
            per_size=True,
        ),
    ]
    crf: Annotated[
        float | str | Sequence[float] | None,
        Option(_ENCODING, "constant quality; lower is better and larger", "N", per_size=True),
    ]
    bitrate: Annotated[
        int | str | Sequence[int | str] | None,
        Option(
            _ENCODING,
            "bits per second, such as 800k or 2.5M: the average, or with --crf the ceiling",
            "RATE",
            "bitrate_bps",
            _parse_bitrate,
            "bits per second, such as 800k or 2.5M",
            per_size=True,
        ),
    ]
    preset: Annotated[
        str | Sequence[str] | None,
        Option(_ENCODING, "ultrafast ... medium (default) ... veryslow", "NAME", per_size=True),
    ]
    pix_fmt: Annotated[
        str | Sequence[str] | None,
        Option(_ENCODING, "such as yuv444p10le (default: what browsers play)", "NAME", per_size=True),
    ]
    audio: Annotated[
        str | None, Option(_ENCODING, "auto (default: copy, or encode if need be) or none", "HOW")
    ]
    strip_metadata: Annotated[bool, Option(_ENCODING, "drop chapters and tags, location included")]
    streamed: Annotated[
        bool | None, Option(_LIVE, "write bytes as they are made, as for a pipe: fragmented MP4, no index")
    ]
    low_latency: Annotated[bool, Option(_LIVE, "no look-ahead and no buffering; implies --streamed")]
    keyframe_interval: Annotated[
        float | str | None,
        _time(_LIVE, "between key frames, and the length of an HLS segment", "keyframe_interval_seconds"),
    ]
    hls_name: Annotated[
        str | None, Option(_LIVE, "what HLS's file names begin with (default: OUT's name)", "NAME")
    ]


class ReadOptions(SourceOptions, total=False):
    """The keyword arguments of `read_frames` and `read_batch`."""

    pix_fmt: Annotated[str | None, Option(_ENCODING, "the format of the frames (default: rgb24)", "NAME")]
    at: Annotated[
        Iterable[float | str] | float | str | None,
        Option(
            _INPUT,
            "the frames on screen at these times",
            "TIMES",
            "at_seconds",
            _parse_times,
            "one or more times in seconds",
        ),
    ]
    count: Annotated[int | None, Option(_INPUT, "so many frames, evenly spread", "N")]
    fps: Annotated[
        float | Fraction | str | None, Option(_INPUT, "so many frames a second", "RATE", parse=str)
    ]


class WriteOptions(VideoOptions, total=False):
    """The keyword arguments of `write_video`."""

    fps: Annotated[
        float | Fraction | str | None,
        Option(_INPUT, "25, 29.97 or 30000/1001 (default: the frames' own times)", "RATE", parse=str),
    ]
    source_pix_fmt: Annotated[str | None, Option(_INPUT, "the format of the frames", "NAME", "pix_fmt")]
    matrix: Annotated[str | None, Option(_INPUT, "of the frames, such as bt709 or bt2020nc", "NAME")]
    primaries: Annotated[str | None, Option(_INPUT, "of the frames, such as bt709 or bt2020", "NAME")]
    transfer: Annotated[str | None, Option(_INPUT, "of the frames, such as bt709 or smpte2084", "NAME")]
    full_range: Annotated[bool | None, Option(_INPUT, "the frames' values span the whole range")]


class FrameOptions(PictureOptions, total=False):
    """The keyword arguments of `scale_frames` and `open_frames`."""

    pix_fmt: Annotated[str | None, Option(_INPUT, "the format of the frames sent", "NAME")]
    out_pix_fmt: Annotated[str | None, Option(_ENCODING, "the format of the answers", "NAME")]
    siting: Annotated[str | None, Option(_INPUT, "where the chroma samples lie", "WHERE")]
    matrix: Annotated[str | None, Option(_INPUT, "of the frames sent, such as bt709 or bt2020nc", "NAME")]
    primaries: Annotated[str | None, Option(_INPUT, "of the frames sent, such as bt709 or bt2020", "NAME")]
    transfer: Annotated[str | None, Option(_INPUT, "of the frames sent, such as bt709 or smpte2084", "NAME")]
    full_range: Annotated[bool | None, Option(_INPUT, "the values sent span the whole range")]
    out_matrix: Annotated[str | None, Option(_ENCODING, "of the answers", "NAME")]
    out_primaries: Annotated[str | None, Option(_ENCODING, "of the answers", "NAME")]
    out_transfer: Annotated[
        str | None, Option(_ENCODING, "of the answers; HDR to SDR is tone-mapped", "NAME")
    ]
    out_full_range: Annotated[bool | None, Option(_ENCODING, "the answers span the whole range")]
    interlaced: Annotated[bool, Option(_INPUT, "scale the two fields separately")]


def declared(options: type) -> dict[str, Option]:
    """The options of one of these classes, by name."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(options, include_extras=True).items()}
