"""Reducing each common kind of input, with x264 `veryfast` on both sides and no other option but the size.

The inputs are 15 seconds of real footage with its audio, which FFmpeg has encoded in each codec. A time is
the median of three rounds, from start to exit.
"""

from __future__ import annotations

import argparse
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.clips import CLIPS, fetched
from benchmarks.default_job import commands
from benchmarks.jobs import FFMPEG, print_setting, race
from benchmarks.photographs import print_table

_SECONDS, _HEIGHT = 15, 720


class Input(NamedTuple):
    name: str
    encoding: str
    """FFmpeg's options, which follow a filter that makes the picture 1920x1080."""
    fps: int | None = None
    """The rate that both sides are to thin it to."""


INPUTS = {
    "H.264": Input("in.mp4", "-c:v libx264 -preset veryfast -b:v 10M"),
    "H.264, 50 to 25 fps": Input("in.mp4", "-r 50 -c:v libx264 -preset veryfast -b:v 12M", 25),
    "HEVC": Input("in.mp4", "-c:v libx265 -preset ultrafast -b:v 6M -x265-params log-level=none"),
    "VP9": Input("in.mkv", "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -row-mt 1 -b:v 6M"),
    "AV1": Input("in.mp4", "-c:v libsvtav1 -preset 12 -b:v 5M"),
    "MPEG-2": Input("in.ts", "-c:v mpeg2video -b:v 20M -bf 2 -c:a aac"),
    "MPEG-4": Input("in.mp4", "-c:v mpeg4 -b:v 10M"),
    "ProRes": Input("in.mov", "-c:v prores -profile:v 2"),
    "MJPEG": Input("in.mov", "-c:v mjpeg -q:v 3 -pix_fmt yuvj422p"),
}


def measure(kind: Input, folder: Path, rounds: int) -> list[float]:
    """Return FFmpeg's seconds, ours, and their ratio."""
    source, footage = folder / kind.name, fetched(CLIPS["outdoors"])
    made = ["-t", str(_SECONDS), "-vf", "scale=1920:1080,setsar=1", *kind.encoding.split()]
    subprocess.run(
        [*FFMPEG, "-stream_loop", "-1", "-i", footage, *made, source], check=True, capture_output=True
    )
    rivals = commands(source, _HEIGHT, folder, "h264", preset="veryfast")
    if kind.fps:
        *theirs, result = rivals["FFmpeg"]
        theirs[theirs.index("-vf") + 1] = f"fps={kind.fps},scale=-2:{_HEIGHT}"
        rivals = {"FFmpeg": [*theirs, result], "framescale": [*rivals["framescale"], "--fps", str(kind.fps)]}
    theirs_seconds, ours = race(rivals, rounds).values()
    return [theirs_seconds, ours, theirs_seconds / ours]


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=INPUTS, default=list(INPUTS), help="use these inputs")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args(words)
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        times = {title: measure(INPUTS[title], Path(name), arguments.rounds) for title in arguments.only}
    rows = [[title, *(f"{x:.2f}" for x in row)] for title, row in times.items()]
    print_table(["Input", "FFmpeg, s", "framescale, s", "Times as fast"], rows)
    ratios = [row[-1] for row in times.values()]
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}, least {min(ratios):.2f}")


if __name__ == "__main__":
    main()
