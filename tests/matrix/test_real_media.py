"""Real videos into the containers that are not saved MP4, behind the matrix's judge."""

import re
from functools import cache

import numpy as np
import pytest

from tests.extent import WHOLE
from tests.matrix import contents
from tests.matrix.cases import Case
from tests.matrix.judge import judge
from tests.media.ffmpeg import header
from tests.media.test_real_files import SIZES

CASES = [Case("mkv"), Case("webm"), Case("ts"), Case("hls"), Case("mp4", streamed=True)]
SLOW = ("h264_1080p_6min_lowbitrate.mp4", "vp9_alpha_720p60.webm")
SELECTION = [
    (name, case)
    for row, name in enumerate(SIZES)
    for column, case in enumerate(CASES)
    if WHOLE or (row % len(CASES) == column and name not in SLOW)
]
ALL = "mkv webm ts hls mp4"
# The formats in which each is due, and how the names of the files begin.
WARNINGS = {
    "ALPHA_FLATTENED": ("mkv ts hls mp4", "vp9_alpha"),
    "COLOR_ASSUMED": (ALL, "h264_1080p_6min", "h264_720p60", "interlaced_h264", "vp9_alpha"),
    "COVER_ART_DROPPED": ("webm ts hls", "coverart"),
    "DEINTERLACED": (ALL, "interlaced"),
    "NOT_FOR_BROWSERS": ("hls mp4", "hdr10", "hlg", "interlaced_h264"),
    "PIXEL_FORMAT_REDUCED": (ALL, "editlist_bframes_h264_444", "interlaced_dv", "prores", "vp9_10bit"),
    "SOURCE_CHANGED": (ALL, "reschange"),
    "SUBTITLE_DROPPED": ("ts", "multi"),
    "TIMESTAMPS_REPAIRED": (ALL, "reschange"),
    "VIDEO_STREAM_IGNORED": (ALL, "multi"),
}


@cache
def expected(source):
    found = contents.read(source, video="bwdif=send_field" if "interlaced" in source.name else "null")
    if source.suffix == ".ivf":  # Every frame has the time 0.
        found.times = np.arange(len(found.times)) / 25
    return found


@pytest.mark.parametrize(("name", "case"), SELECTION, ids=str)
def test_the_output_is_whole(test_data, tmp_path, name, case):
    source = test_data / "media" / name
    path, result = case.run(source, tmp_path, size="144p")
    judge(expected(source), path, result, pictures="alpha" not in name)
    due = [
        code
        for code, (formats, *names) in WARNINGS.items()
        if case.format in formats.split() and name.startswith(tuple(names))
    ]
    assert sorted({each.code for each in result.warnings} - {"AUDIO_ENCODED"}) == sorted(due)
    assert len(result.warnings) == len(due) + _needs_encoding(source, case.format)


def _needs_encoding(source, format):
    codecs = set(re.findall(r"Audio: (\w+)", header(source)))
    return bool(
        codecs
        - {"mkv": {"aac", "ac3", "mp3", "pcm_s16le"}, "webm": set(), "mp4": {"aac", "ac3"}}.get(
            format, {"aac", "ac3", "mp3"}
        )
    )
