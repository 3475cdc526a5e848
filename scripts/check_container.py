"""What `scripts/image` runs in the container, beside the server. It takes a video and the HEALTHCHECK."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import av

from framescale.client import Client
from framescale.server.workers import confinement

WIDTH, HEIGHT = 320, 180
START_SECONDS = 120


def check(claim: str, found: object, expected: object) -> None:
    if found != expected:
        sys.exit(f"FAILED: {claim}: found {found!r}, not {expected!r}")
    print(f"ok: {claim}", flush=True)


def check_confinement() -> None:
    """Of the first process, which is the server."""
    lines = Path("/proc/1/status").read_text().splitlines()
    status = {name: values.split() for name, _, values in (line.partition(":") for line in lines)}
    check("the server is the first process", b"serve" in Path("/proc/1/cmdline").read_bytes(), True)
    ids = {*status["Uid"], *status["Gid"], *status["Groups"]}
    check("neither its user nor a group is root", ids & {"0"}, set())
    capabilities = {int(status[f"Cap{kind}"][0], 16) for kind in ("Inh", "Prm", "Eff", "Bnd", "Amb")}
    check("it has no capabilities", capabilities, {0})
    check("it can gain no privileges", status["NoNewPrivs"], ["1"])
    check("the root is read-only", bool(os.statvfs("/").f_flag & os.ST_RDONLY), True)
    # Some kernels give every namespace tunnel devices, which are down.
    up = [name for _, name in socket.if_nameindex() if is_up(name)]
    check("loopback is the only network", up, ["lo"])


def is_up(interface: str) -> bool:
    return bool(int(Path("/sys/class/net", interface, "flags").read_text(), 16) & 1)


def check_extras() -> None:
    for module in ("procrastinate", "psycopg", "psycopg_pool", "s3fs", "distributed"):
        check(f"{module} imports", subprocess.run([sys.executable, "-c", f"import {module}"]).returncode, 0)


def check_health(test: list[str]) -> None:
    check("the image has a HEALTHCHECK command", test[:1], ["CMD"])
    deadline = time.monotonic() + START_SECONDS
    while (done := subprocess.run(test[1:], capture_output=True)).returncode and time.monotonic() < deadline:
        time.sleep(1)
    sys.stderr.write(done.stderr.decode())
    check(f"`{' '.join(test[1:])}` passes", done.returncode, 0)


def frame_sizes(path: str, stream: int) -> list[tuple[int, int]]:
    with av.open(path) as file:
        (video,) = (each for each in file.streams.video if each.index == stream)
        return [(frame.width, frame.height) for frame in file.decode(video)]


def check_job(video: str) -> None:
    out = "/tmp/result.mp4"
    with Client(os.environ["FRAMESCALE_LISTEN"]) as client:
        stream = client.probe(video).source.video_index
        job = client.submit(video, size=f"{WIDTH}x{HEIGHT}", fit="pad")
        job.fetch(out, wait=True)
    given, made = frame_sizes(video, stream), frame_sizes(out, 0)
    check(f"the result is {WIDTH}x{HEIGHT}", set(made), {(WIDTH, HEIGHT)})
    check(f"it has the input's {len(given)} frames", len(made), len(given))


def filters_of(process: Path) -> int:
    """Return how many seccomp filters a process has, or 0 if it has gone."""
    with contextlib.suppress(OSError):
        return int((process / "status").read_text().partition("Seccomp_filters:")[2].split()[0])
    return 0


def check_task(video: str) -> None:
    """Look at the process of a task while it waits for its input."""
    check("the container allows Landlock and seccomp", confinement.missing(), [])
    found = []

    def upload() -> Iterator[bytes]:
        yield (data := Path(video).read_bytes())[:1000]
        deadline, usual = time.monotonic() + START_SECONDS, filters_of(Path("/proc/1"))
        while not found and time.monotonic() < deadline:
            found.extend(each for each in Path("/proc").glob("[0-9]*") if filters_of(each) > usual)
        yield data[1000:]

    with Client(os.environ["FRAMESCALE_LISTEN"]) as client:
        client.probe(upload())
    check("a task's process is confined", len(found), 1)


if __name__ == "__main__":
    check_confinement()
    check_extras()
    check_health(json.loads(sys.argv[2]) or [])
    check_task(sys.argv[1])
    check_job(sys.argv[1])
