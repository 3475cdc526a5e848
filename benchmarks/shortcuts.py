"""Jobs that need not decode every frame: a video that already fits, seek previews, and a poster.

The input is real footage with its audio. For the copy it lasts 20 seconds, and FFmpeg encodes it, as its
`scale` filter makes it do. For the pictures it is looped to ten minutes, with key frames 2 and 10 seconds
apart. FFmpeg decodes only key frames for the previews, and seeks to one for the poster.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import av

from benchmarks.clips import CLIPS, fetched, looped
from benchmarks.jobs import FFMPEG, FRAMESCALE, Command, print_setting, race
from benchmarks.photographs import print_table

_LONG_SECONDS, _TILE_SECONDS = 600, 5


def make_input(folder: Path, height: int, key_seconds: int) -> Path:
    """Return 20 seconds of H.264 at 30 frames a second, with a bitrate that suits its size."""
    source, footage = folder / f"{height}p_{key_seconds}.mp4", fetched(CLIPS["outdoors"])
    encoding = f"-t 20 -vf scale=-2:{height},setsar=1 -preset veryfast -g {30 * key_seconds} -sc_threshold 0"
    subprocess.run([*FFMPEG, "-stream_loop", "-1", "-i", footage, *encoding.split(), source], check=True)
    return source


def packets(path: Path) -> list[bytes]:
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(video=0)]


def compare(title: str, theirs: Command, ours: Command, rounds: int) -> list[str]:
    rivals = {"FFmpeg": [*FFMPEG, *theirs], "framescale": [*FRAMESCALE, "scale", *ours, "--overwrite"]}
    their_seconds, our_seconds = race(rivals, rounds).values()
    return [title, *(f"{x:.2f}" for x in (their_seconds, our_seconds, their_seconds / our_seconds))]


def measure(folder: Path, height: int, rounds: int) -> list[list[str]]:
    source, copy = make_input(folder, height, 2), folder / "copy.mp4"
    encode: Command = ["-i", source, "-vf", f"scale=-2:{height}", folder / "encoded.mp4"]
    rows = [compare(f"{height}p that fits", encode, [source, copy, "--size", f"{height}p"], rounds)]
    if packets(copy) != packets(source):
        raise SystemExit("The video was not copied packet for packet.")
    for key_seconds in (2, 10):
        film = looped(make_input(folder, height, key_seconds), _LONG_SECONDS, folder)
        tiles = f"fps=1/{max(_TILE_SECONDS, key_seconds)},scale=160:-2,tile=10x10"
        previews: Command = ["-skip_frame", "nokey", "-i", film, "-an", "-vf", tiles, folder / "sheet_%d.jpg"]
        title = f"Previews of {height}p, key frames every {key_seconds} s"
        rows.append(compare(title, previews, [film, folder / "previews.vtt"], rounds))
    poster: Command = ["-ss", str(_LONG_SECONDS // 10), "-i", film, "-frames:v", "1", folder / "theirs.jpg"]
    return [*rows, compare(f"A poster of {height}p", poster, [film, folder / "ours.jpg"], rounds)]


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heights", type=int, nargs="+", default=(720, 1080))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args(words)
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        rows = [row for height in arguments.heights for row in measure(Path(name), height, arguments.rounds)]
    print_table(["Job", "FFmpeg, s", "framescale, s", "Times as fast"], rows)


if __name__ == "__main__":
    main()
