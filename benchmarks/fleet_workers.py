"""One long video on a fleet of one worker, and of two, each held to a core of its own.

PostgreSQL, SeaweedFS and the server run on the same cores. The job reads its input from the store and writes
its output there, and its time is from its acceptance to its end. The two fleets take turns, and their results
must have the same frames and audio.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

from benchmarks.jobs import FFMPEG, print_setting
from benchmarks.photographs import data_folder
from framescale.client import Client
from tests.deploy.comparing import contents
from tests.deploy.object_store import Bucket, running_store
from tests.fleet.database import Postgres, running_postgres
from tests.fleet.machines import Fleet


def _moment(event: dict[str, str]) -> float:
    return datetime.fromisoformat(event["time"]).timestamp()


def run_job(folder: Path, postgres: Postgres, bucket: Bucket, cores: list[int], size: str) -> float:
    """Its seconds. The result is `out.mp4` in the folder."""
    shared = {"database": postgres.new_database(), "storage": "s3://videos/fleet", "allow_url": "s3://videos"}
    with Fleet(folder, shared, bucket.environment, lease_seconds=30) as fleet:
        server = fleet.server()
        for core in cores:
            fleet.worker(f"worker{core}", prefix=["taskset", "-c", str(core)]).wait_for("ready")
        with Client(server.address) as client:
            place = {"output": "s3://videos/out.mp4", "overwrite": True}
            job = client.submit("s3://videos/in.mp4", remote=True, size=size, **place)
            job.wait()
            status = job.status()
        (spread,) = fleet.events("job spread")
        starts = [each for each in fleet.events("step started") if each["step"] == "piece"]
        in_pieces = sum(map(_moment, fleet.events("piece finished"))) - sum(map(_moment, starts))
        (join,) = (each for each in fleet.events("step started") if each["step"] == "join")
    (folder / "out.mp4").write_bytes(bucket["out.mp4"])
    seconds = (status.end_time - status.create_time).total_seconds()
    cutting, joining = (
        _moment(spread) - status.create_time.timestamp(),
        status.end_time.timestamp() - _moment(join),
    )
    print(
        f"{len(cores)} at work: {seconds:.1f} s; {cutting:.2f} s to cut, {in_pieces:.1f} s in "
        f"{spread['pieces']} pieces, {joining:.2f} s to join and deliver",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="default: one from FRAMESCALE_TEST_DATA")
    parser.add_argument("--loops", type=int, default=24, help="how often the clip is repeated")
    parser.add_argument("--size", default="720p")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    once = options.clip or data_folder() / "media" / "h264_1080p25_aac_fullrange_icc.mp4"
    if len(cores := sorted(os.sched_getaffinity(0))[:2]) < 2:
        sys.exit("This takes two cores.")
    print_setting()
    with tempfile.TemporaryDirectory() as name, running_postgres(durable=True) as postgres:
        folder, clip = Path(name), Path(name, "in.mp4")
        loops = ["-stream_loop", str(options.loops - 1)]
        subprocess.run([*FFMPEG, *loops, "-i", once, "-c", "copy", clip], check=True)
        (folder / "store").mkdir()
        with running_store(folder / "store") as bucket:
            bucket["in.mp4"] = clip.read_bytes()
            gains = [
                run_job(folder / "one", postgres, bucket, cores[:1], options.size)
                / run_job(folder / "two", postgres, bucket, cores, options.size)
                for _ in range(options.rounds)
            ]
        each = ", ".join(f"{gain:.2f}" for gain in gains)
        print(f"Two are {statistics.median(gains):.2f} times as fast as one ({each})")
        if contents(folder / "one/out.mp4") != contents(folder / "two/out.mp4"):
            sys.exit("The two results differ.")
        print("The two results have the same frames and audio.")


if __name__ == "__main__":
    main()
