"""Every option of a job: declared, defaulted and validated here and nowhere else.

Building a spec raises `MediaError` for whatever can be refused without seeing the input.
"""

import re
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

from framescale.catalog.codecs import CODECS
from framescale.catalog.containers import DEFAULT_FORMAT, FORMATS
from framescale.catalog.outputs import OUTPUT_FORMATS, are_several, is_auto, is_segmented
from framescale.catalog.pictures import PICTURE_FORMATS, OutputKind
from framescale.engine import PIXEL_FORMATS, Filtering, get_kernel
from framescale.engine.axis import BOUNDARIES, GRIDS
from framescale.errors import Reason, one_of, quoted
from framescale.media.model import contradictions
from framescale.media.model.checks import (
    MAX_SECONDS,
    check_bitrate,
    check_choice,
    check_file_size,
    check_moments,
    check_number,
    check_percentages,
    check_span,
    contradiction,
    is_finite,
)
from framescale.media.model.errors import MediaError
from framescale.media.model.fps import parse_fps
from framescale.media.model.pad_color import parse_color
from framescale.media.model.size import parse_size

AUTO = "auto"
PLAIN_KERNEL = "lanczos3"
"""The kernel that `auto` stands for, unless the planner chooses `ladder`."""
VIDEO_MODES = (AUTO, "copy", "encode")
FITS = ("contain", "cover", "pad", "stretch")
AUDIO_MODES = ("auto", "none", "aac", "opus", "copy")
AUDIO_CHANNELS = (1, 2, 3, 5, 6, 8)
COLORSPACES = ("bt709",)
INTERLACE_MODES = ("deinterlace", "fields", "ignore", "force", "telecine")
SITINGS = ("left", "center", "topleft", "top", "bottomleft", "bottom")

_STEM = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}")
_TILE = re.compile(r"([1-9][0-9]?|100) ?[xX×*] ?([1-9][0-9]?|100)")


