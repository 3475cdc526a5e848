"""Scaling a tiny clip with a warm cache, against importing the libraries."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.jobs import FRAMESCALE, make_clip, print_setting, race

IMPORTS = "import av, numpy"


def heavy_imports(*arguments: str | Path) -> str:
    command = [sys.executable, "-X", "importtime", *FRAMESCALE[1:], *arguments]
    log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    return ", ".join(sorted(loaded & {"av", "numba"})) or "neither"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args(arguments)
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        clip = make_clip(Path(name, "in.mp4"), "192x128", 0.4)
        scale = ["scale", clip, Path(name, "out.mp4"), "--size", "64p", "--overwrite"]
        commands = {
            IMPORTS: [sys.executable, "-c", IMPORTS],
            "scale": [*FRAMESCALE, *scale],
            "--help": [*FRAMESCALE, "--help"],
        }
        times = race(commands, options.rounds)
        for rival, seconds in times.items():
            print(f"{rival:18} {seconds:6.3f} s  {seconds / times[IMPORTS]:.2f}x the time of the imports")
        print(
            f"Of av and numba, scale imports {heavy_imports(*scale)}, and --help {heavy_imports('--help')}."
        )


if __name__ == "__main__":
    main()
