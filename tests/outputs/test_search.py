"""`vmaf` and `max_file_size`, judged by FFmpeg's own libvmaf and by the files' sizes."""

import gc
import io
import re
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from framescale import media
from framescale.catalog.spellings import file_size
from framescale.errors import InvalidOption
from framescale.local import LocalClient
from framescale.media.libav.vmaf import Vmaf
from tests.matrix import rfc8216
from tests.media import ffmpeg
from tests.media.jobs import H264, NOISE, PLAIN, Pipe

GRAIN = "noise=alls=14:allf=t"
BUSY = f"-f lavfi -i testsrc2=s=320x240:r=25:d=2,{GRAIN} {NOISE} {H264} -crf 14 -c:a aac -b:a 32k"
# Calm for 40 seconds and then grainy for 30, so that no one part of it speaks for the whole.
LONG = f"-f lavfi -i testsrc2=s=128x96:r=10:d=70,{GRAIN}:enable=gt(t\\,40) -f lavfi -i sine=d=70:r=8000"
QUICK = {"size": "50%", "preset": "veryfast"}


def score(output, source, **options):
    """Against the same rendition, not encoded."""
    options = {"size": "50%", "kernel": "ladder", "pix_fmt": output.pix_fmt, "audio": "none", **options}
    LocalClient().scale_video(source, "reference.mkv", codec="ffv1", overwrite=True, **options)
    return ffmpeg.vmaf(output.path, Path("reference.mkv"))


def codes(result):
    return {each.code for each in result.warnings}


def test_a_vmaf_is_reached_at_the_highest_crf(anywhere, scale, make):
    source = make("a.mp4", BUSY)
    output = anywhere(source, "a.mp4", vmaf=90, **QUICK).output
    assert 90 <= output.vmaf < 90.5 and score(output, source) == pytest.approx(output.vmaf, abs=0.05)
    assert scale(source, "same.mp4", crf=output.crf, **QUICK).output.sha256 == output.sha256
    assert score(scale(source, "worse.mp4", crf=output.crf + 1, **QUICK).output, source) < 90


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"codec": "hevc", "pix_fmt": "yuv420p10le"}),
        ("a.mp4", {"codec": "av1"}),
        ("a.webm", {}),
        ("a.ts", {"bitrate": "2M", "pix_fmt": "yuv444p"}),
    ],
)
def test_every_codec_that_has_a_crf(scale, make, name, options):
    source = make("a.mp4", BUSY)
    output = scale(source, name, vmaf=88, **QUICK, **options).output
    assert 88 <= score(output, source) < 89.5


@pytest.mark.parametrize(
    ("name", "encoding", "options"),
    [
        ("a.mp4", "-g 20", {}),
        ("a.mkv", "-g 9999 -sc_threshold 0", {"fps": 5}),
        ("a.ts", "-g 30", {"start": 25, "duration": 40}),
        ("a.h264", "-an", {}),
    ],
)
def test_a_long_video_is_sampled_from_end_to_end(scale, make, name, encoding, options):
    source, options = make(name, LONG, H264, "-crf 12", encoding), {"size": "100%", **options}
    output = scale(source, "a.mp4", vmaf=85, preset="veryfast", **options).output
    assert score(output, source, **options) == pytest.approx(85, abs=1.5)


def test_each_rendition_has_its_own_search(scale, make):
    source = make("a.mp4", BUSY)
    outputs = [
        {"path": "a.png"},
        {"path": "{size}.mp4", "size": "50%,40%", "vmaf": "92,80", "max_file_size": "1MB"},
        {"path": "late.mp4", "size": "50%", "vmaf": 70, "start": 1},
        {"path": "plain.mp4", "size": "50%", "crf": 30},
    ]
    still, fine, coarse, late, plain = scale(
        source, outputs=outputs, preset="veryfast", kernel="lanczos3"
    ).outputs
    assert (still.format, still.crf, plain.crf, plain.vmaf, plain.frames) == ("png", None, None, None, 50)
    scored = partial(score, source=source, kernel="lanczos3")
    scores = scored(fine), scored(coarse, size="40%"), scored(late, start=1)
    assert scores == pytest.approx((92.25, 80.25, 70.25), abs=0.5)


def test_the_rungs_of_hls_reach_it_or_say_why_not(scale, make):
    noisy = "-f lavfi -i testsrc2=s=640x360:r=10:d=5,noise=alls=30:allf=t -c:v libx264 -preset ultrafast"
    result = scale(make("a.mp4", noisy), "a.m3u8", size="auto", vmaf=99, preset="ultrafast")
    assert len(rfc8216.check(Path("a.m3u8"))) == 2 and all(each.vmaf < 99 for each in result.outputs)
    missed = [each for each in result.warnings if each.code == "VMAF_NOT_REACHED"]
    assert [each.output_index for each in missed] == [0, 1] and "bitrate" in missed[0].message


