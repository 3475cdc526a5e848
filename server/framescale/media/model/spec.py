"""Every option of a job: declared, defaulted and validated here and nowhere else.

Building a spec raises `MediaError` for whatever can be refused without seeing the input.
"""

import math
import re
from dataclasses import dataclass, fields
from typing import Any

from framescale.catalog.codecs import CODECS
from framescale.catalog.containers import DEFAULT_FORMAT, FORMATS
from framescale.engine import Filtering, get_kernel
from framescale.engine.arguments import MAX_SIDE
from framescale.engine.axis import BOUNDARIES, GRIDS
from framescale.errors import Reason, one_of, quoted
from framescale.media.model.errors import MediaError
from framescale.media.model.pad_color import parse_color
from framescale.media.model.size import parse_size

FITS = ("contain", "cover", "pad", "stretch")
AUDIO_MODES = ("auto", "none")
COLORSPACES = ("bt709",)
INTERLACE_MODES = ("deinterlace", "fields", "ignore")
SITINGS = ("left", "center", "topleft", "top", "bottomleft", "bottom")

MAX_SECONDS = 10**7
_HLS_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}")


@dataclass(frozen=True, kw_only=True)
class OutputSpec:
    """One rendition. It is turned upright, cropped, rotated, fitted to `size` and padded."""

    size: str
    """As displayed: `1280x720`, `1280x`, `x720`, `720p`, `50%`, `1280:-2`."""
    fit: str = "contain"
    pad_color: str | None = None
    """Of bars, and of the corners beside a rotated picture. By default black, or transparent with alpha."""
    no_upscale: bool = False
    crop: tuple[float, float, float, float] | None = None
    """x, y, width and height in pixels of the source as displayed."""
    rotate: float = 0.0
    """Degrees clockwise. Multiples of 90 turn the frame; other angles turn the picture inside it."""
    kernel: str = "lanczos3"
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
    pix_fmt: str | None = None
    audio: str = "auto"
    colorspace: str | None = None
    """The matrix, primaries and transfer to convert to, which tone-maps HDR. By default the source's."""

    def __post_init__(self) -> None:
        parse_size(self.size)
        check_choice("fit", self.fit, FITS)
        check_choice("boundary", self.boundary, BOUNDARIES)
        check_choice("grid", self.grid, GRIDS)
        check_choice("format", self.format, tuple(FORMATS))
        check_choice("audio", self.audio, AUDIO_MODES)
        if self.colorspace is not None:
            check_choice("colorspace", self.colorspace, COLORSPACES)
        check_number("rotate", self.rotate, -360, 360)
        check_number("bitrate", self.bitrate, 1000, 2 * 10**9, " bits per second")
        if self.pad_color is not None:
            parse_color(self.pad_color)
        if self.crop is not None:
            _check_crop(self.crop)
            object.__setattr__(self, "crop", tuple(self.crop))  # A list would make it unhashable.
        for name in (self.kernel, self.chroma_kernel):
            if name not in (None, OutputSpec.kernel):
                _check_kernel(str(name))
        if self.codec is not None:
            check_choice("codec", self.codec, tuple(CODECS))
        self.check_codec(self.codec or FORMATS[self.format].codecs[0], with_pix_fmt=self.codec is not None)
        if self.codec is None and self.pix_fmt is not None and not self.codecs_for(self.pix_fmt):
            self.check_codec(FORMATS[self.format].codecs[0])

    @property
    def flows(self) -> bool:
        """Whether its bytes are final as soon as they are made."""
        return self.streamed or FORMATS[self.format].always_streamed

    def filtering(self, **others: Any) -> Filtering:
        """The options that are the engine's, which have the same names there."""
        shared = (each.name for each in fields(Filtering) if hasattr(self, each.name))
        return Filtering(**{name: getattr(self, name) for name in shared}, **others)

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
        if self.preset is not None:
            if not codec.presets:
                raise MediaError(Reason.INVALID_OPTION, f"The codec {name} has no presets.")
            if not (name == "av1" and self.preset in map(str, range(14))):
                check_choice(f"preset for {name}", self.preset, codec.presets)
        if with_pix_fmt and self.pix_fmt is not None:
            check_choice(f"pixel format for {name}", self.pix_fmt, codec.pix_fmts)


