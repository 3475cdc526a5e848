"""Alice, who behaves, beside each way in which Bob does not: her errors and times, and the server's memory.

Each way gets a new server with two workers, which is told that it has 2 GiB, on a disk of 400 MiB in memory.
That takes the right to mount. Alice's times are medians, as multiples of those before Bob began.

The memory limit is read from a cgroup file that the kernel does not enforce, and the clients share the
server's cores. The benchmark fails above `MOST_SLOWDOWN`.
"""

from __future__ import annotations

import argparse
import multiprocessing
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from importlib.metadata import version
from multiprocessing.synchronize import Event
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.misbehaviour import WAYS, Bob
from benchmarks.timing import cpu_name
from framescale.client import Client, FramescaleError
from framescale.engine import available_cpus
from framescale.server.memory import resident_bytes
from tests.server.clips import clip
from tests.server.running import PATIENCE, Server, running_server, with_mounts
from tests.server.stubs import Caller

MEMORY_BYTES, QUOTA_BYTES, MOST_SLOWDOWN = 2 << 30, 128 << 20, 2.5
_MOUNTS = (
    f"mount -t tmpfs tmpfs /sys/fs/cgroup && echo {MEMORY_BYTES} > /sys/fs/cgroup/memory.max"
    ' && mount -t tmpfs -o size=400m tmpfs "$1"'
)
_SETTLING_SECONDS = 3


def alices_work(client: Client, folder: Path) -> dict[str, Callable[[], object]]:
    """The client repeats no call, so that she sees every refusal."""
    video, options = clip("ts", 100, "1280x720"), {"size": "360p", "preset": "veryfast"}
    frame = np.zeros((720, 1280), np.uint8)

    def job() -> int:
        submitted = client.submit(video, **options)
        frames = submitted.fetch(folder / "job.mp4", wait=True, overwrite=True).output.frames
        submitted.delete()
        return frames

    return {
        "Job": job,
        "Video": lambda: (
            client.scale_video(video, folder / "call.mp4", overwrite=True, **options).output.frames
        ),
        "Frames": lambda: (
            sum(1 for _ in client.scale_frames([frame] * 400, size="360p", pix_fmt="gray")) // 4
        ),
    }


def timed(work: dict[str, Callable[[], object]], rounds: int, errors: list[str]) -> list[float]:
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(rounds):
        for name, action in work.items():
            began = time.perf_counter()
            try:
                if (frames := action()) != 100:
                    errors.append(f"{name}: {frames} frames of 100")
            except FramescaleError as error:
                errors.append(f"{name}: {error}")
            times[name].append(time.perf_counter() - began)
    return list(map(statistics.median, times.values()))


def misbehave(way: str, address: str, begun: Event, stop: Event) -> None:
    """In a process of its own, so that Bob's threads do not hold up Alice's."""
    bob = Bob(Caller(SimpleNamespace(address=address), token="second"))
    WAYS[way](bob)
    begun.set()
    stop.wait(PATIENCE)
    bob.stop()


def follow_memory(server: Server, peaks: list[int], stop: Event) -> None:
    """As a cgroup counts it, without the libraries' pages, which can be dropped."""
    while not stop.wait(0.1):
        peaks.append(sum(map(resident_bytes, server.processes())))


def measure(way: str, rounds: int) -> bool:
    """Prints a row of the table, and returns whether all was well."""
    processes, errors, peaks = multiprocessing.get_context("spawn"), list[str](), list[int]()
    begun, stop = processes.Event(), processes.Event()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tokens").write_text("alice: first\nbob: second\n")
        (disk := folder / "disk").mkdir()
        if not (prefix := with_mounts(_MOUNTS, disk)):
            sys.exit("This benchmark needs the right to mount, in a namespace of its own.")
        settings = {"workers": 2, "token_file": folder / "tokens", "max_stored_bytes": QUOTA_BYTES}
        with (
            running_server(folder, prefix=prefix, data_dir=disk, **settings) as server,
            Client(server.address, token="first", retry_seconds=0) as client,
        ):
            work = alices_work(client, folder)
            timed(work, 1, errors)
            alone = timed(work, rounds, errors)
            bob = processes.Process(target=misbehave, args=(way, server.address, begun, stop), daemon=True)
            bob.start()
            (watcher := threading.Thread(target=follow_memory, args=(server, peaks, stop))).start()
            try:
                if not begun.wait(PATIENCE):
                    sys.exit(f"Bob could not begin {way}.")
                time.sleep(_SETTLING_SECONDS)
                ratios = [
                    beside / idle for beside, idle in zip(timed(work, rounds, errors), alone, strict=True)
                ]
            finally:
                stop.set()
                watcher.join()
                bob.kill()
    for error in errors:
        print(f"{way}: {error}", file=sys.stderr)
    row = [way, str(len(errors)), *(f"{each:.2f}" for each in ratios), f"{max(peaks) / 2**20:.0f}"]
    print(f"| {' | '.join(row)} |", flush=True)
    return not errors and max(ratios) <= MOST_SLOWDOWN and max(peaks) < MEMORY_BYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=WAYS, default=list(WAYS), metavar="WAY", help=", ".join(WAYS)
    )
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print(f"{cpu_name()}, {available_cpus()} CPUs; grpcio {version('grpcio')}, PyAV {version('av')}")
    print("| Bob | Errors | Job | Video | Frames | Memory, MiB |\n" + "|---" * 6 + "|")
    verdicts = [measure(way, options.rounds) for way in options.only]
    if not all(verdicts):
        sys.exit(f"Alice had an error or took over {MOST_SLOWDOWN} times as long, or the memory ran out.")


if __name__ == "__main__":
    main()
