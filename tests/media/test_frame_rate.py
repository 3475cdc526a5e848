"""`fps` and `max_fps`."""

from fractions import Fraction

import numpy as np
import pytest

from framescale.engine import Converter
from tests.media import ffmpeg
from tests.media.jobs import LOSSLESS, NOISE, PLAIN, numbered, numbers

EXACT = "-c:v libx264 -qp 0 -preset ultrafast"


def shown(done):
    return numbers(done.pixels())


@pytest.mark.parametrize("container", ["mp4", "mkv"])
@pytest.mark.parametrize(
    ("rate", "fps"),
    [("60", "30"), ("25", "10"), ("24", "30"), ("10", "25"), ("30000/1001", "29.97"), ("25", "0.5")],
)
def test_each_tick_shows_the_nearest_frame(make, scale, container, rate, fps):
    source = make(f"a.{container}", numbered(rate, 1.6), EXACT)
    done, times = scale(source, "100%", crf=0, fps=fps), ffmpeg.video(source).times
    step = 1001 / 30000 if fps == "29.97" else 1 / float(fps)
    ticks = np.arange(done.output.frames) * step
    assert (
        done.video().times == pytest.approx(ticks, abs=1e-5)
        and -0.5 < len(ticks) - len(times) / Fraction(rate) / step < 1
    )
    distance, half = np.abs(times[shown(done)] - ticks), 0.5 / float(Fraction(rate))
    # A frame that lasts several ticks is shown from about its own time on.
    assert distance.max() <= (half + 0.001 if step >= 2 * half else 2 * half)
    assert "FRAME_RATE_CHANGED" not in done.warnings


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_variable_rate_becomes_constant(make, scale, low_latency):
    uneven = ",settb=1/1000,setpts=N*40+gte(N\\,5)*1000"
    source = make("a.mkv", numbered(25, 0.4, uneven), "-fps_mode passthrough -enc_time_base 1/1000", EXACT)
    done = scale(source, "100%", fps="25", low_latency=low_latency, **LOSSLESS)
    assert shown(done) == [0, 1, 2, 3, *[4] * 26, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(
    ("rate", "most", "step"),
    [
        ("60000/1001", "30", 2),
        ("50", "30", 2),
        ("75", "30", 3),
        ("30", "30", 1),
        ("30000/1001", "30", 1),
        ("24", "60", 1),
    ],
)
@pytest.mark.parametrize("container", ["mp4", "mkv", "ts"])
def test_only_above_the_most_every_second_or_third_frame_stays(make, scale, container, rate, most, step):
    source = make(f"a.{container}", numbered(rate, 1.2), EXACT)
    done, times = scale(source, "100%", crf=0, max_fps=most), ffmpeg.video(source).times
    assert shown(done) == list(range(0, len(times), step))
    assert done.video().times == pytest.approx(times[::step] - times[0], abs=0.0006)


def test_thinning_keeps_a_frame_that_is_held_long(make, scale):
    bursts = ",settb=1/6000,setpts=N*100+gte(N\\,20)*12000"
    source = make("a.mp4", numbered(60, 0.67, bursts), "-fps_mode passthrough -enc_time_base 1/6000", EXACT)
    done = scale(source, "100%", max_fps="30", **LOSSLESS)
    assert shown(done)[:12] == [*range(0, 20, 2), 19, 20]
    assert np.diff(done.video().times).min() > 0.032


def test_a_rate_that_rises_unforeseen_is_still_kept_down(make, scale):
    rising = ",settb=1/6000,setpts=if(lt(N\\,320)\\,N*200\\,48000+N*50)"
    source = make(
        "a.mkv", numbered(30, 560 / 30, rising), "-fps_mode passthrough -enc_time_base 1/1000", EXACT
    )
    done = scale(source, "100%", web=True)
    times = done.video().times
    assert np.count_nonzero(times < 10.66) == 320 and 115 <= len(times) - 320 <= 128
    assert "--fps" in done.warnings["FRAME_RATE_CHANGED"]


def test_web_halves_a_high_rate_and_says_so_unless_overridden(make, scale):
    source = make("a.mp4", numbered(120, 0.5), EXACT)
    done = scale(source, "100%", web=True)
    assert done.output.frames == 30 and "60 a second" in done.warnings["FRAME_RATE_CHANGED"]
    assert scale(source, "100%", web=True, fps="120").output.frames == 60
    assert scale(source, "24p120", web=True).output.frames == 60


def test_dropped_frames_are_never_scaled(make, scale, monkeypatch):
    converted, convert = [], Converter.convert
    monkeypatch.setattr(Converter, "convert", lambda *given: converted.append(1) or convert(*given))
    assert scale(make("a.mp4", PLAIN), fps="5").output.frames == len(converted) == 10


@pytest.mark.parametrize("options", [{"fps": "10"}, {"max_fps": "15"}, {"fps": "60", "start": 0.5}])
def test_audio_stays_in_sync(make, scale, options):
    source = make("a.mp4", PLAIN)
    assert scale(source, **options).lag(source, since=0.52 if "start" in options else 0) == pytest.approx(
        0, abs=0.002
    )


@pytest.mark.parametrize("fps", ["5", "100"])
def test_a_bitrate_holds_at_the_new_rate(make, scale, fps):
    source = make("a.mp4", "-f lavfi -i testsrc2=s=192x128:r=25:d=8,noise=alls=20:allf=t", EXACT)
    assert 8 * scale(source, "100%", fps=fps, bitrate=200_000).output.bytes / 8 == pytest.approx(
        200_000, rel=0.3
    )


def test_y4m_states_the_new_rate(make, scale):
    done = scale(make("a.mp4", numbered(25, 1), NOISE, EXACT), format="y4m", fps="29.97", audio="none")
    assert b" F30000:1001 " in done.path.read_bytes()[:80] and "TIMING_LOST" not in done.warnings


def test_a_duration_is_not_passed_by_a_frame_that_straddles_its_end(make, scale):
    assert scale(make("a.mp4", PLAIN), fps="10", duration=0.5).output.frames == 5
