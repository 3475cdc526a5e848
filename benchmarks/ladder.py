"""Three renditions from one decode, against one FFmpeg command with `split` and the same encoder settings.

They are 1080p, 720p and 360p of `whole_job`'s clip. The manual gives the median of two rounds.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.jobs import ENCODER, FFMPEG, FFMPEG_ENCODER, FRAMESCALE, make_clip, print_setting, race

HEIGHTS = (1080, 720, 360)
ALIGNED_KEYS = ["-force_key_frames", "expr:gte(t,n_forced*2)", "-sc_threshold", "0"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video to use in place of the generated one")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args(arguments)
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        clip = options.clip or make_clip(Path(name, "in.mp4"))
        graph = f"[0:v]split={len(HEIGHTS)}" + "".join(f"[in{height}]" for height in HEIGHTS)
        outputs: list[str | Path] = []
        for height in HEIGHTS:
            graph += f";[in{height}]scale=-2:{height}:flags=lanczos[out{height}]"
            outputs += ["-map", f"[out{height}]", "-map", "0:a?", *FFMPEG_ENCODER, *ALIGNED_KEYS]
            outputs.append(Path(name, f"{height}p.mp4"))
        sizes = ",".join(f"{height}p" for height in HEIGHTS)
        commands = {
            "FFmpeg": [*FFMPEG, "-i", clip, "-filter_complex", graph, *outputs],
            "framescale": [*FRAMESCALE, "scale", clip, Path(name, "{size}.mp4"), "--size", sizes, *ENCODER],
        }
        times = race(commands, options.rounds)
    for rival, seconds in times.items():
        print(f"{rival:12} {seconds:6.2f} s  {times['FFmpeg'] / seconds:.2f}x FFmpeg's speed")


if __name__ == "__main__":
    main()
