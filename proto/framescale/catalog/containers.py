"""What each container holds and needs: `FORMATS` for writing, and `INPUT_FORMATS` for reading."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

from framescale.catalog.pictures import OutputKind

Options = Mapping[str, str]

TS_DELAY = 0.7
"""Seconds by which a transport stream's data comes early, for a receiver to fill its buffer."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Container:
    kind: ClassVar = OutputKind.VIDEO

    name: str
    muxer: str
    """FFmpeg's name for it."""
    extensions: tuple[str, ...]
    codecs: tuple[str, ...]
    """Of video. The first is the default."""
    hdr_codec: str | None = "hevc"
    alpha_codecs: tuple[str, ...] = ()
    codec_tags: Options = field(default_factory=dict)
    fallback: str = "mkv"
    """The container to suggest for an input that this one refuses."""
    for_browsers: bool = False

    copies: frozenset[str] = frozenset()
    """The codecs of audio, subtitles and data that players expect in it. FFmpeg would write more."""
    copies_any_audio: bool = False
    copies_on_request: frozenset[str] = frozenset()
    """The audio codecs that are copied only with `--audio copy`.

    The container can hold them, but some common players play them as silence.
    """
    plays_all_tracks: bool = False
    """Whether players of this container play several mono tracks together, so that we need not join them."""
    audio_codec: str | None = "aac"
    """For audio that cannot be copied; `None` if it holds no audio."""
    pcm_codec: str | None = None
    """For PCM that cannot be copied, where that differs."""
    pcm_layouts: bool = True
    """It states which speakers PCM's channels are for, and not only their number."""
    text_codec: str | None = None
    timecode: str | None = None
    """`tmcd` for a track, which needs an edit list, or `tag`."""
    chapters: bool = False
    attachments: bool = False
    covers: bool = False
    video_boxes: frozenset[str] = frozenset()
    """The kinds of side data that this container's video header can hold.

    Each is named by the type of the MP4 box that stores it.
    """
    unwritten_boxes: frozenset[str] = frozenset()
    """The entries of `video_boxes` that FFmpeg's muxer may leave out, and that we add to the header
    ourselves.
    """
    color_tags: bool = True
    timestamps: bool = True
    """Without them it has one frame rate."""
    equal_timestamps: bool = False
    """Packets of one track may share a timestamp."""
    audio_gaps: bool = True
    """Players can cross a gap in its audio."""
    longest_lead: float | None = None
    """The seconds before the start at which its first frame may be decoded, if that is limited."""

    sample_table: bool = False
    """Samples are timed by their durations. A saved file has an edit list, and a streamed one fragments."""
    packet_bytes: int = 0
    """Of a transport stream, which repeats each audio frame's header and states no frame's duration."""
    always_streamed: bool = False
    segment_formats: Options = field(default_factory=dict)
    """For a playlist of many files: by video codec, the container of the segments."""
    segment_extension: str = ""

    # The muxer's options for each way of writing.
    saved_options: Options = field(default_factory=dict)
    streamed_options: Options = field(default_factory=dict)
    low_latency_options: Options = field(default_factory=dict)
    segment_options: Options = field(default_factory=dict)

    @property
    def segmented(self) -> bool:
        return bool(self.segment_formats)

    def holds_audio(self, codec: str) -> bool:
        return codec in self.copies or (self.copies_any_audio and codec != "aac_latm")

    def packaging(self, codec: str) -> Container:
        """The container that packets are muxed into: this one, or that of its segments."""
        return FORMATS[self.segment_formats.get(codec, self.name)]


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FRAGMENTED = "empty_moov+delay_moov+default_base_moof"
_PCM = " ".join(f"pcm_{kind}le pcm_{kind}be" for kind in ("s16", "s24", "s32", "f32", "f64"))
_TS_DELAY = {"max_delay": str(round(TS_DELAY * 1e6))}