def test_a_score_that_a_still_picture_cannot_have_does_not_waste_bits(scale, make):
    source = make("a.mkv", "-f lavfi -i smptebars=s=32x16:d=1 -c:v ffv1")
    result = scale(source, "a.mp4", size="100%", vmaf=100)
    assert codes(result) == {"VMAF_NOT_REACHED"} and result.output.vmaf > 96 and result.output.crf > 5


def test_a_score_that_never_falls_takes_few_trials(make):
    source = make("a.mkv", "-f lavfi -i color=black:s=64x48:d=1 -c:v ffv1")
    events = list(media.run(media.JobSpec(outputs=(media.OutputSpec(size="100%", vmaf=93),)), source))
    assert events[-1].outputs[0].crf == 51
    assert 1 < max(each.trial for each in events if isinstance(each, media.Progress)) <= 3


def test_a_size_that_binds_is_filled_and_never_passed(anywhere, make):
    source = make("a.mp4", BUSY)
    result = anywhere(source, "a.mp4", max_file_size="30kB", **QUICK)
    assert 0.85 * 30_000 <= Path("a.mp4").stat().st_size == result.output.size_bytes <= 30_000
    assert codes(result) == {"QUALITY_LOWERED"} and result.output.crf > 23
    assert len(ffmpeg.video(Path("a.mp4")).times) == 50
    assert ffmpeg.audio_bytes(Path("a.mp4")) == ffmpeg.audio_bytes(source)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", {"codec": "hevc", "crf": 10}),
        ("a.mp4", {"codec": "av1", "crf": 10}),
        ("a.webm", {"crf": 5, "audio_bitrate": "24k"}),
        ("a.ts", {"bitrate": "3M"}),
        ("a.mp4", {"crf": 0, "streamed": True}),
    ],
)
def test_any_codec_container_and_rate_control_fits(scale, make, name, options):
    scale(make("a.mp4", BUSY), name, max_file_size=60_000, **QUICK, **options)
    assert 0.85 * 60_000 <= Path(name).stat().st_size <= 60_000


@pytest.mark.parametrize(
    "options", [{}, {"bitrate": "200k"}, {"vmaf": 85}, {"codec": "ffv1", "preset": None}]
)
def test_a_size_that_does_not_bind_changes_nothing(scale, make, options):
    source, options = make("a.mp4", BUSY), QUICK | options
    free = scale(source, "free.mov" if "codec" not in options else "free.mkv", **options)
    limited = scale(source, f"a{free.output.path.suffix}", max_file_size="1 GiB", **options)
    assert limited.output.size_bytes == pytest.approx(free.output.size_bytes, rel=0.03)
    assert (limited.output.vmaf, limited.warnings) == (free.output.vmaf, free.warnings)


def test_the_size_wins_over_the_vmaf_and_the_score_is_the_files(scale, make):
    source = make("a.mp4", BUSY)
    result = scale(source, "a.mp4", vmaf=97, max_file_size="25kB", **QUICK)
    assert result.output.size_bytes <= 25_000 and f"{result.output.vmaf:.1f}" in result.warnings[0].message
    assert score(result.output, source) == pytest.approx(result.output.vmaf, abs=0.05)


def test_a_trial_that_is_far_too_large_is_given_up(make):
    output = media.OutputSpec(size="100%", crf=1, max_file_size=600_000, preset="medium")
    source = make("a.mp4", LONG, H264, "-crf 12 -g 20")
    events = list(media.run(media.JobSpec(outputs=(output,)), source, files={0: "a.mp4"}))
    assert 0.85 * 600_000 <= Path("a.mp4").stat().st_size <= 600_000
    progress = [each for each in events if isinstance(each, media.Progress)]
    assert max((each.trial_fraction for each in progress if each.trial == 1), default=0) < 0.99
    assert {each.frames for each in progress[:-1]} == {0} and progress[-1].fraction == 1
    assert [type(each) for each in events].count(media.Accepted) == 1


def test_rungs_that_fit_are_kept_while_others_are_tried_again(scale, make):
    source = make("a.mp4", f"-f lavfi -i testsrc2=s=640x480:r=10:d=2,{GRAIN}", H264)
    outputs = [{"path": "{size}.mp4", "size": "auto", "start": 0.5, "duration": 1}]
    made = scale(source, outputs=outputs, max_file_size="15kB", preset="veryfast").outputs
    assert [len(ffmpeg.video(each.path).times) for each in made] == [10] * 3
    assert all(each.path.stat().st_size <= 15_000 for each in made) and made[0].crf > made[2].crf


