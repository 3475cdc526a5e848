"""A bitrate is spent by the real timestamps, in every codec."""

import re
from fractions import Fraction

import numpy as np
import pytest

from tests.extent import LEAST, WHOLE
from tests.matrix.cases import Case
from tests.matrix.kinds import NOISY
from tests.matrix.parts import AS_TIMED, H264, picture, timed
from tests.media import ffmpeg

NAMES = ("h264", "hevc", "av1", "vp9")
CODECS = pytest.mark.parametrize("codec", NAMES)
BUFFER_SECONDS = 2


def in_turn(first):
    """Each codec, saved and streamed, of which one is embedded and the other served."""
    cases = [
        (codec, streamed, scaler)
        for row, codec in enumerate(NAMES)
        for streamed in (False, True)
        for column, scaler in enumerate(("embedded", "served"))
        if WHOLE or column == (0 if LEAST else (first + row + streamed) % 2)
    ]
    return pytest.mark.parametrize(("codec", "streamed", "scaler"), cases, indirect=["scaler"])


def frames(path):
    """Their times and their bits, in the order of decoding."""
    listed = ffmpeg.ffmpeg("-i", path, "-map 0:v -c copy -f framecrc -").stdout.decode()
    unit = float(Fraction(re.search(r"#tb 0: (\S+)", listed)[1]))
    pts, sizes = np.array(re.findall(r"^0, *-?\d+, *(-?\d+), *\d+, *(\d+)", listed, re.M), int).T
    return np.sort(pts) * unit, 8 * sizes


def mean_rate(path):
    times, bits = frames(path)
    return bits.sum() / (times[-1] - times[0] + np.median(np.diff(times)))


def fullest(path, rate):
    """In seconds: the most that ever waits to go down a line of that rate."""
    times, bits = frames(path)
    waiting = most = 0
    for size, pause in zip(bits, np.diff(times, append=times[-1]), strict=True):
        most = max(most, waiting := waiting + size / rate)
        waiting = max(waiting - pause, 0)
    return most


def long_and_uneven(shop):
    """Too long to be tried again: a slide show, and then motion."""
    times = timed("min(N,60)/2+max(N-60,0)/40")
    return shop("a.mkv", picture(14, 60, filters=f"{NOISY},{times}"), H264, AS_TIMED)


@CODECS
@pytest.mark.parametrize(
    ("kind", "rate"),
    [("browser recording", 200_000), ("mostly idle", 40_000), ("1000 frames a second", 600_000)],
)
def test_the_average_is_near_the_bitrate(run, kind, rate, codec):
    path, _ = run(kind, Case("mkv" if codec == "vp9" else "mp4", codec), bitrate=rate, judged=False)
    assert mean_rate(path) == pytest.approx(rate, rel=0.3)


@in_turn(0)
def test_so_is_that_of_a_long_video(shop, run, codec, streamed):
    path, _ = run(long_and_uneven(shop), Case("mkv", codec, streamed), bitrate=60_000)
    assert mean_rate(path) == pytest.approx(60_000, rel=0.3)


def test_a_live_stream_of_few_frames_gets_its_bitrate(shop, run):
    source = shop("a.mkv", picture(8, 60, filters=f"{NOISY},{timed('N/15')}"), H264, AS_TIMED)
    path, _ = run(source, Case("mkv", piped=True), bitrate=60_000, low_latency=True)
    assert mean_rate(path) == pytest.approx(60_000, rel=0.3)


@CODECS
def test_a_ceiling_holds_where_the_frames_come_fast(run, codec):
    path, _ = run("slow, then fast", Case("mkv", codec), crf=18, bitrate="40k", judged=False)
    assert fullest(path, 40_000) <= 1.15 * BUFFER_SECONDS and mean_rate(path) > 8_000


@in_turn(1)
def test_a_ceiling_holds_in_a_long_video(shop, run, codec, streamed):
    path, _ = run(long_and_uneven(shop), Case("mkv", codec, streamed), crf=18, bitrate="40k")
    assert fullest(path, 40_000) <= 1.15 * BUFFER_SECONDS
    assert mean_rate(path) > (12_000 if codec == "av1" else 20_000)


def test_vp9_spends_by_its_crf_under_a_ceiling_that_is_far_off(shop, run):
    source = shop("a.mkv", picture(32, 12), H264)
    free, capped = (
        frames(run(source, Case("webm", streamed=True), crf=30, bitrate=rate)[0])[1] for rate in (None, "5M")
    )
    assert 0.9 < capped.sum() / free.sum() < 1.5  # The ceiling would allow 55.


def test_the_level_is_the_lowest_that_fits(run):
    path, _ = run("browser recording", Case("mp4"), size="320x", bitrate="200k", judged=False)
    trace = ffmpeg.ffmpeg("-i", path, "-map 0:v -c copy -bsf:v trace_headers -f null -", level="info")
    # 280 macroblocks, about 25 times a second: over the 6,000 a second of level 1.2, and within 1.3's 11,880.
    assert set(re.findall(rb" level_idc .* = (\d+)", trace.stderr)) == {b"13"}


@pytest.mark.parametrize(
    "options", [{"low_latency": True}, {"low_latency": True, "crf": 30}, {"size": "48x"}, {}], ids=str
)
def test_av1_takes_a_bitrate_and_has_key_frames_where_asked(shop, run, options):
    source = shop("a.mp4", picture(9, 30, filters=NOISY), H264)
    path, _ = run(source, Case("mkv", "av1"), bitrate="100k", keyframe_interval=7, **options)
    video = ffmpeg.video(path)
    assert (len(video.times), video.keys) == (270, [0, 210])
    assert mean_rate(path) < 130_000
