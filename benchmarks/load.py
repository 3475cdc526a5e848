"""A server at its capacity and at ten times that: what is lost, what is refused, and how memory moves.

Each client sends one video after another, waits as long as a refusal tells it to, and compares every result
with that of an idle server. Nothing new is begun after `--seconds`, but all that was begun has to finish.
"""

from __future__ import annotations

import argparse
import asyncio
import statistics
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks.timing import cpu_name
from framescale.engine import available_cpus
from framescale.v1 import jobs_pb2, service_pb2_grpc
from tests.server.clips import clip
from tests.server.running import Server, running_server
from tests.server.stubs import Refused, output, spec, upload

WORKERS, QUEUE = 2, 10
CAPACITY = WORKERS + QUEUE
_GIVE_UP_SECONDS = 300


class Client:
    """One connection, and one video at a time."""

    def __init__(self, address: str, video: bytes) -> None:
        self.channel = grpc.aio.insecure_channel(address, [("grpc.use_local_subchannel_pool", 1)])
        self._stub: Any = service_pb2_grpc.ScalerServiceStub(self.channel)
        self._video = video

    async def scale(self) -> bytes:
        call = self._stub.ScaleVideo(iter(upload(self._video, spec("50%"))))
        return output([event async for event in call])

    async def run_job(self) -> bytes:
        messages = upload(self._video, spec("50%"), jobs_pb2.SubmitJobRequest)
        job_id = (await self._stub.SubmitJob(iter(messages))).job.id
        async for _ in self._stub.WatchJob(jobs_pb2.WatchJobRequest(job_id=job_id)):
            pass
        answers = self._stub.FetchResult(jobs_pb2.FetchResultRequest(job_id=job_id))
        return b"".join([answer.chunk async for answer in answers])


Work = Callable[[Client], Awaitable[bytes]]


@dataclass
class Round:
    begun: int = 0
    right: int = 0
    seconds: float = 0.0
    refusal_seconds: list[float] = field(default_factory=list)
    health_seconds: list[float] = field(default_factory=list)
    memory: list[int] = field(default_factory=list)

    async def keep_sending(self, client: Client, work: Work, expected: bytes, until: float) -> None:
        while time.monotonic() < until:
            self.begun += 1
            result = await self._insist(client, work)
            self.right += result == expected

    async def _insist(self, client: Client, work: Work) -> bytes | None:
        while True:
            began = time.monotonic()
            try:
                return await work(client)
            except grpc.aio.AioRpcError as error:
                if error.code() is not grpc.StatusCode.RESOURCE_EXHAUSTED:
                    print(f"lost: {error.code().name} {error.details()}", file=sys.stderr)
                    return None
                self.refusal_seconds.append(time.monotonic() - began)
                await asyncio.sleep(Refused().read(error).retry_seconds)

    async def observe(self, server: Server, until: float) -> None:
        async with grpc.aio.insecure_channel(server.address) as channel:
            while (began := time.monotonic()) < until:
                await health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
                self.health_seconds.append(time.monotonic() - began)
                self.memory.append(server.memory())
                await asyncio.sleep(0.1)

    def row(self) -> str:
        third = len(self.memory) // 3
        peaks = (max(self.memory[part * third : (part + 1) * third]) / 2**20 for part in range(3))
        refusal = f"{statistics.median(self.refusal_seconds) * 1000:.0f}" if self.refusal_seconds else "-"
        return (
            f"{self.right} | {self.begun - self.right} | {self.right / self.seconds:.1f} | "
            f"{len(self.refusal_seconds)} | {refusal} | {max(self.health_seconds) * 1000:.0f} | "
            + ", ".join(f"{peak:.0f}" for peak in peaks)
        )


async def measure(server: Server, video: bytes, work: Work, count: int, seconds: float) -> Round:
    clients, tally = [Client(server.address, video) for _ in range(count)], Round()
    expected = await work(clients[0])
    began = time.monotonic()
    async with asyncio.timeout(seconds + _GIVE_UP_SECONDS), asyncio.TaskGroup() as group:
        group.create_task(tally.observe(server, began + seconds))
        for client in clients:
            group.create_task(tally.keep_sending(client, work, expected, began + seconds))
    tally.seconds = time.monotonic() - began
    await asyncio.gather(*(client.channel.close() for client in clients))
    return tally


async def compare(server: Server, seconds: float) -> int:
    """Prints the table, and returns how many videos were lost."""
    video, lost = clip("ts", 50, "640x360"), 0
    print("| Call | Clients | Done | Lost | Per second | Refused | Refusal, ms | Health, ms | Memory, MiB |")
    print("|---" * 9 + "|")
    for name, work in (("`ScaleVideo`", Client.scale), ("Durable jobs", Client.run_job)):
        for count in (CAPACITY, 10 * CAPACITY):
            tally = await measure(server, video, work, count, seconds)
            lost += tally.begun - tally.right
            print(f"| {name} | {count} | {tally.row()} |", flush=True)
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
        lost = asyncio.run(compare(server, seconds))
    if lost:
        sys.exit(f"{lost} videos were lost.")


if __name__ == "__main__":
    main()
