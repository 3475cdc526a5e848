"""Every option, declared once: as a keyword argument, as a flag, and as the field of the API that it fills.

Defaults and ranges are the server's business. An option that is left out, or `None`, is not sent.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, TypedDict, get_type_hints

from framescale.client import values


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
    percent_field: str | None = None
    """The name of the API field that takes this time when it is given as a percentage, such as `10%`."""


def _time(group: str, help: str, field: str) -> Option:
    return Option(
        group, help, "TIME", field, values.time, "seconds or [HH:]MM:SS, such as 90, 1:30.5 or 1m30s"
    )


def _time_or_share(group: str, help: str, name: str) -> Option:
    return _time(group, help, f"{name}_seconds")._replace(percent_field=f"{name}_percent")


def _name(group: str, help: str, field: str | None = None) -> Option:
    return Option(group, help, "NAME", field, values.name)


def _rate(group: str, help: str) -> Option:
    return Option(group, help, "RATE", parse=str)


def _times(group: str, help: str) -> Option:
    return Option(
        group,
        help,
        "TIMES",
        "at_seconds",
        values.times,
        "one or more times in seconds",
        percent_field="at_percent",
    )


_SIZE, _FILTER, _ENCODING, _INPUT, _LIVE = "size", "filtering", "encoding", "input", "streaming"
_AUDIO, _STILLS = "audio", "stills and sprite sheets"

Size = str | tuple[int, int]


class PictureOptions(TypedDict, total=False):
    """The options that videos and raw frames share."""

    size: Annotated[
        Size | Sequence[Size],
        Option(
            _SIZE,
            "1280x720, 1280x, x720, 720p (the short side), 50% or 1280:-2, as displayed; "
            "several with commas, or auto, make a ladder",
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
            parse=values.color,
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
            parse=values.crop,
            expects="four numbers, X,Y,W,H",
        ),
    ]
    kernel: Annotated[
        str | None,
        Option(
            _FILTER, "auto (default), lanczos3, ladder, bicubic, ...: see `framescale kernels list`", "NAME"
        ),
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

    rotate: Annotated[
        float | None, Option(_SIZE, "turn the picture clockwise", "DEGREES", "rotate_degrees", values.degrees)
    ]
    colorspace: Annotated[
        str | None,
        Option(_ENCODING, "bt709: convert matrix, primaries and transfer, and tone-map HDR", "NAME"),
    ]
    start: Annotated[
        float | str | None, _time_or_share(_INPUT, "begin here, to the frame: 90, 1:30 or 10%", "start")
    ]
    duration: Annotated[float | str | None, _time_or_share(_INPUT, "keep this much", "duration")]
    tonemap: Annotated[bool, Option(_INPUT, "turn HDR10 and HLG into BT.709 SDR")]
    interlace: Annotated[
        str | None,
        Option(
            _INPUT,
            "deinterlace (default), fields or ignore; force if it is not flagged; telecine for film",
            "HOW",
        ),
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


class EncodingOptions(SourceOptions, total=False):
    """The options of whatever writes files."""

    outputs: Sequence[Mapping[str, Any]] | None
    """Several outputs from one decode: each has a `path` and any options. Those beside it are defaults."""
    web: Annotated[
        bool, Option(_ENCODING, "play in every browser: H.264, SDR BT.709, stereo AAC, at most 60 fps")
    ]
    format: Annotated[
        str | None,
        Option(
            _ENCODING,
            "mp4, mov, mkv, webm, ts, m2ts, y4m, hls, jpg, png, webp, vtt or gif (default: by OUT's name)",
            "NAME",
        ),
    ]
    video: Annotated[
        str | None, Option(_ENCODING, "auto (default: copy video that already fits), copy or encode", "HOW")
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
            values.bitrate,
            "bits per second, such as 800k or 2.5M",
            per_size=True,
        ),
    ]
    vmaf: Annotated[
        float | str | Sequence[float] | None,
        Option(_ENCODING, "find the highest crf that reaches this score, such as 93", "N", per_size=True),
    ]
    max_file_size: Annotated[
        int | str | Sequence[int | str] | None,
        Option(
            _ENCODING,
            "lower the quality only as far as it takes to stay within this, such as 25MB",
            "SIZE",
            "max_file_size_bytes",
            values.file_size,
            "bytes, such as 25MB or 8MiB",
            per_size=True,
        ),
    ]
    preset: Annotated[
        str | Sequence[str] | None,
        Option(
            _ENCODING,
            "auto (default), or ultrafast ... medium ... veryslow",
            "NAME",
            parse=values.preset,
            per_size=True,
        ),
    ]
    pix_fmt: Annotated[
        str | Sequence[str] | None,
        Option(
            _ENCODING,
            "such as yuv444p10le (default: what browsers play)",
            "NAME",
            parse=values.name,
            per_size=True,
        ),
    ]
    max_fps: Annotated[
        float | Fraction | str | None, _rate(_ENCODING, "above this rate, keep every second or third frame")
    ]
    audio: Annotated[
        str | None,
        Option(_AUDIO, "auto (default: copy, or encode if need be), aac, opus, copy or none", "HOW"),
    ]
    audio_bitrate: Annotated[
        int | str | None,
        Option(
            _AUDIO,
            "encode each track at this rate, such as 128k",
            "RATE",
            "audio_bitrate_bps",
            values.bitrate,
            "bits per second, such as 128k",
        ),
    ]
    audio_channels: Annotated[
        int | str | None,
        Option(
            _AUDIO,
            "mix each track to mono, stereo, 5.1 ...",
            "N",
            parse=values.channels,
            expects="a number, mono, stereo, 5.1 or 7.1",
        ),
    ]
    at: Annotated[
        Iterable[float | str] | float | str | None,
        _times(_STILLS, "stills at these times, with commas (default: one poster); {n} in OUT numbers them"),
    ]
    every: Annotated[float | str | None, _time(_STILLS, "a still or a tile so often", "every_seconds")]
    count: Annotated[int | None, Option(_STILLS, "so many stills or tiles, evenly spread", "N")]
    quality: Annotated[int | None, Option(_STILLS, "of JPEG and WebP, from 1 to 100", "N")]
    tile: Annotated[
        str | Sequence[int] | None,
        Option(
            _STILLS,
            "the tiles of a sheet (default: up to 10x10)",
            "COLUMNSxROWS",
            parse=values.grid,
            expects="columns and rows, such as 5x5",
        ),
    ]
    sheet_name: Annotated[
        str | None, Option(_STILLS, "what the sheets' file names begin with (default: by OUT's name)", "NAME")
    ]
    strip_metadata: Annotated[bool, Option(_ENCODING, "drop chapters and tags, location included")]
    keep_location: Annotated[
        bool, Option(_ENCODING, "keep where it was taken, which --web, HLS and pictures leave out")
    ]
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
    live: Annotated[bool, Option(_LIVE, "HLS that can be watched while it is made")]
    live_window: Annotated[
        float | str | None, _time(_LIVE, "keep only the last so much; implies --live", "live_window_seconds")
    ]


class VideoOptions(EncodingOptions, total=False):
    """The keyword arguments of `scale_video`, `stream_video`, `submit` and `probe`."""

    fps: Annotated[float | Fraction | str | None, _rate(_ENCODING, "a constant frame rate: 25, 29.97 ...")]


class ReadOptions(SourceOptions, total=False):
    """The keyword arguments of `read_frames` and `read_batch`."""

    pix_fmt: Annotated[str | None, _name(_ENCODING, "the format of the frames (default: rgb24)")]
    at: Annotated[
        Iterable[float | str] | float | str | None,
        _times(_INPUT, "the frames on screen at these times"),
    ]
    count: Annotated[int | None, Option(_INPUT, "so many frames, evenly spread", "N")]
    fps: Annotated[float | Fraction | str | None, _rate(_INPUT, "so many frames a second")]


class WriteOptions(EncodingOptions, total=False):
    """The keyword arguments of `write_video`."""

    fps: Annotated[
        float | Fraction | str | None,
        _rate(_INPUT, "25, 29.97 or 30000/1001 (default: the frames' own times)"),
    ]
    source_pix_fmt: Annotated[str | None, _name(_INPUT, "the format of the frames", "pix_fmt")]
    matrix: Annotated[str | None, _name(_INPUT, "of the frames, such as bt709 or bt2020nc")]
    primaries: Annotated[str | None, _name(_INPUT, "of the frames, such as bt709 or bt2020")]
    transfer: Annotated[str | None, _name(_INPUT, "of the frames, such as bt709 or smpte2084")]
    full_range: Annotated[bool | None, Option(_INPUT, "the frames' values span the whole range")]


class FrameOptions(PictureOptions, total=False):
    """The keyword arguments of `scale_frames` and `open_frames`."""

    pix_fmt: Annotated[str | None, _name(_INPUT, "the format of the frames sent")]
    out_pix_fmt: Annotated[str | None, _name(_ENCODING, "the format of the answers")]
    siting: Annotated[str | None, Option(_INPUT, "where the chroma samples lie", "WHERE")]
    matrix: Annotated[str | None, _name(_INPUT, "of the frames sent, such as bt709 or bt2020nc")]
    primaries: Annotated[str | None, _name(_INPUT, "of the frames sent, such as bt709 or bt2020")]
    transfer: Annotated[str | None, _name(_INPUT, "of the frames sent, such as bt709 or smpte2084")]
    full_range: Annotated[bool | None, Option(_INPUT, "the values sent span the whole range")]
    out_matrix: Annotated[str | None, _name(_ENCODING, "of the answers")]
    out_primaries: Annotated[str | None, _name(_ENCODING, "of the answers")]
    out_transfer: Annotated[str | None, _name(_ENCODING, "of the answers; HDR to SDR is tone-mapped")]
    out_full_range: Annotated[bool | None, Option(_ENCODING, "the answers span the whole range")]
    interlaced: Annotated[bool, Option(_INPUT, "scale the two fields separately")]


def declared(options: type) -> dict[str, Option]:
    """The options of one of these classes, by name."""
    hints = get_type_hints(options, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")}
