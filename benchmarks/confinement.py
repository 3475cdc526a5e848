"""What a job pays for a confined process of its own, against one unconfined process that runs every job.

It times what a caller waits for. A worker forks ahead of a job, and frees its memory afterwards either way.
"""

from __future__ import annotations

import argparse
import gc
import multiprocessing
import os
import statistics
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.jobs import make_clip, print_setting
from framescale import media
from framescale.server.memory import release_free_memory
from framescale.server.workers import confinement


def work(orders: Connection, scratch: Path, is_confined: bool) -> None:
    """Scale each video that is named, and answer with the seconds that it took."""
    media.warm_up()
    rules, spec = confinement.Confinement(), media.JobSpec(outputs=(media.OutputSpec(size="50%"),))
    while video := orders.recv():
        gc.freeze()
        if is_confined and (process := os.fork()):
            os.waitpid(process, 0)
            continue
        began = time.perf_counter()
        if is_confined:
            rules.apply([video], [scratch])
        list(media.run(spec, video, scratch=scratch))
        orders.send(time.perf_counter() - began)
        if is_confined:
            os._exit(0)
        release_free_memory()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="*", type=Path, help="beside a tiny clip, which shows the fixed cost")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if lacking := confinement.missing():
        parser.exit(1, f"This machine lacks {' and '.join(lacking)}.\n")
    print_setting()
    with tempfile.TemporaryDirectory() as name:
        rivals = []
        for is_confined in (False, True):
            ours, theirs = multiprocessing.Pipe()
            multiprocessing.get_context("spawn").Process(
                target=work, args=(theirs, Path(name), is_confined)
            ).start()
            rivals.append(ours)
        for video in (make_clip(Path(name, "tiny.mp4"), "192x128", 0.4), *options.videos):
            times: dict[Connection, list[float]] = {each: [] for each in rivals}
            for number in range(options.rounds + 1):
                for rival in rivals[:: -1 if number % 2 else 1]:
                    rival.send(video)
                    times[rival].append(rival.recv())
                    time.sleep(0.05)
            plain, confined = (times[each][1:] for each in rivals)
            ratio = statistics.median(b / a for a, b in zip(plain, confined, strict=True))
            seconds = statistics.median(plain)
            print(f"{video.name:44} {seconds:7.3f} s  {ratio:.3f}x  {(ratio - 1) * seconds * 1000:+6.0f} ms")
        for rival in rivals:
            rival.send(None)


if __name__ == "__main__":
    main()
