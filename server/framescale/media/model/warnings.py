"""What a job dropped or changed."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import SupportsFloat


class WarningCode(StrEnum):
    """Something that was dropped or changed. Members are only ever added."""

    VIDEO_STREAM_IGNORED = "VIDEO_STREAM_IGNORED"
    COVER_ART_DROPPED = "COVER_ART_DROPPED"
    AUDIO_ENCODED = "AUDIO_ENCODED"
    AUDIO_DROPPED = "AUDIO_DROPPED"
    # ASS lost its fonts and places.
    SUBTITLE_CONVERTED = "SUBTITLE_CONVERTED"
    SUBTITLE_DROPPED = "SUBTITLE_DROPPED"
    # Timecode, telemetry, attachments, an ICC profile, or the marks of 360° or 3D video.
    DATA_DROPPED = "DATA_DROPPED"
    CHAPTERS_DROPPED = "CHAPTERS_DROPPED"
    ALPHA_FLATTENED = "ALPHA_FLATTENED"
    DOLBY_VISION_DROPPED = "DOLBY_VISION_DROPPED"
    # HDR10+ or HDR Vivid, or in Y4M the tags of HDR.
    HDR_METADATA_DROPPED = "HDR_METADATA_DROPPED"
    TONE_MAPPED = "TONE_MAPPED"
    PIXEL_FORMAT_REDUCED = "PIXEL_FORMAT_REDUCED"
    # The source does not state its colour matrix, which was taken from its size.
    COLOR_ASSUMED = "COLOR_ASSUMED"
    DEINTERLACED = "DEINTERLACED"
    # The size, shape or format changes midway.
    SOURCE_CHANGED = "SOURCE_CHANGED"
    TIMESTAMPS_REPAIRED = "TIMESTAMPS_REPAIRED"
    # Y4M has one frame rate, and some frames came faster than that.
    TIMING_LOST = "TIMING_LOST"
    # One output's own start or still lay past the end of the video.
    TIME_MOVED = "TIME_MOVED"
    # A capture starts or stops inside a group of pictures.
    FRAMES_SKIPPED = "FRAMES_SKIPPED"
    # The input was salvaged, or has a flaw that cost no frame.
    INPUT_DAMAGED = "INPUT_DAMAGED"
    # The video was scaled as one piece; the message says why.
    NOT_SPLIT = "NOT_SPLIT"
    # Channels without a speaker, such as those overhead, were mixed into the nearest.
    AUDIO_DOWNMIXED = "AUDIO_DOWNMIXED"
    # The output has fields but is not marked as interlaced, as in HEVC, AV1 and VP9.
    FIELD_ORDER_LOST = "FIELD_ORDER_LOST"
    # Y4M cannot state a matrix, and its readers assume BT.601.
    COLOR_TAGS_DROPPED = "COLOR_TAGS_DROPPED"
    # The ProRes profile could not hold the pixel format.
    PROFILE_CHANGED = "PROFILE_CHANGED"
    # A wider gamut was clipped to that of BT.709.
    COLOR_CONVERTED = "COLOR_CONVERTED"
    # Raw frames have odd sides that the codec cannot hold.
    SIZE_ROUNDED = "SIZE_ROUNDED"
    # Raw frames have floats far outside 0 to 1.
    VALUES_CLIPPED = "VALUES_CLIPPED"
    # Such as HEVC, H.264 that is lossless or not 8-bit 4:2:0, and AC-3, DTS or ALAC audio.
    NOT_FOR_BROWSERS = "NOT_FOR_BROWSERS"
    # Frames were dropped for a limit that `web`, the size `auto` or GIF implies.
    FRAME_RATE_CHANGED = "FRAME_RATE_CHANGED"
    # `no_upscale` made several sizes equal.
    SIZE_REPEATED = "SIZE_REPEATED"
    POSTER_BLACK = "POSTER_BLACK"
    # Valid but probably not meant, such as the size `2x` or a bitrate of 2500.
    OPTION_UNLIKELY = "OPTION_UNLIKELY"
    # The crf was raised to keep `max_file_size`.
    QUALITY_LOWERED = "QUALITY_LOWERED"
    # A bitrate, or the picture itself, keeps the score lower.
    VMAF_NOT_REACHED = "VMAF_NOT_REACHED"


@dataclass(frozen=True)
class JobWarning:
    code: WarningCode
    message: str
    output: int | None = None
    """The output that it concerns, or `None` if it concerns several."""


# More than one stage may be the first to notice these.
FLATTENED = (
    WarningCode.ALPHA_FLATTENED,
    "The transparent parts were flattened onto black; webm, ProRes 4444, FFV1 and png can keep them.",
)
REPAIRED = (
    WarningCode.TIMESTAMPS_REPAIRED,
    "The input's timestamps repeat, go back or jump, and were repaired.",
)


def deinterlaced(by_field: bool) -> tuple[WarningCode, str]:
    made = "each field became a frame; --max-fps 30 makes half as many" if by_field else "was deinterlaced"
    return WarningCode.DEINTERLACED, f"The video is interlaced, and {made}."


def too_fast(rate: SupportsFloat) -> tuple[WarningCode, str]:
    message = f"Frames were dropped to give {float(rate):.4g} a second; --fps sets another rate."
    return WarningCode.FRAME_RATE_CHANGED, message


class Warnings:
    """Collects warnings from any thread, each once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._warnings: dict[object, JobWarning] = {}

    def warn(self, code: WarningCode, message: str, output: int | None = None, about: object = None) -> None:
        """Warnings are the same if their code and `about` are, which by default is the message."""
        key = (code, about or message)
        with self._lock:
            first = self._warnings.setdefault(key, JobWarning(code, message, output))
            if first.output != output:
                self._warnings[key] = replace(first, output=None)

    def extend(self, warnings: Iterable[JobWarning]) -> None:
        for each in warnings:
            self.warn(each.code, each.message, each.output)

    def all(self) -> tuple[JobWarning, ...]:
        with self._lock:
            return tuple(self._warnings.values())