_MP4 = Container(
    name="mp4",
    muxer="mp4",
    extensions=("mp4", "m4v"),
    codecs=("h264", "hevc", "av1", "vp9"),
    codec_tags={"hevc": "hvc1"},
    for_browsers=True,
    copies=_words("aac mp3 ac3 eac3 dts opus flac alac mov_text dvd_subtitle"),
    copies_on_request=_words("mp3"),
    text_codec="mov_text",
    timecode="tmcd",
    chapters=True,
    covers=True,
    video_boxes=_words("mdcv clli sv3d st3d dvvC amve colr"),
    unwritten_boxes=_words("sv3d st3d dvvC colr"),
    audio_gaps=False,
    sample_table=True,
    segment_extension="m4s",
    saved_options={"movflags": "faststart"},
    # Before it writes a fragment, the muxer looks at the packets that wait to be interleaved, and misreads
    # some. So none is left waiting, and `frag_every_frame`, which looks too far ahead, is not used.
    streamed_options={"movflags": f"{_FRAGMENTED}+frag_keyframe", "max_interleave_delta": "1"},
    low_latency_options={"movflags": _FRAGMENTED, "frag_duration": "1"},
    segment_options={"movflags": f"{_FRAGMENTED}+frag_custom+frag_discont+skip_trailer", "use_editlist": "0"},
)
_MOV = replace(
    _MP4,
    name="mov",
    muxer="mov",
    extensions=("mov",),
    codecs=("h264", "hevc", "prores"),
    alpha_codecs=("prores",),
    for_browsers=False,
    copies=_words(f"aac mp3 ac3 eac3 dts alac {_PCM} pcm_u8 pcm_s8 pcm_alaw pcm_mulaw mov_text eia_608"),
    plays_all_tracks=True,
)
_WEBM = Container(
    name="webm",
    muxer="webm",
    extensions=("webm",),
    codecs=("vp9", "av1"),
    hdr_codec="av1",
    alpha_codecs=("vp9",),
    for_browsers=True,
    copies=_words("opus vorbis webvtt"),
    audio_codec="opus",
    text_codec="webvtt",
    chapters=True,
    video_boxes=_words("mdcv clli sv3d st3d"),
    equal_timestamps=True,
    streamed_options={"cluster_time_limit": "1000"},
    low_latency_options={"cluster_time_limit": "0"},
)
_MKV = replace(
    _WEBM,
    name="mkv",
    muxer="matroska",
    extensions=("mkv",),
    codecs=("h264", "hevc", "av1", "vp9", "ffv1", "prores"),
    hdr_codec="hevc",
    alpha_codecs=("vp9", "ffv1", "prores"),
    fallback="mp4",
    for_browsers=False,
    copies=_words("subrip ass ssa webvtt dvd_subtitle dvb_subtitle hdmv_pgs_subtitle"),
    copies_any_audio=True,
    audio_codec="aac",
    pcm_codec="flac",
    pcm_layouts=False,
    text_codec="subrip",
    timecode="tag",
    attachments=True,
    covers=True,
    video_boxes=_WEBM.video_boxes | {"dvvC"},
)
_TS = Container(
    name="ts",
    muxer="mpegts",
    extensions=("ts",),
    codecs=("h264", "hevc"),
    copies=_words("aac aac_latm mp2 mp3 ac3 eac3 dts opus dvb_subtitle klv timed_id3"),
    longest_lead=0.5,
    packet_bytes=188,
    always_streamed=True,
    segment_extension="ts",
    streamed_options=_TS_DELAY,
    low_latency_options={"pes_payload_size": "0", "omit_video_pes_length": "0"},
    segment_options={**_TS_DELAY, "pat_period": "100000", "sdt_period": "100000"},
)
_M2TS = replace(_TS, name="m2ts", extensions=("m2ts", "mts"), packet_bytes=192)
_Y4M = Container(
    name="y4m",
    muxer="yuv4mpegpipe",
    extensions=("y4m",),
    codecs=("rawvideo",),
    hdr_codec="rawvideo",
    audio_codec=None,
    color_tags=False,
    timestamps=False,
    always_streamed=True,
    streamed_options={"strict": "unofficial"},  # More than 8 bits are an extension.
    low_latency_options={"strict": "unofficial"},
)
_HLS = Container(
    name="hls",
    muxer="hls",
    extensions=("m3u8",),
    codecs=("h264", "hevc", "av1"),
    for_browsers=True,
    copies=_words("aac mp3 ac3 eac3"),
    text_codec="webvtt",
    audio_gaps=False,
    longest_lead=0.5,
    always_streamed=True,
    segment_formats={"h264": "ts", "hevc": "mp4", "av1": "mp4"},
)

