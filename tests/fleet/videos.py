"""Videos whose every frame is one gray of its own, so that FFmpeg can tell each frame of a result."""

import random
import subprocess
import tempfile
from pathlib import Path

from tests.server.clips import FFMPEG

_WIDTH, _HEIGHT, _RATE = 64, 48, 10
SHORT = {"size": "32x24", "crf": 0, "preset": "ultrafast"}
LONG = {"size": "320x240", "crf": 0, "preset": "placebo"}
"""This looks like so much work that, on one thread, a piece has 110 frames."""


def grays(seed, count):
    chance = random.Random(seed)
    return [chance.randint(16, 235) for _ in range(count)]


def signed_grays(number, count):
    """Every ten frames spell `number`. All are black around their key frames, so any pieces would join."""
    signature = [17 + number // 200, 17 + number % 200]
    groups = ([16] * 6 + signature + grays(f"{number} {each}", 2) for each in range(count // 10 + 1))
    return [value for group in groups for value in group][:count]


def video_of(values):
    """A lossless MP4."""
    pixels = _WIDTH * _HEIGHT
    raw = b"".join(bytes([value]) * pixels + b"\x80" * (pixels // 2) for value in values)
    source = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        "yuv420p",
        "-s",
        f"{_WIDTH}x{_HEIGHT}",
        "-r",
        str(_RATE),
        "-i",
        "-",
    ]
    with tempfile.TemporaryDirectory() as folder:
        command = [FFMPEG, "-v", "error", *source, "-preset", "ultrafast", "-qp", "0", "-g", "10", "out.mp4"]
        subprocess.run(command, input=raw, cwd=folder, check=True)
        return Path(folder, "out.mp4").read_bytes()


def grays_in(video, options):
    """Each frame must have the size that `options` ask for, and one value throughout.

    `video` is bytes, or files by their names with the master playlist first.
    """
    width, height = map(int, options["size"].split("x"))
    with tempfile.TemporaryDirectory() as folder:
        files = video if isinstance(video, dict) else {"video": video}
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        command = [
            FFMPEG,
            "-v",
            "error",
            "-i",
            Path(folder, next(iter(files))),
            "-fps_mode",
            "passthrough",
            "-f",
            "yuv4mpegpipe",
            "-",
        ]
        run = subprocess.run(command, check=True, capture_output=True)
    header, _, frames = run.stdout.partition(b"\n")
    assert not run.stderr and f" W{width} H{height} F{_RATE}:1 ".encode() in header
    starts = range(len("FRAME\n"), len(frames), len("FRAME\n") + width * height * 3 // 2)
    assert all(frames.count(frames[each], each, each + width * height) == width * height for each in starts)
    return [frames[each] for each in starts]