@dataclass(frozen=True, kw_only=True)
class JobSpec:
    """How to read one input, and the renditions to make from a single decode of it."""

    outputs: tuple[OutputSpec, ...]
    video_stream: int | None = None
    """Counted from 0 among the video streams, cover art aside. By default the first."""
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
    decides, except that ladders and streamed outputs take 2 and HLS takes 4."""
    hls_name: str = "stream"
    """What the names of HLS's playlists and segments begin with."""

    def __post_init__(self) -> None:
        if not self.outputs:
            raise MediaError(Reason.INVALID_OPTION, "A job needs at least one output with a size.")
        check_number("video stream", self.video_stream, 0, 10**4)
        check_number("start", self.start, 0, MAX_SECONDS, " seconds")
        check_number("duration", self.duration, 0.001, MAX_SECONDS, " seconds")
        check_number("key frame interval", self.keyframe_interval, 0.001, 3600, " seconds")
        check_choice("interlace mode", self.interlace, INTERLACE_MODES)
        if self.source_siting is not None:
            check_choice("source siting", self.source_siting, SITINGS)
        if not _HLS_NAME.fullmatch(self.hls_name):
            raise MediaError(
                Reason.INVALID_OPTION,
                "An HLS name is up to 100 ASCII letters, digits, dots, hyphens and underscores, "
                "and begins with neither a dot nor a hyphen.",
            )


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What one job may use. `None` is no limit, as befits someone's own files on their own machine."""

    max_spool_bytes: int | None = None
    """Input kept on disk because it cannot be read in one pass."""
    max_output_bytes: int | None = None
    """All outputs together."""
    max_input_pixels: int | None = MAX_SIDE * MAX_SIDE
    max_output_pixels: int | None = MAX_SIDE * MAX_SIDE
    max_duration_seconds: float | None = None
    max_streams: int | None = None
    max_outputs: int | None = None
    max_taps: int | None = None

    def check(self, limit: str, value: float, subject: str) -> None:
        """Raise if `value` passes the field `limit`. `subject` opens the sentence: "It has 9 streams"."""
        allowed = getattr(self, limit)
        if allowed is not None and value > allowed:
            raise self.exceeded(limit, subject)

    def exceeded(self, limit: str, subject: str) -> MediaError:
        allowed = f"{getattr(self, limit):,}".removesuffix(".0")
        unit = limit.rpartition("_")[2]
        return MediaError(Reason.LIMIT_EXCEEDED, f"{subject}, over the limit of {allowed} {unit}.", limit)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise MediaError(Reason.INVALID_OPTION, f"The {name} must be {one_of(choices)}, not {quoted(value)}.")


def _is_finite(value: object) -> bool:
    return not isinstance(value, bool) and (
        isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    )


def check_number(name: str, value: float | None, low: float, high: float, unit: str = "") -> None:
    if value is not None and not (_is_finite(value) and low <= value <= high):
        raise MediaError(
            Reason.INVALID_OPTION, f"The {name} must be from {low:,} to {high:,}{unit}, not {quoted(value)}."
        )


def _check_crop(crop: tuple[float, ...]) -> None:
    if len(crop) != 4 or not all(map(_is_finite, crop)) or min(crop[:2]) < 0 or min(crop[2:]) < 1:
        raise MediaError(
            Reason.INVALID_OPTION,
            "A crop is X,Y,W,H in pixels, with X and Y at least 0 and W and H at least 1.",
        )


def _check_kernel(name: str) -> None:
    try:
        get_kernel(name)
    except (ValueError, TypeError) as error:
        raise MediaError(Reason.INVALID_KERNEL, str(error)) from None
