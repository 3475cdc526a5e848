"""What it costs to split a video over a Dask cluster: time, CPU, bytes and the submitter's memory.

The command runs alone, and then with a scheduler and two workers on the same CPUs, so any difference is the
cost of splitting and none is a gain. The input is IN, or else a test pattern, played forwards and backwards
for `--seconds`, with a key frame every 2 seconds.
"""

from __future__ import annotations

import argparse
import os
import re
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from benchmarks.timing import cpu_name
from framescale.engine import available_cpus
from tests.deploy.processes import DaskCluster, offline_environment
from tests.media.ffmpeg import ffmpeg
from tests.server.running import COMMAND

_PIECE_SECONDS = (2, 10, 30)
_PATTERN = "-f lavfi -i testsrc2=s=1920x1080:r=25:d=3"


@dataclass(frozen=True)
class Cost:
    seconds: float
    submitter: float
    scheduler: float
    workers: float
    """CPU seconds, like the two above."""
    memory: int
    """The submitter's peak, in bytes."""

    @property
    def cpu(self) -> float:
        return self.submitter + self.scheduler + self.workers


def measure(dask: DaskCluster, source: Path, out: Path, *options: str) -> Cost:
    def spent() -> tuple[float, float]:
        return dask.scheduler.cpu_seconds(), sum(each.cpu_seconds() for each in dask.workers.values())

    command = [*COMMAND, "scale", str(source), str(out), "--quiet", "--overwrite", *options]
    before, began = spent(), time.perf_counter()
    with subprocess.Popen(command, env=offline_environment(), stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status or "one piece" in said:
        raise SystemExit(said)
    scheduler, workers = (now - then for now, then in zip(spent(), before, strict=True))
    return Cost(seconds, usage.ru_utime + usage.ru_stime, scheduler, workers, usage.ru_maxrss << 10)


def make_input(source: Path | None, seconds: int, folder: Path) -> Path:
    """There and back again, so that repeating it makes no cut, where an encoder would add a key frame."""
    there_and_back = "-filter_complex [0:v]trim=end=3,fps=25,split[a][b];[b]reverse[c];[a][c]concat"
    encoding = "-c:v libx264 -preset veryfast -crf 20 -g 50 -sc_threshold 0 -pix_fmt yuv420p -an"
    ffmpeg(["-i", source] if source else _PATTERN, there_and_back, encoding, folder / "loop.mp4")
    path = folder / "in.mp4"
    ffmpeg("-stream_loop -1 -i", folder / "loop.mp4", f"-f lavfi -i sine -c:v copy -t {seconds}", path)
    return path


def psnr(path: Path, reference: Path) -> float:
    in_order = "-lavfi [0:v]settb=1,setpts=N[a];[1:v]settb=1,setpts=N[b];[a][b]psnr"
    log = ffmpeg("-i", path, "-i", reference, in_order, "-an -f null -", level="info").stderr.decode()
    return float(re.findall(r"average:([\d.]+)", log)[0])


def compare(dask: DaskCluster, source: Path, size: str, rounds: int, folder: Path) -> None:
    ways = {"one process": ("--size", size)}
    for seconds in _PIECE_SECONDS:
        ways[f"pieces of {seconds} s"] = (
            "--size",
            size,
            "--cluster",
            dask.address,
            "--piece-seconds",
            str(seconds),
        )
    reference = folder / "reference.mkv"
    measure(
        dask, source, reference, "--size", size, "--cluster", dask.address, "--codec", "ffv1"
    )  # Also warms.
    costs: dict[str, list[Cost]] = {name: [] for name in ways}
    for _ in range(rounds):
        for name, options in ways.items():
            costs[name].append(measure(dask, source, folder / f"{name}.mp4", *options))
    print(f"{'':16}{'wall s':>8}{'CPU s':>8}{'submitter':>11}{'scheduler':>11}{'video kB':>10}{'PSNR dB':>9}")
    for name, runs in costs.items():
        wall, cpu, submitter, scheduler = (
            statistics.median(getattr(run, part) for run in runs)
            for part in ("seconds", "cpu", "submitter", "scheduler")
        )
        out = folder / f"{name}.mp4"
        video = len(ffmpeg("-i", out, "-map 0:v -c copy -f h264 -").stdout)
        times = f"{wall:8.2f}{cpu:8.2f}{submitter:11.2f}{scheduler:11.2f}"
        print(f"{name:16}{times}{video / 1000:10.0f}{psnr(out, reference):9.2f}")


def follow_memory(dask: DaskCluster, folder: Path) -> None:
    """Uncompressed input makes a large file that costs the workers next to nothing."""
    print(f"\n{'input MB':>10}{'peak MB':>9}{'wall s':>8}{'submitter':>11}{'scheduler':>11}")
    source = folder / "raw.nut"
    for seconds in (20, 200):
        ffmpeg(f"-f lavfi -i testsrc2=s=640x360:r=25:d={seconds} -c:v rawvideo", source)
        options = (
            "--size",
            "64x",
            "--preset",
            "ultrafast",
            "--cluster",
            dask.address,
            "--piece-seconds",
            "2",
        )
        cost = measure(dask, source, folder / "small.mp4", *options)
        print(
            f"{source.stat().st_size / 1e6:10.0f}{cost.memory / 1e6:9.0f}{cost.seconds:8.2f}"
            f"{cost.submitter:11.2f}{cost.scheduler:11.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", type=Path, metavar="IN")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--size", default="360p")
    parser.add_argument("--rounds", type=int, default=3, help="0 measures only memory")
    arguments = parser.parse_args()
    versions = ", ".join(f"{name} {version(name)}" for name in ("framescale", "av", "distributed"))
    print(f"{versions}; {available_cpus()} CPUs of {cpu_name()}")
    with tempfile.TemporaryDirectory() as name, DaskCluster(folder := Path(name)) as dask:
        if arguments.rounds:
            source = make_input(arguments.input, arguments.seconds, folder)
            print(f"{arguments.seconds} s, {source.stat().st_size / 1e6:.1f} MB, to {arguments.size}\n")
            compare(dask, source, arguments.size, arguments.rounds, folder)
        follow_memory(dask, folder)


if __name__ == "__main__":
    main()
