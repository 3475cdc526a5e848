"""`framescale scale` and `probe`, embedded and through a server. A separate FFmpeg reads the results."""

import hashlib
import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.cli.command import COMPILING, framescale, refusal, start
from tests.server.clips import FFMPEG, X264, clip, decoded, shape
from tests.server.running import PATIENCE, wait_until


def test_embedded_and_remote_make_and_report_the_same(server):
    name = os.fsdecode(b"-a: b%d \xff\n\xe2\x9c\x93")
    Path(name).write_bytes(clip("mov", options=("-f", "lavfi", "-i", "sine", *X264, "-c:a", "pcm_s16le")))
    reports, pictures = [], []
    for out, environment in ((f"{name}1.mp4", {}), (f"{name}2.mp4", {"FRAMESCALE_SERVER": server.address})):
        words = ("scale", "--size", "-2:60", "--crf", "0", "--json", "--", name, out)
        printed, errors = framescale(*words, environment=environment)
        report, saved = json.loads(printed), Path(out).read_bytes()
        (made,) = report["outputs"]
        assert (made["path"], made["sha256"]) == (out, hashlib.sha256(saved).hexdigest())
        assert errors.splitlines() == [f"warning: {each['message']}" for each in report["warnings"]] != []
        reports.append((report["warnings"], made["width"], made["height"], made["frames"]))
        pictures.append(decoded(saved))
    assert reports[0] == reports[1] and reports[0][1:] == (80, 60, 25)
    assert pictures[0] == pictures[1]
    assert server.metric("calls_total", method="ScaleVideo", code="OK") >= 1


def test_a_non_video_and_a_nonsense_size(where, video):
    Path("notes.mp4").write_text("words, words\n" * 999)
    assert "'notes.mp4' is not a video" in refusal("scale", "notes.mp4", "out.mp4", "--size", "360p", *where)
    assert "'huge' is not a size" in refusal("scale", video, "out.mp4", "--size", "huge", *where, status=2)
    assert os.listdir() == ["notes.mp4"]


def test_a_dead_server(video, dead_address):
    sentence = refusal("scale", video, "out.mp4", "--size", "360p", "--server", dead_address)
    assert dead_address in sentence and "framescale serve" in sentence
    assert not os.listdir()


def test_files_that_are_missing_or_in_the_way(video):
    Path("out.mp4").write_text("precious")
    for source, out, words in [
        ("absent.mov", "new.mp4", "'absent.mov' does not exist"),
        (".", "new.mp4", "is a folder"),
        (video, "absent/new.mp4", "its folder does not exist"),
        (video, "out.mp4", "add --overwrite"),
    ]:
        assert words in refusal("scale", source, out, "--size", "60p")
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]
    _, errors = framescale("scale", video, "out.mp4", "--size", "60p", "--overwrite")
    assert re.fullmatch(r"out\.mp4: 80x60 h264 in mp4, 25 frames, 1\.00 s, [\d.]+ kB\n", errors)


def test_hls_has_a_master_playlist_whose_every_rung_plays(where, video):
    framescale("scale", video, "show/my film.m3u8", "--size", "90p,60p", "--keyframe-interval", "0.4", *where)
    for number, size in enumerate(["120x90", "80x60"]):
        play = [FFMPEG, "-v", "error", "-i", "show/my film.m3u8", "-map", f"0:p:{number}:v", "-f", "nut", "-"]
        assert shape(subprocess.run(play, check=True, capture_output=True).stdout) == (size, 25)


def test_a_pipe_gives_output_while_its_input_is_open(where):
    words = ("scale", "-", "-", "--size", "24p", "--format", "ts", "--low-latency", *where)
    with start(*words, stdin=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(clip(frames=20, size="64x48"))
        early = process.stdout.read(188)
        rest, _ = process.communicate(timeout=PATIENCE)
    assert early and process.returncode == 0
    assert shape(early + rest) == ("32x24", 20)


def test_compiling_is_announced_only_when_it_happens(tmp_path):
    Path("in.ts").write_bytes(clip())
    words, cache = ("scale", "in.ts", "a.y4m", "--size", "50%", "--overwrite"), str(tmp_path / "cache")
    said = []
    for _ in range(2):
        with start(*words, environment={"FRAMESCALE_CACHE_DIR": cache}) as process:
            said.append(process.communicate(timeout=PATIENCE)[1].decode().count(COMPILING))
        assert process.returncode == 0
    assert said == [1, 0]


def test_between_two_ffmpegs(where):
    make = [FFMPEG, "-v", "error", "-f", "lavfi", "-i", "testsrc2=160x120:d=2", "-f", "mpegts", "-"]
    with (
        subprocess.Popen(make, stdout=subprocess.PIPE) as camera,
        start("scale", "-", "-", "--size", "60p", "--format", "ts", *where, stdin=camera.stdout) as scaler,
    ):
        play = [FFMPEG, "-v", "error", "-i", "-", "-c:v", "rawvideo", "-f", "nut", "-"]
        played = subprocess.run(play, stdin=scaler.stdout, capture_output=True, check=True)
        assert scaler.wait(PATIENCE) == 0
    assert (shape(played.stdout), played.stderr) == (("80x60", 50), b"")


def test_a_reader_that_leaves_ends_it_quietly(where):
    with start(
        "scale", "-", "-", "--size", "480p", "--format", "y4m", "--quiet", *where, stdin=subprocess.PIPE
    ) as process:
        process.stdin.write(clip("y4m", frames=5, size="64x48", options=()))
        process.stdin.flush()
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert (process.wait(PATIENCE), process.stderr.read()) == (1, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_behind(where, number):
    words = ("scale", "-", "out.ts", "--size", "24p", "--low-latency", "--quiet", *where)
    # Under a shell's `&`, SIGINT would come to the command ignored.
    with start(
        *words, stdin=subprocess.PIPE, bufsize=0, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    ) as process:
        process.stdin.write(clip(frames=20, size="64x48"))
        wait_until(lambda: any(path.stat().st_size for path in Path().iterdir()), "some output")
        assert not Path("out.ts").exists()
        process.send_signal(number)
        assert (process.wait(PATIENCE), process.stderr.read()) == (128 + number, b"framescale: Stopped.\n")
    assert not os.listdir()


def test_a_terminal_shows_a_bar_and_is_sent_no_video(video):
    ours, theirs = pty.openpty()
    shown = b""
    with start("scale", video, "-", "--size", "60p", stdout=theirs) as process:
        assert b"stdout, which is a terminal" in process.stderr.read()
    with start("scale", video, "out.mp4", "--size", "60p", stderr=theirs, environment={"TERM": "xterm"}):
        os.close(theirs)
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                shown += more
    *_, bar, last = shown.decode().split("\r\x1b[K")
    assert re.fullmatch(r"\[#+\] 100%  25/25 frames  \d+ fps  [\d.]+x  0:00 left", bar)
    assert last.startswith("out.mp4: 80x60")


def test_probe(where, video):
    lines = framescale("probe", video, "--size", "50%", "--format", "webm", *where)[0].splitlines()
    assert lines[1].startswith("  #0 video: h264, 160x120, 25 fps, 25 frames, yuv420p")
    assert lines[2].startswith("would become 80x60 vp9 in webm, yuv420p")
    with video.open("rb") as stdin:
        answer = json.loads(framescale("probe", "-", "--json", *where, stdin=stdin)[0])
    assert (answer["source"]["video"]["display_width"], answer["outputs"]) == (160, [])