@dataclass(frozen=True, kw_only=True)
class OutputSpec:
    """One output. Its picture is turned upright, cropped, rotated, fitted to `size` and padded."""

    size: str
    """As displayed: `1280x720`, `1280x`, `x720`, `720p`, `50%`, `1280:-2`; or `auto` for a ladder.

    Empty for the default that pictures and `web` have.
    """
    fit: str = "contain"
    pad_color: str | None = None
    """Of bars, and of the corners beside a rotated picture. By default black, or transparent with alpha."""
    no_upscale: bool = False
    crop: tuple[float, float, float, float] | None = None
    """x, y, width and height in pixels of the source as displayed."""
    rotate: float = 0.0
    """Degrees clockwise. Multiples of 90 turn the frame; other angles turn the picture inside it."""
    kernel: str = AUTO
    chroma_kernel: str | None = None
    boundary: str = "symmetric"
    grid: str = "center"
    linear_light: bool = False
    anti_ringing: bool = False
    format: str = DEFAULT_FORMAT
    streamed: bool = False
    """Hand bytes over as they are made: fragmented MP4 and MOV, Matroska without an index."""
    codec: str | None = None
    crf: float | None = None
    bitrate: int | None = None
    """Bits per second: the average on its own, the ceiling together with `crf`."""
    preset: str | None = None
    """The encoder's preset. The value `auto` is stored as `None`."""
    pix_fmt: str | None = None
    audio: str = "auto"
    colorspace: str | None = None
    """The matrix, primaries and transfer to convert to, which tone-maps HDR. By default the source's."""
    web: bool = False
    """Defaults that every browser plays."""
    fps: str | None = None
    max_fps: str | None = None
    audio_bitrate: int | None = None
    audio_channels: int | None = None
    at: tuple[float, ...] = ()
    """The times of stills, in seconds from this output's first frame."""
    every: float | None = None
    count: int | None = None
    quality: int | None = None
    tile: str | None = None
    """The columns and rows of a sprite sheet: `5x5`."""
    sheet_name: str | None = None
    """What the names of the sheets begin with."""
    excerpt_start: float | None = None
    """With `excerpt_duration`, this output's own part of what the job keeps."""
    excerpt_duration: float | None = None
    vmaf: float | None = None
    """The score to reach, in place of a `crf`."""
    max_file_size: int | None = None
    """Bytes."""
    excerpt_start_percent: float | None = None
    excerpt_duration_percent: float | None = None
    """The excerpt's start and duration as percentages of the part that the job keeps.

    Each replaces its value in seconds.
    """
    at_percent: tuple[float, ...] = ()
    """Percentages of this output's length, one for each time in `at`, and added to that time.

    So `10%` is stored as 0 in `at` and 10 here.
    """
    keep_location: bool = False
    """Keep where the video was taken, which `web`, HLS and pictures otherwise leave out."""
    video: str = AUTO

    def __post_init__(self) -> None:
        check_choice("format", self.format, tuple(OUTPUT_FORMATS))
        object.__setattr__(self, "at", tuple(self.at))
        pictures = PICTURE_FORMATS.get(self.format)
        if self.size == "" and (pictures or self.web or self.video == "copy"):
            object.__setattr__(self, "size", pictures.default_size if pictures else "100%")
            object.__setattr__(self, "no_upscale", True)
        if not self.is_ladder:
            parse_size(self.size)
        if self.preset == AUTO:
            object.__setattr__(self, "preset", None)
        if isinstance(self.kernel, str) and self.kernel.strip().lower() == AUTO:
            object.__setattr__(self, "kernel", AUTO)
        if f"{self.pix_fmt}le" in PIXEL_FORMATS:  # As in FFmpeg, that ending may be left off.
            object.__setattr__(self, "pix_fmt", f"{self.pix_fmt}le")
        check_choice("fit", self.fit, FITS)
        check_choice("boundary", self.boundary, BOUNDARIES)
        check_choice("grid", self.grid, GRIDS)
        check_choice("audio", self.audio, AUDIO_MODES)
        check_choice("video", self.video, VIDEO_MODES)
        if self.colorspace is not None:
            check_choice("colorspace", self.colorspace, COLORSPACES)
        check_number("rotate", self.rotate, -360, 360)
        check_bitrate("bitrate", self.bitrate, 1000, 2 * 10**9)
        check_bitrate("audio bitrate", self.audio_bitrate, 6000, 2 * 10**6)
        check_number("vmaf", self.vmaf, 1, 100)
        check_file_size(self.max_file_size)
        if self.audio_channels is not None:
            check_choice("audio channels", str(self.audio_channels), tuple(map(str, AUDIO_CHANNELS)))
        check_span(self.excerpt_start, self.excerpt_duration)
        check_percentages(self.excerpt_start_percent, self.excerpt_duration_percent, self.at_percent, self.at)
        self._check_pictures()
        if self.pad_color is not None:
            parse_color(self.pad_color)
        if self.crop is not None:
            _check_crop(self.crop)
            object.__setattr__(self, "crop", tuple(self.crop))  # A list would make it unhashable.
        for name in (self.named_kernel, self.chroma_kernel):
            if name not in (None, PLAIN_KERNEL):
                _check_kernel(str(name))
        contradictions.check_output(self)
        if pictures:
            return
        if self.codec is not None:
            check_choice("codec", self.codec, tuple(CODECS))
        self.check_codec(self.codec or FORMATS[self.format].codecs[0], with_pix_fmt=self.codec is not None)
        if self.codec is None and self.pix_fmt is not None and not self.codecs_for(self.pix_fmt):
            self.check_codec(FORMATS[self.format].codecs[0])

    def _check_pictures(self) -> None:
        check_moments(self.at, self.count)
        check_number("time between stills", self.every, 0.001, MAX_SECONDS, " seconds")
        check_number("quality", self.quality, 1, 100)
        if self.tile is not None and not _TILE.fullmatch(self.tile):
            message = f"The tile must be columns and rows from 1 to 100, as in 5x5, not {quoted(self.tile)}."
            raise MediaError(Reason.INVALID_OPTION, message)
        if self.sheet_name is not None:
            _check_stem("A sheet name", self.sheet_name)

    @property
    def kind(self) -> OutputKind:
        return OUTPUT_FORMATS[self.format].kind

    @property
    def named_kernel(self) -> str:
        """The kernel's name, or `PLAIN_KERNEL` if it is still `auto`."""
        return PLAIN_KERNEL if self.kernel == AUTO else self.kernel

    @property
    def is_ladder(self) -> bool:
        return isinstance(self.size, str) and is_auto(self.size)

    @property
    def is_excerpt(self) -> bool:
        return bool(self.excerpt_start or self.excerpt_duration)

    @property
    def has_percentages(self) -> bool:
        return bool(self.excerpt_start_percent or self.excerpt_duration_percent or self.at_percent)

    @property
    def segmented(self) -> bool:
        return is_segmented(OUTPUT_FORMATS[self.format])

    @property
    def has_parts(self) -> bool:
        """Whether it may be several files."""
        return (
            self.segmented or self.kind is OutputKind.SHEETS or are_several(self.at, self.every, self.count)
        )

    @property
    def flows(self) -> bool:
        """Whether its bytes are final as soon as they are made."""
        return self.format in FORMATS and (self.streamed or FORMATS[self.format].always_streamed)

    @property
    def keeps_audio(self) -> bool:
        return self.audio != "none" and self.format in FORMATS and bool(FORMATS[self.format].audio_codec)

    @property
    def constant_rate(self) -> Fraction | None:
        """From `fps`, or from a size such as `720p30`."""
        if self.fps is not None:
            return parse_fps(self.fps)
        return None if self.is_ladder else parse_size(self.size).fps

    @property
    def columns_and_rows(self) -> tuple[int, int] | None:
        found = _TILE.fullmatch(self.tile or "")
        return (int(found[1]), int(found[2])) if found else None

    def filtering(self, **others: Any) -> Filtering:
        """The options that are the engine's, which have the same names there."""
        shared = (each.name for each in fields(Filtering) if hasattr(self, each.name))
        own = {name: getattr(self, name) for name in shared if name != "kernel"}
        return Filtering(kernel=self.named_kernel, **own, **others)

    def codecs_for(self, pix_fmt: str) -> tuple[str, ...]:
        """The codecs of this container that can hold `pix_fmt`."""
        return tuple(name for name in FORMATS[self.format].codecs if pix_fmt in CODECS[name].pix_fmts)

    def check_codec(self, name: str, *, with_pix_fmt: bool = True) -> None:
        """Refuse a codec that does not go with the container or with the encoder settings."""
        codec, fitting = CODECS[name], FORMATS[self.format].codecs
        if name not in fitting:
            raise MediaError(
                Reason.INCOMPATIBLE_CODEC,
                f"The {self.format} format cannot hold {name}; use the codec {one_of(fitting)}.",
            )
        if codec.crf_range is not None:
            check_number(f"crf for {name}", self.crf, *codec.crf_range)
        elif self.crf is not None or self.bitrate is not None:
            raise MediaError(Reason.INVALID_OPTION, f"The codec {name} takes neither a crf nor a bitrate.")
        elif self.vmaf is not None:
            raise contradiction("--vmaf", f"the codec {name}", "that has no crf to search for")
        if self.preset is not None:
            if not codec.presets:
                raise MediaError(Reason.INVALID_OPTION, f"The codec {name} has no presets.")
            if not (name == "av1" and self.preset in map(str, range(14))):
                check_choice(f"preset for {name}", self.preset, (AUTO, *codec.presets))
        if with_pix_fmt and self.pix_fmt is not None:
            check_choice(f"pixel format for {name}", self.pix_fmt, codec.pix_fmts)


