"""30 s of 1080p H.264 to 720p with x264 ultrafast, start-up included: FFmpeg, embedded and served.

The clip is a generated one with audio, or your own. A time is the median of five rounds.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.jobs import ENCODER, FFMPEG, FFMPEG_ENCODER, FRAMESCALE, make_clip, print_setting, race
from tests.server.running import running_server


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video to use in place of the generated one")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args(arguments)
    print_setting()
    with tempfile.TemporaryDirectory() as name, running_server(Path(name), workers=1) as server:
        clip, out = options.clip or make_clip(Path(name, "in.mp4")), Path(name, "out.mp4")
        ours = [*FRAMESCALE, "scale", clip, out, "--size", "720p", *ENCODER]
        commands = {
            "FFmpeg": [*FFMPEG, "-i", clip, "-vf", "scale=-2:720:flags=lanczos", *FFMPEG_ENCODER, out],
            "embedded": ours,
            "loopback server": [*ours, "--server", server.address],
        }
        times = race(commands, options.rounds)
    for rival, seconds in times.items():
        print(f"{rival:16} {seconds:6.2f} s  {times['FFmpeg'] / seconds:.2f}x FFmpeg's speed")


if __name__ == "__main__":
    main()
