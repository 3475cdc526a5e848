import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.media import ffmpeg
from tests.server.clips import X264, clip, shape
from tests.server.running import PATIENCE

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, timeout=PATIENCE, **options)


def test_the_vision_loop(server, tmp_path):
    (tmp_path / "in.mp4").write_bytes(clip("mp4", frames=5, options=("-vf", "drawbox=c=blue:t=fill", *X264)))
    done = run(sys.executable, EXAMPLES / "vision_loop.py", server.address, tmp_path / "in.mp4", text=True)
    assert done.stdout.splitlines() == [f"{n / 25:.3f} s  (224, 224, 3)  blue" for n in range(5)], done.stderr


def test_boxes_land_on_what_was_detected(tmp_path):
    source, out = tmp_path / "in.mp4", tmp_path / "out.mp4"
    moving = "color=navy:s=640x360:d=0.2[a];color=white:s=120x80[b];[a][b]overlay=400-2000*t:60:shortest=1"
    ffmpeg.ffmpeg(f"-f lavfi -i {moving}", list(X264), source)
    done = run(sys.executable, EXAMPLES / "draw_boxes.py", source, out, text=True)
    assert (done.stdout, done.stderr) == (f"{out}: 5 frames of 640x360\n", "")
    for number, frame in enumerate(ffmpeg.pixels(out, (640, 360), "rgb24")):
        rows, columns = np.nonzero(frame[..., 1] - frame[..., 0] > 100)
        box, left = (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1), 400 - 80 * number
        assert box == pytest.approx((left, 60, left + 120, 140), abs=4)


def test_the_async_service(server):
    command = [sys.executable, EXAMPLES / "async_service.py", server.address, "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as service:
        try:
            port = int(service.stdout.readline().split()[-1])
            callers = [socket.create_connection(("127.0.0.1", port), PATIENCE) for _ in range(3)]
            for caller, upload in zip(callers, [clip("mp4"), b"words", clip("mkv", frames=10)], strict=True):
                caller.sendall(upload)
                caller.shutdown(socket.SHUT_WR)
            answers = []
            for caller in callers:
                with caller, caller.makefile("rb") as answer:
                    answers.append(answer.read())
            assert (shape(answers[0]), answers[1], shape(answers[2])) == (
                ("240x180", 25),
                b"",
                ("240x180", 10),
            )
            assert service.stderr.readline().startswith("NOT_A_VIDEO")
        finally:
            service.kill()


def test_the_live_pipe(server):
    done = run(sys.executable, EXAMPLES / "live_pipe.py", server.address, "60p", input=clip(), check=True)
    assert shape(done.stdout) == ("80x60", 25)


def test_the_live_pipe_can_fail_while_its_input_is_open(server):
    command = [sys.executable, EXAMPLES / "live_pipe.py", server.address, "24p"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        process.stdout.close()
        process.stdin.write(clip(frames=20, size="64x48"))
        assert process.wait(PATIENCE) > 0, "Python aborted"
        assert b"BrokenPipeError" in process.stderr.read()


def test_the_node_client(server, tmp_path):
    if not (shutil.which("node") and (EXAMPLES / "node/node_modules").is_dir()):
        pytest.skip("needs Node.js, and npm install in examples/node")
    source, out = tmp_path / "in.y4m", tmp_path / "out.mp4"
    source.write_bytes(clip("y4m", frames=150, options=()))  # Longer than any one message may be.
    command = ("node", EXAMPLES / "node/scale.js", server.address, source, out)

    refused = run(*command, "huge", text=True)
    assert (refused.returncode, list(tmp_path.iterdir())) == (1, [source])
    assert refused.stderr.startswith("'huge' is not a size")
    assert run(*command, "60p", text=True).stdout == f"{out}: 80x60, 150 frames\n"
    assert shape(out.read_bytes()) == ("80x60", 150)
