"""What the benchmarks of whole jobs share: their input, and timing commands in turn."""

from __future__ import annotations

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

import imageio_ffmpeg

from benchmarks.timing import cpu_name
from framescale.engine import available_cpus

Command = Sequence[str | Path]

FRAMESCALE = [sys.executable, "-m", "framescale.cli"]
FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-y"]
ENCODER = ["--kernel", "lanczos3", "--preset", "ultrafast", "--crf", "23", "--overwrite"]
FFMPEG_ENCODER = [
    "-c:v",
    "libx264",
    "-preset",
    "ultrafast",
    "-crf",
    "23",
    "-c:a",
    "copy",
    "-movflags",
    "faststart",
]


def print_setting() -> None:
    print(
        f"{cpu_name()}, {available_cpus()} CPUs; Python {platform.python_version()}, PyAV {version('av')}, ",
        end="",
    )
    print(f"FFmpeg {imageio_ffmpeg.get_ffmpeg_version()}")


def make_clip(path: Path, size: str = "1920x1080", seconds: float = 30) -> Path:
    """A moving test picture at 30 frames a second, as H.264 High at about 6 Mbit/s in 1080p, with AAC."""
    sources = ["-f", "lavfi", "-i", f"testsrc2=s={size}:r=30", "-f", "lavfi", "-i", "sine"]
    encoding = ["-t", str(seconds), "-c:v", "libx264", "-preset", "veryfast", "-movflags", "faststart"]
    subprocess.run([*FFMPEG, *sources, *encoding, path], check=True)
    return path


def race(commands: Mapping[str, Command], rounds: int) -> dict[str, float]:
    """Return each command's median seconds from start to exit, once Python's caches are warm."""
    times: dict[str, list[float]] = {name: [] for name in commands}
    with tempfile.TemporaryDirectory() as bytecode:  # An installed package has it; a checkout may not.
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        run = partial(subprocess.run, check=True, capture_output=True, env=environment)
        for command in commands.values():
            if command[0] == sys.executable:
                run(command)
        for _ in range(rounds):
            for name, command in commands.items():
                began = time.perf_counter()
                run(command)
                times[name].append(time.perf_counter() - began)
    return {name: statistics.median(each) for name, each in times.items()}