@pytest.mark.parametrize(
    ("options", "lever"),
    [({}, "--audio-bitrate"), ({"audio": "none", "codec": "ffv1", "preset": None}, "--size")],
)
def test_a_size_that_cannot_be_met_names_the_least_that_can(anywhere, make, options, lever):
    source, options = make("a.mp4", BUSY), QUICK | options
    with pytest.raises(InvalidOption, match=lever) as caught:
        anywhere(source, "a.mkv", max_file_size="2kB", **options)
    assert caught.value.reason == "FILE_SIZE_UNREACHABLE" and not list(Path().iterdir())
    number, unit = re.search(r"least it can be is ([\d.]+) (\w+)", str(caught.value)).groups()
    assert anywhere(source, "a.mkv", max_file_size=f"{number} {unit}", **options).output.frames == 50
    with pytest.raises(InvalidOption):
        anywhere(source, "b.mkv", max_file_size=f"{0.98 * float(number):.3f}{unit}", **options)


def test_a_pipe_is_kept_on_disk_within_the_limit_and_nothing_stays(scale, make, tmp_path):
    data, written = make("a.ts", BUSY).read_bytes(), io.BytesIO()
    result = scale(Pipe(data), written, format="ts", vmaf=95, max_file_size="40kB", **QUICK)
    assert 34_000 <= len(written.getvalue()) == result.output.size_bytes <= 40_000
    spec = media.JobSpec(outputs=(media.OutputSpec(vmaf=90, **QUICK),))
    with pytest.raises(media.MediaError, match="kept on disk"):
        list(media.run(spec, Pipe(data), limits=media.Limits(max_spool_bytes=1000), scratch=tmp_path))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("option", [{"vmaf": 90}, {"max_file_size": 500_000}])
def test_cancelling_a_search_leaves_no_thread_and_no_file(make, tmp_path, option):
    spec = media.JobSpec(outputs=(media.OutputSpec(size="200%", **option),))
    before, cancel = set(threading.enumerate()), threading.Event()
    events = media.run(spec, make("a.mp4", LONG, H264, "-crf 12 -g 20"), cancel=cancel, scratch=tmp_path)
    with pytest.raises(media.MediaError, match="cancelled"):
        for event in events:
            if isinstance(event, media.Progress):
                cancel.set()
    assert set(threading.enumerate()) <= before and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("a.m3u8", {"vmaf": 90, "live": True}, "--live does not go with --vmaf"),
        ("a.ts", {"max_file_size": "1MB", "low_latency": True}, "--low-latency does not go with --max-file"),
        ("a.m3u8", {"max_file_size": "1MB"}, "many files"),
        ("a.gif", {"max_file_size": "1MB"}, "for video"),
        ("a.mp4", {"vmaf": 90, "crf": 20}, "both choose the quality"),
        ("a.mov", {"vmaf": 90, "codec": "prores"}, "no crf"),
        ("a.mp4", {"vmaf": 101}, "from 1 to 100"),
        ("a.mp4", {"max_file_size": 25}, "did you mean 25MB"),
        ("a.mp4", {"max_file_size": "25 Mbit"}, "such as 25MB"),
        ("a.mp4", {"kernel": "thin-plate", "anti_ringing": True}, "--anti-ringing does not go"),
    ],
)
def test_refusals(scale, make, name, options, advice):
    with pytest.raises(InvalidOption, match=advice):
        scale(make("a.mp4", PLAIN), name, size="50%", **options)


def test_frames_that_come_once_are_refused():
    with pytest.raises(InvalidOption, match="only once"):
        LocalClient().write_video([np.zeros((64, 64, 3), np.uint8)], "a.mp4", fps=25, vmaf=90)


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("25MB", 25_000_000),
        ("25M", 25_000_000),
        ("8 MiB", 8 << 20),
        ("1.1gb", 1_100_000_000),
        ("4096B", 4096),
    ],
)
def test_sizes_as_people_write_them(text, size):
    assert file_size(text) == size


def test_scores_are_read_while_another_thread_collects_garbage(tmp_path):
    vmaf, is_collecting = Vmaf((64, 64), 8, 1, 1, tmp_path / "scores.json"), threading.Event()
    luma = np.random.default_rng(0).integers(16, 235, (64, 64), np.uint8)
    vmaf.add(vmaf.picture(luma), vmaf.picture(luma))

    class SlowToGo(list):
        def __del__(self):
            is_collecting.set()
            time.sleep(0.3)

    def collect():
        (garbage := SlowToGo()).append(garbage)
        del garbage
        gc.collect()

    threading.Thread(target=collect).start()
    is_collecting.wait()
    assert vmaf.finish() > 90
