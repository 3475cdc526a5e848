"""Peak memory on a long video, against that on its first tenth."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.jobs import FFMPEG, FRAMESCALE, Command, make_clip, print_setting
from framescale import media

# A child's peak starts from its parent's size, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_mebibytes(command: Command) -> float:
    printed = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *command], check=True, capture_output=True
    ).stdout
    return int(printed.split()[-1]) / (1 << 20 if sys.platform == "darwin" else 1 << 10)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video to use in place of six generated minutes")
    options = parser.parse_args(arguments)
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        clip, tenth = options.clip or Path(name, "in.mp4"), Path(name, "tenth.mp4")
        if options.clip is None:
            piece = make_clip(Path(name, "piece.mp4"), seconds=4)
            subprocess.run([*FFMPEG, "-stream_loop", "89", "-i", piece, "-c", "copy", clip], check=True)
        seconds = media.probe(clip).source.duration or 0
        subprocess.run([*FFMPEG, "-i", clip, "-t", str(seconds / 10), "-c", "copy", tenth], check=True)
        job = [Path(name, "out.mp4"), "--size", "360p", "--overwrite"]
        subprocess.run(
            [*FRAMESCALE, "scale", tenth, *job, "--duration", "0.1"], check=True, capture_output=True
        )
        short, long = (peak_mebibytes([*FRAMESCALE, "scale", each, *job]) for each in (tenth, clip))
    print(f"{seconds / 10:.0f} s: {short:.0f} MiB; {seconds:.0f} s: {long:.0f} MiB, {long / short - 1:+.1%}")


if __name__ == "__main__":
    main()
