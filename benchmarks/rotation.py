"""Turning 1080p by 10 degrees beside FFmpeg's bilinear `rotate`: one frame on one thread, and whole jobs.

Jobs take every core, and encode with x264 ultrafast.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path

import av
import numpy as np

from benchmarks.jobs import ENCODER, FFMPEG, FFMPEG_ENCODER, FRAMESCALE, make_clip, print_setting, race
from benchmarks.timing import in_turn
from framescale.engine import pixel_format
from framescale.engine.warping import Rotator

SIZE = (1920, 1080)
FRAMES = [
    *(("yuv420p", kernel) for kernel in ("lanczos3", "bicubic", "bilinear", "quasi3")),
    ("yuv420p10le", "lanczos3"),
    ("yuv420p16le", "lanczos3"),
    ("yuva420p", "lanczos3"),
    ("rgb24", "lanczos3"),
]
JOBS = {"same size": ("100%", ""), "to 720p": ("720p", "scale=-2:720:flags=lanczos,")}


def rotate_filter(pix_fmt: str, planes: Sequence[np.ndarray], degrees: float) -> Callable[[], object]:
    """libavfilter's, as PyAV bundles it."""
    frame = av.VideoFrame(*SIZE, pix_fmt)
    for plane, samples in zip(frame.planes, planes, strict=True):
        plane.update(samples)
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(width=SIZE[0], height=SIZE[1], format=pix_fmt, time_base=Fraction(1, 30))
    graph.link_nodes(source, graph.add("rotate", str(math.radians(degrees))), graph.add("buffersink"))
    graph.configure()

    def run() -> None:
        graph.push(frame)
        assert graph.pull().format.name == pix_fmt

    return run


def report(case: str, ours: float, theirs: float, unit: str) -> None:
    print(f"{case:22} {ours:7.2f} {unit:2}  FFmpeg {theirs:6.2f} {unit:2}  {theirs / ours:.2f}x its speed")


def time_frames(degrees: float, rounds: int) -> None:
    rng = np.random.default_rng(0)
    for pix_fmt, kernel in FRAMES:
        pixels = pixel_format(pix_fmt)
        planes = [rng.integers(0, pixels.peak, shape, pixels.dtype) for shape in pixels.plane_shapes(SIZE)]
        rotator = Rotator(SIZE, degrees, pix_fmt=pix_fmt, kernel=kernel)
        rivals = {
            "ours": partial(rotator.rotate, planes, rotator.allocate()),
            "FFmpeg": rotate_filter(pix_fmt, planes, degrees),
        }
        ours, theirs = in_turn(rivals, rounds).values()
        report(f"{pix_fmt}, {kernel}", ours * 1e3, theirs * 1e3, "ms")


def time_job(name: str, clip: Path, out: Path, degrees: float, rounds: int) -> None:
    size, scale = JOBS[name]
    commands = {
        "ours": [*FRAMESCALE, "scale", clip, out, f"--rotate={degrees}", "--size", size, *ENCODER],
        "FFmpeg": [*FFMPEG, "-i", clip, "-vf", f"{scale}rotate={degrees}*PI/180", *FFMPEG_ENCODER, out],
    }
    ours, theirs = race(commands, rounds).values()
    report(f"job, {name}", ours, theirs, "s")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video to use in place of the generated one")
    parser.add_argument("--degrees", type=float, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["frames", *JOBS])
    options = parser.parse_args(arguments)
    print_setting()
    if options.only in (None, "frames"):
        time_frames(options.degrees, 3 * options.rounds)
    if jobs := [name for name in JOBS if options.only in (None, name)]:
        with tempfile.TemporaryDirectory() as folder:
            clip = options.clip or make_clip(Path(folder, "in.mp4"), seconds=6)
            for name in jobs:
                time_job(name, clip, Path(folder, "out.mp4"), options.degrees, options.rounds)


if __name__ == "__main__":
    main()