FORMATS = {each.name: each for each in (_MP4, _MOV, _MKV, _WEBM, _TS, _M2TS, _Y4M, _HLS)}
DEFAULT_FORMAT = _MP4.name
EXTENSIONS = {extension: name for name, each in FORMATS.items() for extension in each.extensions}
"""The format that each file name extension stands for."""


@dataclass(frozen=True, kw_only=True, eq=False)
class InputFormat:
    name: str = ""
    """Ours, where it is not FFmpeg's."""
    variant: tuple[bytes, str] | None = None
    """A pattern of the first bytes that give it another name, and that name."""
    capture: bool = False
    """It has neither a header nor a trailer, so a recording may start and stop anywhere."""
    elementary: bool = False
    """A video codec's own stream, without timestamps."""
    constant_rate: bool = False
    late_tracks: bool = False
    """A track may first appear at any point."""
    seeks_exactly: bool = False
    sample_table: bool = False
    """Its index has every sample's time and place, unless it is fragmented."""
    counts_packets: bool = False
    """Packets are timed by their number, and so have only decoding times."""
    ends_with_frame: bool = False
    animation: bool = False
    """Whether this is an animated image, such as a GIF, which has a delay for each frame and may loop."""
    packet_sizes: tuple[int, ...] = ()
    """Those that a transport stream may have. It also has programs."""


_ELEMENTARY = InputFormat(capture=True, elementary=True, constant_rate=True)

INPUT_FORMATS = {
    "mov": InputFormat(variant=(rb"....ftyp(?!qt  )", "mp4"), seeks_exactly=True, sample_table=True),
    "matroska": InputFormat(name="mkv", variant=(rb".*webm", "webm"), seeks_exactly=True),
    "mpegts": InputFormat(name="ts", capture=True, late_tracks=True, packet_sizes=(188, 192, 204)),
    "mpeg": InputFormat(capture=True, late_tracks=True),
    "avi": InputFormat(counts_packets=True),
    "yuv4mpegpipe": InputFormat(name="y4m", constant_rate=True, ends_with_frame=True),
    "dv": InputFormat(capture=True, constant_rate=True),
    "mpegvideo": replace(_ELEMENTARY, constant_rate=False),
    **dict.fromkeys(_words("h264 hevc vvc m4v h263 h261 vc1 av1 obu dirac dnxhd mjpeg"), _ELEMENTARY),
    **dict.fromkeys(_words("wtv dhav"), InputFormat(capture=True)),
    **dict.fromkeys(_words("flv live_flv"), InputFormat(late_tracks=True)),
    **dict.fromkeys(_words("mxf gxf"), InputFormat(constant_rate=True)),
    **dict.fromkeys(_words("gif apng webp_anim"), InputFormat(animation=True)),
    **dict.fromkeys(_words("asf ogg nut rm ivf swf nsv"), InputFormat()),
    # These hold only audio, and are opened to be refused for the right reason.
    **dict.fromkeys(_words("mp3 aac ac3 eac3 flac wav aiff caf"), InputFormat()),
}
"""By FFmpeg's name for the demuxer. No other is ever opened, and none of these names another file."""


MEDIA_TYPES = {
    extension: kind
    for kind, extensions in {
        "application/vnd.apple.mpegurl": "m3u8",
        "image/gif": "gif",
        "image/jpeg": "jpg jpeg",
        "image/png": "png",
        "image/webp": "webp",
        "text/vtt": "vtt",
        "video/iso.segment": "m4s",
        "video/mp2t": "ts m2ts mts",
        "video/mp4": "mp4 m4v",
        "video/quicktime": "mov",
        "video/webm": "webm",
        "video/x-matroska": "mkv",
    }.items()
    for extension in extensions.split()
}
"""By extension, of every file that is written. A system's own table may take .ts for TypeScript."""
