"""Posters and seek previews that take key frames, where no exact time was asked for."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from framescale.media.input.video_decoder import VideoDecoder
from tests.media.jobs import H264, numbered, numbers


@pytest.fixture
def decoded(monkeypatch):
    """Whether each packet that is decoded is a key frame."""
    seen, decode = [], VideoDecoder.decode

    def watched(self, packet, *others, **options):
        seen.append(packet.is_keyframe)
        return decode(self, packet, *others, **options)

    monkeypatch.setattr(VideoDecoder, "decode", watched)
    return seen


def counting(make, container, key_seconds):
    """100 seconds, in which each frame's gray tells its second."""
    keys = f"-g {10 * key_seconds} -sc_threshold 0 -crf 5"
    return make(f"a.{container}", numbered(1, 100, ",fps=10"), H264, keys)


def tiles(path):
    """The start and the end of each cue, and the second that its tile shows."""
    cue = r"(?:\d+:)?(\d\d):([\d.]+) --> (?:\d+:)?(\d\d):([\d.]+)\n(.+)#xywh=(\d+),(\d+),(\d+),(\d+)"
    for *times, sheet, x, y, width, height in re.findall(cue, Path(path).read_text()):
        tile = np.asarray(Image.open(sheet).convert("L"))[int(y) :, int(x) :][: int(height), : int(width)]
        yield 60 * int(times[0]) + float(times[1]), 60 * int(times[2]) + float(times[3]), *numbers([tile])


@pytest.mark.parametrize("container", ["mp4", "mkv", "ts"])
def test_default_previews_are_key_frames_near_their_cues(scale, make, decoded, container):
    scale(counting(make, container, 4), "a.vtt")
    found = list(tiles("a.vtt"))
    assert [start for start, _, _ in found] == list(range(0, 100, 5)) and found[-1][1] == 100
    assert all(second % 4 == 0 and start <= second < end for start, end, second in found)
    assert decoded.count(False) < 100, "few of the 975 other frames are decoded"


def test_previews_keep_enough_tiles_where_key_frames_are_rare(scale, make):
    scale(counting(make, "mp4", 50), "a.vtt")
    found = list(tiles("a.vtt"))
    assert len(found) >= 12 and all(abs(second - (start + end) / 2) <= 5 for start, end, second in found)


def test_previews_at_a_given_interval_are_exact(scale, make):
    scale(counting(make, "mp4", 4), "a.vtt", every=7)
    assert [second for _, _, second in tiles("a.vtt")] == list(range(0, 100, 7))


@pytest.mark.parametrize(("key_seconds", "expected"), [(4, 12), (50, 10)])
def test_a_poster_is_the_next_key_frame_if_that_is_near(scale, make, key_seconds, expected):
    keys = f"-g {10 * key_seconds} -sc_threshold 0"
    source = make("a.mp4", "-f lavfi -i testsrc2=s=96x64:r=10:d=100", H264, keys)
    poster = scale(source, "poster.png").output
    assert poster.times_seconds[0] == pytest.approx(expected, abs=0.01)
    assert poster.sha256 == scale(source, "exact.png", at=expected).output.sha256
