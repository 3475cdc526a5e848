"""A server at its capacity and at ten times that: what is lost, what is refused, and how memory moves.

Each client sends one video after another, waits as long as a refusal tells it to, and compares every result
with that of an idle server. Nothing new is begun after `--seconds`, but all that was begun has to finish.

The server has two workers and a queue of ten, and shares its cores with the clients. A video is 2 seconds of
640x360. Memory is summed over the three processes, which counts their shared libraries three times.
"""

from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.metadata import version

import grpc

from benchmarks.timing import cpu_name
from framescale.engine import available_cpus
from tests.server.clips import clip
from tests.server.running import Server, running_server
from tests.server.stubs import Caller, Refused, spec

WORKERS, QUEUE = 2, 10
CAPACITY = WORKERS + QUEUE
_GIVE_UP_SECONDS = 120

Work = Callable[[Caller, bytes], bytes]


def scale(caller: Caller, video: bytes) -> bytes:
    return caller.scale(video, spec("50%"))


def run_job(caller: Caller, video: bytes) -> bytes:
    return caller.result(caller.submit(video, spec("50%")).id)


@dataclass
class Round:
    server: Server
    work: Work
    video: bytes
    expected: bytes
    until: float
    outcomes: list[bool] = field(default_factory=list)
    refusal_seconds: list[float] = field(default_factory=list)
    health_seconds: list[float] = field(default_factory=list)
    memory: list[int] = field(default_factory=list)

    def keep_sending(self) -> None:
        own_connection = grpc.insecure_channel(self.server.address, [("grpc.use_local_subchannel_pool", 1)])
        with Caller(self.server, own_connection) as caller:
            while time.monotonic() < self.until:
                self.outcomes.append(self._insist(caller) == self.expected)

    def _insist(self, caller: Caller) -> bytes | None:
        while (began := time.monotonic()) < self.until + _GIVE_UP_SECONDS:
            try:
                return self.work(caller, self.video)
            except grpc.RpcError as error:
                if error.code() is not grpc.StatusCode.RESOURCE_EXHAUSTED:
                    print(f"lost: {error.code().name} {error.details()}", file=sys.stderr)
                    break
                self.refusal_seconds.append(time.monotonic() - began)
                time.sleep(Refused().read(error).retry_seconds)
        return None

    def observe(self) -> None:
        with Caller(self.server) as caller:
            while (began := time.monotonic()) < self.until:
                caller.health()
                self.health_seconds.append(time.monotonic() - began)
                self.memory.append(self.server.memory())
                time.sleep(0.1)

    def row(self, seconds: float) -> str:
        done, third = self.outcomes.count(True), len(self.memory) // 3
        peaks = (max(self.memory[part * third : (part + 1) * third]) / 2**20 for part in range(3))
        refusal = f"{statistics.median(self.refusal_seconds) * 1000:.0f}" if self.refusal_seconds else "-"
        return (
            f"{done} | {self.outcomes.count(False)} | {done / seconds:.1f} | {len(self.refusal_seconds)} | "
            f"{refusal} | {max(self.health_seconds) * 1000:.0f} | {', '.join(f'{p:.0f}' for p in peaks)}"
        )


def compare(server: Server, seconds: float) -> int:
    """Prints the table, and returns how many videos were lost."""
    video, lost = clip("ts", 50, "640x360"), 0
    print("| Call | Clients | Done | Lost | Per second | Refused | Refusal, ms | Health, ms | Memory, MiB |")
    print("|---" * 9 + "|")
    for name, work in (("`ScaleVideo`", scale), ("Durable jobs", run_job)):
        with Caller(server) as caller:
            expected = work(caller, video)
        for clients in (CAPACITY, 10 * CAPACITY):
            began = time.monotonic()
            turn = Round(server, work, video, expected, until=began + seconds)
            with ThreadPoolExecutor(clients) as threads:
                senders = [threads.submit(turn.keep_sending) for _ in range(clients)]
                turn.observe()
                for sender in senders:
                    sender.result()
            lost += turn.outcomes.count(False)
            print(f"| {name} | {clients} | {turn.row(time.monotonic() - began)} |", flush=True)
    print("Refusal is the median, health the slowest check, and memory the peak in each third of the time.")
    return lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of each of the four rounds (default: 10)")
    seconds = max(parser.parse_args().seconds, 2)
    print(f"{cpu_name()}, {available_cpus()} CPUs; grpcio {version('grpcio')}, PyAV {version('av')}")
    # A fixed count of threads makes the encoder's output the same every time.
    settings = {"workers": WORKERS, "threads": 1, "max_queue": QUEUE, "max_queued_jobs": QUEUE}
    with tempfile.TemporaryDirectory() as folder, running_server(folder, **settings) as server:
        lost = compare(server, seconds)
    if lost:
        sys.exit(f"{lost} videos were lost.")


if __name__ == "__main__":
    main()
