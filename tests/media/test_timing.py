"""Every frame at its time, and audio in sync."""

import numpy as np
import pytest

from framescale.media import Reason
from tests.media import ffmpeg
from tests.media.jobs import H264, LOSSLESS, NOISE, PICTURE, PLAIN

# Frame n has the luma 16 + n.
COUNTER = "-f lavfi -i color=s=64x48:r=25:d={},geq=lum=16+mod(N\\,200):cb=128:cr=128"


def restamped(make, folder, milliseconds):
    """IVF lets any stamps be written."""
    encoding = "-c:v libvpx-vp9 -lossless 1 -g 5 -enc_time_base 1/1000 -fps_mode passthrough"
    data = bytearray(make("plain.ivf", COUNTER.format(1), encoding).read_bytes())
    at = 32
    for stamp in milliseconds:
        data[at + 4 : at + 12] = stamp.to_bytes(8, "little")
        at += 12 + int.from_bytes(data[at : at + 4], "little")
    (path := folder / "restamped.ivf").write_bytes(data)
    return path


def numbers(done):
    return list((done.pixels()[:, 8, 8] * 219 / 255).round().astype(int))


@pytest.mark.parametrize("format", ["mp4", "mkv", "webm", "ts"])
def test_a_variable_rate_keeps_each_frame_at_its_time(make, scale, format):
    uneven = "-vf settb=1/90000,setpts=(N*0.02+N*N*0.0015)/TB -frames:v 30"
    source = make("variable.mp4", PICTURE, uneven, "-fps_mode passthrough -enc_time_base 1/90000", H264)
    done = scale(source, format=format)
    times = done.video().times
    assert times - times[0] == pytest.approx([n * 0.02 + n * n * 0.0015 for n in range(30)], abs=0.0006)
    assert "TIMESTAMPS_REPAIRED" not in done.warnings


@pytest.mark.parametrize("format", ["mp4", "mkv", "webm"])
@pytest.mark.parametrize("last", [0.02, 1.5])
def test_a_gifs_delays_are_kept_and_so_is_the_last(make, scale, format, last):
    delays = "-vf settb=1/100,setpts=N*(N+4) -frames:v 8 -fps_mode passthrough -enc_time_base 1/100"
    done = scale(make("delays.gif", PICTURE, delays, f"-final_delay {round(last * 100)}"), format=format)
    video = done.video()
    assert video.times == pytest.approx([n * (n + 4) / 100 for n in range(8)])
    assert video.durations[-1] == pytest.approx(last)
    assert done.output.duration == pytest.approx(0.77 + last)
    assert f"Duration: 00:00:{0.77 + last:05.2f}" in ffmpeg.header(done.path)


@pytest.mark.parametrize(
    ("name", "codec"), [("bare.h264", "libx264"), ("bare.hevc", "libx265"), ("bare.m2v", "mpeg2video")]
)
@pytest.mark.parametrize("piped", [False, True])
def test_a_bare_stream_gets_its_times_from_its_rate(make, scale, name, codec, piped):
    source = make(name, "-f lavfi -i testsrc2=s=192x128:r=30000/1001:d=1", f"-c:v {codec} -bf 2")
    done = scale(source, piped=piped)
    assert done.video().times == pytest.approx(np.arange(30) * 1001 / 30000, abs=1e-4)
    assert not done.warnings


@pytest.mark.parametrize("codec", ["libx264", "mpeg4"])
def test_reordered_frames_in_avi_keep_their_order_and_rate(make, scale, codec):
    done = scale(make("b.avi", COUNTER.format(1), f"-c:v {codec} -bf 2 -q:v 1 -qp 1"), "100%", **LOSSLESS)
    assert done.video().times == pytest.approx(np.arange(25) / 25)
    assert numbers(done) == pytest.approx(range(25), abs=1) and "TIMESTAMPS_REPAIRED" not in done.warnings


@pytest.mark.parametrize(
    "wrong",
    [{10: 360}, {10: 120}, {10: 9000}, {10: 440, 11: 400}, dict.fromkeys(range(10, 14), 360)],
    ids=str,
)
def test_repeated_backward_and_wild_stamps_are_repaired(make, scale, tmp_path, wrong):
    source = restamped(make, tmp_path, [wrong.get(n, 40 * n) for n in range(25)])
    done = scale(source, "100%", **LOSSLESS)
    assert done.video().times == pytest.approx(np.arange(25) / 25, abs=0.002)
    assert numbers(done) == list(range(25)) and "TIMESTAMPS_REPAIRED" in done.warnings


