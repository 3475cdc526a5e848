"""What `--kernel auto` and `--preset auto` choose. x264 notes its settings in each video that it makes."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from framescale.local import LocalClient
from framescale.media import Limits
from framescale.media.progress import Meter
from tests.faults.conftest import InPieces
from tests.media import ffmpeg
from tests.media.jobs import H264, Pipe

CAMERA = "testsrc2=s=320x240:r=25:d=0.4,noise=alls=12:allf=t"
# Thin dark lines on white are to the eye of the planner as text is.
SCREEN = "color=white:s=320x240:r=25:d=0.4,drawgrid=w=40:h=40:t=1:c=black"
CHOSEN = ("subme", "ref", "me", "b_adapt", "crf", "psy")


@pytest.fixture
def video(make):
    return lambda graph, *options: make("a.ts", ["-f", "lavfi", "-i", graph], H264, "-crf 10", *options)


def settings(path):
    note = re.search(rb"x264 - core .*? options: ([^\0]*)", Path(path).read_bytes())[1].decode()
    return dict(each.split("=", 1) for each in note.split())


def chosen(path):
    return {name: settings(path)[name] for name in CHOSEN}


def kernel_of(source, client=None, **options):
    steps = (client or LocalClient()).probe(source, **options).outputs[0].steps
    return re.search(r"with (\S+)", " ".join(steps))[1]


@pytest.mark.parametrize(
    ("options", "kernel"),
    [
        ({"size": "50%"}, "ladder"),
        ({"size": "50%", "format": "webm"}, "ladder"),
        ({"size": "50%", "preset": "slow", "crf": 18}, "ladder"),
        ({"size": "50%", "kernel": "bicubic"}, "bicubic"),
        ({"size": "95%"}, "lanczos3"),
        ({"size": "200%"}, "lanczos3"),
        ({"size": "160x120", "crop": "0,0,160,120"}, "lanczos3"),
        ({"size": "50%", "crf": 0}, "lanczos3"),
        ({"size": "50%", "format": "y4m"}, "lanczos3"),
        ({"size": "50%", "format": "mov", "codec": "prores"}, "lanczos3"),
        ({"size": "50%", "format": "png"}, "lanczos3"),
    ],
    ids=str,
)
def test_ladder_is_the_kernel_of_lossy_video_that_is_reduced(video, options, kernel):
    assert kernel_of(video(CAMERA), **options) == kernel


@pytest.mark.parametrize(("taps", "kernel"), [(213, "lanczos3"), (214, "ladder")])
def test_a_kernel_that_a_limit_would_refuse_is_not_chosen(video, taps, kernel):
    client, options = LocalClient(limits=Limits(max_taps=taps)), {"size": "50%", "pix_fmt": "yuv420p10le"}
    assert kernel_of(video(CAMERA), client, **options) == kernel
    assert client.scale_video(video(CAMERA), "a.mp4", **options).output.frames == 10


def test_the_encoder_is_lighter_only_where_the_kernel_pays_for_it(anywhere, make, video):
    source = video(CAMERA)
    usual = chosen(make("usual.mp4", "-i", source))
    anywhere(source, "reduced.mp4", size="50%")
    assert int(chosen("reduced.mp4")["subme"]) < int(usual["subme"]) and chosen("reduced.mp4")["psy"] == "1"
    anywhere(source, "plain.mp4", size="50%", kernel="lanczos3")
    anywhere(source, "enlarged.mp4", size="150%")
    assert chosen("plain.mp4") == chosen("enlarged.mp4") == usual


@pytest.mark.parametrize("preset", ["veryfast", "medium"])
def test_a_named_preset_and_crf_are_x264s_own(scale, make, video, preset):
    scale(video(CAMERA), "a.mp4", size="50%", preset=preset, crf=21)
    assert chosen("a.mp4") == chosen(make("usual.mp4", "-i", video(CAMERA), f"-preset {preset} -crf 21"))


def test_auto_may_be_spelled_out(scale, video):
    named = scale(video(CAMERA), "a.mp4", size="50%", preset="auto", kernel="auto", video="auto")
    assert named.output.sha256 == scale(video(CAMERA), "b.mp4", size="50%").output.sha256


def test_footage_is_known_behind_a_title_from_a_file_and_from_a_pipe(scale, video):
    scale(video(CAMERA), "camera.mp4", size="50%")
    scale(video(SCREEN), "screen.mp4", size="50%")
    assert chosen("screen.mp4") != chosen("camera.mp4")
    titled = video(f"{SCREEN}[title];{CAMERA}[film];[title][film]concat", "-g 5")
    for source in (titled, Pipe(titled.read_bytes())):
        scale(source, "titled.mp4", size="50%", overwrite=True)
        assert chosen("titled.mp4") == chosen("camera.mp4")


def test_a_video_that_opens_blank_is_not_taken_for_footage(scale, video):
    scale(video("color=gray:s=320x240:r=25:d=0.4"), "blank.mp4", size="50%")
    scale(video(CAMERA), "camera.mp4", size="50%")
    assert int(chosen("blank.mp4")["ref"]) > int(chosen("camera.mp4")["ref"])


def test_pieces_choose_as_the_whole_video_does(scale, video):
    source = video(f"{CAMERA}[film];{SCREEN}[credits];[film][credits]concat", "-g 5")
    scale(source, "whole.mp4", size="50%")
    assert not InPieces().scale_video(source, "joined.mp4", size="50%").warnings
    notes = re.findall(rb"x264 - core .*? options: ([^\0]*)", Path("joined.mp4").read_bytes())
    assert len(notes) > 1 and len(set(notes)) == 1 and chosen("joined.mp4") == chosen("whole.mp4")


def test_real_footage_is_nearer_to_its_source_than_ffmpegs_in_fewer_bytes(scale, make, test_data):
    source = make("a.mp4", "-i", test_data / "clips/cups_720p.mp4", "-t 2 -an -qp 0 -preset ultrafast")
    ours = scale(source, "ours.mp4", size="360p", crf=26).output.path
    theirs = make("theirs.mp4", "-i", source, "-vf scale=-2:360")
    expected = ffmpeg.pixels(source, (1280, 720))
    our_psnr, their_psnr = (
        ffmpeg.psnr(ffmpeg.pixels(each, (1280, 720), filters="scale=1280:720"), expected)
        for each in (ours, theirs)
    )
    assert ours.stat().st_size < theirs.stat().st_size and our_psnr > their_psnr


def test_warming_up_covers_the_default_job(video):
    program = (
        "import sys; from framescale import local, media; from framescale.engine import code_cache;"
        "media.warm_up(); before = code_cache.misses;"
        "local.LocalClient().scale_video(sys.argv[1], 'a.mp4', size='360p');"
        "print(before > 0, code_cache.misses - before)"
    )
    command = [sys.executable, "-c", program, video(CAMERA.replace("320x240", "1280x720"))]
    environment = os.environ | {"FRAMESCALE_CACHE_DIR": str(Path("cache").absolute())}
    assert subprocess.check_output(command, env=environment, text=True) == "True 0\n"


def test_the_time_left_does_not_count_compiling():
    plan, context = SimpleNamespace(renditions=()), SimpleNamespace(began=time.monotonic() - 1000)
    plain, compiled = (Meter(None, plan, None, 10, context) for _ in range(2))
    compiled.progress(0, 0, compiling=True)
    assert plain.progress(125, 5).remaining >= 1000 and compiled.progress(125, 5).remaining < 100
