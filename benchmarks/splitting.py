"""What it costs to split a video over a Dask cluster: time, CPU, bytes and the coordinator's memory.

The command runs alone, and then with a scheduler and two workers on the same CPUs, so any difference is the
cost of splitting and none is a gain. The input is IN, or else a test pattern, played forwards and backwards
for `--seconds`, with a key frame every 2 seconds.

Times are medians of three, start-up included, and PSNR is against a lossless result.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import signal
import statistics
import subprocess
import sys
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
    coordinator: float
    scheduler: float
    workers: float
    """CPU seconds, like the two above."""
    memory: int
    """The coordinator's peak, in bytes."""
    joining: float
    """Seconds on the clock."""

    @property
    def cpu(self) -> float:
        return self.coordinator + self.scheduler + self.workers


def measure(dask: DaskCluster, source: Path, out: Path, *options: str) -> Cost:
    def spent() -> tuple[float, float]:
        return dask.scheduler.cpu_seconds(), sum(each.cpu_seconds() for each in dask.workers.values())

    command = [*COMMAND, "scale", str(source), str(out), "--json", "--overwrite", *options]
    before, began = spent(), time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=offline_environment(), text=True, **pipes) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status or "one piece" in said:
        raise SystemExit(said)
    used = "--cluster" in options  # An idle cluster takes some CPU time too.
    scheduler, workers = ((now - then) * used for now, then in zip(spent(), before, strict=True))
    joining = json.loads(said.splitlines()[-1])["stage_seconds"]["mux"]
    return Cost(seconds, usage.ru_utime + usage.ru_stime, scheduler, workers, usage.ru_maxrss << 10, joining)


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
    print(
        f"{'':16}{'wall s':>8}{'CPU s':>8}{'coordinator':>13}{'scheduler':>11}{'video kB':>10}{'PSNR dB':>9}"
    )
    for name, runs in costs.items():
        wall, cpu, coordinator, scheduler = (
            statistics.median(getattr(run, part) for run in runs)
            for part in ("seconds", "cpu", "coordinator", "scheduler")
        )
        out = folder / f"{name}.mp4"
        video = len(ffmpeg("-i", out, "-map 0:v -c copy -f h264 -").stdout)
        times = f"{wall:8.2f}{cpu:8.2f}{coordinator:13.2f}{scheduler:11.2f}"
        print(f"{name:16}{times}{video / 1000:10.0f}{psnr(out, reference):9.2f}")


def follow_growth(dask: DaskCluster, folder: Path) -> None:
    """Inputs that cost the workers next to nothing: large ones, uncompressed, and a long one with audio."""
    ffmpeg("-f lavfi -i testsrc2=s=64x36:r=25 -f lavfi -i sine=r=48000 -t 10 -g 50", folder / "tiny.mp4")
    raw = "-f lavfi -i testsrc2=s=640x360:r=25 -c:v rawvideo"
    inputs = (
        (20, 2, [raw]),
        (200, 2, [raw]),
        (1200, 30, ["-stream_loop -1 -i", folder / "tiny.mp4", "-c copy"]),
    )
    print(
        f"\n{'input s':>8}{'input MB':>10}{'peak MB':>9}{'coordinator':>13}{'scheduler':>11}{'joining s':>11}"
    )
    source = folder / "grown.nut"
    for seconds, piece, recipe in inputs:
        ffmpeg(*recipe, f"-t {seconds}", source)
        with source.open("rb") as file:
            os.fsync(file.fileno())  # Or the run waits for the disk.
        quick = ("--size", "64x", "--preset", "ultrafast", "--piece-seconds", str(piece))
        cost = measure(dask, source, folder / "small.mp4", *quick, "--cluster", dask.address)
        sizes = f"{seconds:8}{source.stat().st_size / 1e6:10.0f}{cost.memory / 1e6:9.0f}"
        print(f"{sizes}{cost.coordinator:13.2f}{cost.scheduler:11.2f}{cost.joining:11.2f}", flush=True)


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # So that the cluster is stopped.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", type=Path, metavar="IN")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--size", default="360p")
    parser.add_argument("--rounds", type=int, default=3, help="0 skips the comparison")
    arguments = parser.parse_args()
    versions = ", ".join(f"{name} {version(name)}" for name in ("framescale", "av", "distributed"))
    print(f"{versions}; {available_cpus()} CPUs of {cpu_name()}")
    with tempfile.TemporaryDirectory() as name, DaskCluster(folder := Path(name)) as dask:
        if arguments.rounds:
            source = make_input(arguments.input, arguments.seconds, folder)
            print(f"{arguments.seconds} s, {source.stat().st_size / 1e6:.1f} MB, to {arguments.size}\n")
            compare(dask, source, arguments.size, arguments.rounds, folder)
        follow_growth(dask, folder)


if __name__ == "__main__":
    main()