@pytest.mark.parametrize("offset", [0, 5000])
def test_recordings_joined_end_to_end_play_on_in_sync(make, scale, tmp_path, offset):
    second = make("second.ts", PLAIN.replace("seed=1", "seed=2"), f"-output_ts_offset {offset}")
    (source := tmp_path / "joined.ts").write_bytes(make("plain.ts", PLAIN).read_bytes() + second.read_bytes())
    done = scale(source, format="mkv")
    times = done.video().times
    assert len(times) == 100 and np.diff(times).max() < 0.07
    heard, expected = ffmpeg.audio(done.path, times[50]), ffmpeg.audio(second, ffmpeg.video(second).times[0])
    assert ffmpeg.lag(heard, expected) == pytest.approx(0, abs=0.003)


def test_a_transport_streams_clock_may_wrap(make, scale):
    source = make("wrap.ts", PLAIN, f"-output_ts_offset {2**33 / 90000 - 2.4}")
    done = scale(source)
    assert np.diff(done.video().times) == pytest.approx([0.04] * 49, abs=1e-4)
    assert done.lag(make("plain.ts", PLAIN)) == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize("format", ["mp4", "mkv", "webm", "ts"])
@pytest.mark.parametrize("late", ["audio", "video"])
def test_streams_that_start_apart_stay_apart(make, scale, format, late):
    inputs = f"{PICTURE} -itsoffset 0.3 {NOISE}" if late == "audio" else f"-itsoffset 0.32 {PICTURE} {NOISE}"
    source = make("late.mkv", inputs, H264, "-c:a libopus -fps_mode passthrough")
    assert scale(source, format=format).lag(source) == pytest.approx(0, abs=0.008)


@pytest.mark.parametrize(
    ("format", "streamed"), [("mp4", False), ("mp4", True), ("mkv", False), ("webm", False)]
)
@pytest.mark.parametrize("piped", [False, True])
def test_an_edit_lists_lead_in_is_not_shown(make, scale, format, streamed, piped):
    whole = make("counter.mp4", COUNTER.format(2), NOISE, H264, "-qp 1")
    source = make("trimmed.mp4", "-ss 0.5 -i", whole, "-c copy -movflags faststart")
    done = scale(source, "100%", format, crf=0, streamed=streamed, piped=piped)
    assert numbers(done) == list(range(13, 50))
    assert done.video().times[0] < 0.14
    assert done.lag(source) == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize(
    ("name", "options", "format", "piped"),
    [
        ("a.mp4", "-c:a aac", "mp4", False),
        ("a.mov", "-c:a pcm_s16le", "mp4", False),
        ("a.mkv", "-c:a flac -x264-params open-gop=1", "mkv", False),
        ("a.mkv", "-c:a aac", "webm", True),
        ("a.ts", "-c:a ac3 -x264-params open-gop=1", "mp4", True),
    ],
)
@pytest.mark.parametrize("start", [0.5, 12.96])
def test_start_and_duration_cut_to_the_frame(make, scale, name, options, format, piped, start):
    source = make(name, COUNTER.format(15), NOISE.replace("d=2", "d=15"), H264, "-qp 1", options)
    before = ffmpeg.video(source).times
    beginning = float(ffmpeg.header(source).partition("start: ")[2].partition(",")[0])
    wanted = np.flatnonzero((before - beginning > start - 1e-4) & (before - beginning < start + 1 - 1e-4))
    done = scale(source, "100%", format, crf=0, start=start, duration=1, piped=piped)
    assert numbers(done) == list(wanted % 200) and len(wanted) == 25
    assert done.video().times == pytest.approx(np.arange(25) / 25, abs=0.008)
    assert done.lag(source, before[wanted[0]]) == pytest.approx(0, abs=0.002)
    assert len(ffmpeg.audio(done.path)) / ffmpeg.AUDIO_RATE == pytest.approx(1, abs=0.1)


def test_a_bare_stream_can_be_cut(make, scale):
    done = scale(
        make("bare.h264", COUNTER.format(3), H264, "-qp 1"), "100%", start=1.2, duration=0.4, **LOSSLESS
    )
    assert numbers(done) == list(range(30, 40))


def test_a_cut_inside_a_long_held_frame_shows_that_frame(make, scale):
    held = r"-vf setpts=PTS+gt(N\,9)*5/TB -fps_mode passthrough -c:v ffv1"
    done = scale(make("held.mkv", COUNTER.format(1), held), "100%", start=2, duration=3.5, **LOSSLESS)
    assert numbers(done) == [9, 10, 11, 12]
    assert done.video().times == pytest.approx([0, 3.4, 3.44, 3.48])


@pytest.mark.parametrize("name", ["plain.mp4", "plain.ts"])
@pytest.mark.parametrize("start", [2.5, 500])
def test_a_start_past_the_end_is_refused(make, refusal, name, start):
    assert refusal(make(name, PLAIN), start=start).reason == Reason.EMPTY_RANGE


def test_a_stream_whose_stamps_are_all_alike_can_be_cut(make, scale, tmp_path):
    source = restamped(make, tmp_path, [0] * 25)
    assert numbers(scale(source, "100%", start=0.6, duration=0.2, **LOSSLESS)) == list(range(15, 20))