@dataclass(frozen=True, kw_only=True)
class JobSpec:
    """How to read one input, and the outputs to make from a single decode of it."""

    outputs: tuple[OutputSpec, ...]
    video_stream: int | None = None
    """The video stream to scale, counted from 0 and not counting cover art.

    The default is the one that players show.
    """
    start: float | None = None
    """Seconds from the beginning of the input."""
    duration: float | None = None
    interlace: str = "deinterlace"
    tonemap: bool = False
    salvage: bool = False
    source_siting: str | None = None
    """Where the source's chroma samples lie, if the file does not say or is wrong."""
    low_latency: bool = False
    """No look-ahead and no buffering; every output is streamed."""
    strip_metadata: bool = False
    keyframe_interval: float | None = None
    """Seconds between key frames, and the length of an HLS segment. By default the encoder
    decides, except that ladders, streamed outputs and live HLS take 2, and other HLS 4."""
    hls_name: str = "stream"
    """What the names of HLS's playlists and segments begin with."""
    live: bool = False
    """HLS's playlists are sent as they grow."""
    live_window: float | None = None
    """The seconds that live playlists keep. It implies `live`."""
    start_percent: float | None = None
    duration_percent: float | None = None
    """The start and the duration as percentages of the input's length. Each replaces its value in seconds."""

    def __post_init__(self) -> None:
        if not self.outputs:
            raise MediaError(Reason.INVALID_OPTION, "A job needs at least one output with a size.")
        check_number("video stream", self.video_stream, 0, 10**4)
        check_span(self.start, self.duration)
        check_percentages(self.start_percent, self.duration_percent)
        check_number("live window", self.live_window, 0.001, MAX_SECONDS, " seconds")
        check_number("key frame interval", self.keyframe_interval, 0.001, 3600, " seconds")
        check_choice("interlace mode", self.interlace, INTERLACE_MODES)
        if self.source_siting is not None:
            check_choice("source siting", self.source_siting, SITINGS)
        _check_stem("An HLS name", self.hls_name)
        contradictions.check_job(self)

    @property
    def is_live(self) -> bool:
        return self.live or self.live_window is not None

    @property
    def has_percentages(self) -> bool:
        """Whether any time depends on the input's length."""
        return bool(self.start_percent or self.duration_percent) or any(
            e.has_percentages for e in self.outputs
        )

    def hides_location(self, output: OutputSpec) -> bool:
        """Return whether an output must leave out where the video was taken.

        Outputs meant for the public do so by default.
        """
        is_public = output.web or output.segmented or output.kind is not OutputKind.VIDEO
        return self.strip_metadata or (is_public and not output.keep_location)

    @property
    def search_flag(self) -> str | None:
        """The option, if any, for which trial encodes come first, so that the input is read several times."""
        if any(each.max_file_size for each in self.outputs):
            return "--max-file-size"
        return "--vmaf" if any(each.vmaf for each in self.outputs) else None

    @property
    def only_stills(self) -> bool:
        """Whether all that it makes is of frames here and there, which can be sought."""
        return all(each.kind in (OutputKind.STILLS, OutputKind.SHEETS) for each in self.outputs)


def _check_stem(subject: str, stem: str) -> None:
    if not _STEM.fullmatch(stem):
        raise MediaError(
            Reason.INVALID_OPTION,
            f"{subject} is up to 100 ASCII letters, digits, dots, hyphens and underscores, "
            "and begins with neither a dot nor a hyphen.",
        )


def _check_crop(crop: tuple[float, ...]) -> None:
    if len(crop) != 4 or not all(map(is_finite, crop)) or min(crop[:2]) < 0 or min(crop[2:]) < 1:
        raise MediaError(
            Reason.INVALID_OPTION,
            "A crop is X,Y,W,H in pixels, with X and Y at least 0 and W and H at least 1.",
        )


def _check_kernel(name: str) -> None:
    try:
        get_kernel(name)
    except (ValueError, TypeError) as error:
        raise MediaError(Reason.INVALID_KERNEL, str(error)) from None
