"""ScaleFrames, 1080p to 720p, against empty grpcio services that move the same bytes and scale nothing.

Frames are yuv420p, over loopback. A rate is with frames pipelined, and a round trip is for one at a time. The
manual gives the medians of three runs.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import platform
import queue
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import numpy as np

from benchmarks.timing import cpu_name
from framescale.client import Client
from framescale.server.memory import reuse_large_blocks
from framescale.v1.frames_pb2 import FramePiece, ScaleFramesRequest, ScaleFramesResponse

Stream = Callable[[Iterable[Any]], Iterator[Any]]
"""Answers each item with a frame."""

_IN_BYTES, _OUT_BYTES = 1920 * 1080 * 3 // 2, 1280 * 720 * 3 // 2
_ROUNDS, _PIPELINED, _SINGLE = 7, 150, 100
_OURS, _SHARED = "framescale", "framescale, shared memory"
_EMPTY = {
    "protobuf": "empty, protobuf messages",
    "bytes": "empty, raw bytes",
    "tuned": "empty, raw bytes, our allocator settings",
}


def _serve_empty(kind: str) -> None:
    """Answers until stdin closes."""
    if kind == "tuned":
        reuse_large_blocks()
    answer = np.random.default_rng(2).bytes(_OUT_BYTES)

    def reply(requests: Iterator[bytes], _context: object) -> Iterator[bytes]:
        for request in requests:
            if kind == "protobuf":
                assert len(ScaleFramesRequest.FromString(request).piece.data) == _IN_BYTES
                yield ScaleFramesResponse(piece=FramePiece(data=answer)).SerializeToString()
            else:
                yield answer

    handlers: Any = {"Call": grpc.stream_stream_rpc_method_handler(reply)}
    server = grpc.server(ThreadPoolExecutor(2), [grpc.method_handlers_generic_handler("Empty", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"127.0.0.1:{port}", flush=True)
    sys.stdin.read()
    server.stop(None)


@contextlib.contextmanager
def _empty(kind: str) -> Iterator[Stream]:
    frame = np.random.default_rng(1).bytes(_IN_BYTES)
    command = [sys.executable, "-c", f"from benchmarks.frames import _serve_empty; _serve_empty({kind!r})"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        with grpc.insecure_channel(
            server.stdout.readline().strip(), [("grpc.enable_http_proxy", 0)]
        ) as channel:
            call: Any = channel.stream_stream("/Empty/Call")

            def with_protobuf(items: Iterable[Any]) -> Iterator[bytes]:
                requests = (
                    ScaleFramesRequest(piece=FramePiece(data=frame)).SerializeToString() for _ in items
                )
                return (ScaleFramesResponse.FromString(answer).piece.data for answer in call(requests))

            yield with_protobuf if kind == "protobuf" else lambda items: call(frame for _ in items)


@contextlib.contextmanager
def _ours(shared_memory: bool) -> Iterator[Stream]:
    noise = np.random.default_rng(1)
    frame = tuple(noise.integers(0, 256, shape, np.uint8) for shape in [(1080, 1920), (540, 960), (540, 960)])
    with tempfile.TemporaryDirectory() as folder:
        listen = f"unix:{folder}/socket" if shared_memory else "127.0.0.1:0"
        serve = ["serve", "--listen", listen, "--data-dir", f"{folder}/data", "--workers", "1"]
        with subprocess.Popen(
            [sys.executable, "-m", "framescale.cli", *serve], stderr=subprocess.PIPE
        ) as server:
            try:
                events = map(json.loads, server.stderr or ())
                address = next(each["address"] for each in events if "address" in each)
                with Client(address, shared_memory=shared_memory) as client:
                    client.check_health(wait=60)
                    yield lambda items: client.scale_frames((frame for _ in items), size="720p")
            finally:
                server.terminate()


def _rate(stream: Stream) -> float:
    """Frames a second, pipelined, once the first has been answered."""
    times = [time.perf_counter() for _ in stream(range(_PIPELINED + 1))]
    return _PIPELINED / (times[-1] - times[0])


def _round_trips(stream: Stream) -> list[float]:
    turns: queue.SimpleQueue[bool] = queue.SimpleQueue()
    turns.put(True)
    times = []
    for _ in stream(iter(turns.get, False)):
        times.append(time.perf_counter())
        turns.put(len(times) <= _SINGLE)
    return [after - before for before, after in itertools.pairwise(times)]


def main() -> None:
    with contextlib.ExitStack() as stack:
        streams = {name: stack.enter_context(_empty(kind)) for kind, name in _EMPTY.items()}
        streams[_OURS] = stack.enter_context(_ours(shared_memory=False))
        if sys.platform == "linux":
            streams[_SHARED] = stack.enter_context(_ours(shared_memory=True))
        rates: dict[str, list[float]] = {name: [] for name in streams}
        trips: dict[str, list[float]] = {name: [] for name in streams}
        for _ in range(_ROUNDS):
            for name, stream in streams.items():
                rates[name].append(_rate(stream))
                trips[name] += _round_trips(stream)
    print(f"yuv420p 1080p -> 720p, lanczos3, one stream over loopback, {_ROUNDS} rounds taken in turn")
    print(f"{cpu_name()}, Python {platform.python_version()}, grpcio {grpc.__version__}\n")
    print(f"{'':42}{'frames/s':>9}{'ours/its':>10}{'median ms':>11}{'p99 ms':>8}")
    for name in streams:
        ratio = statistics.median(ours / its for ours, its in zip(rates[_OURS], rates[name], strict=True))
        median, slow = 1000 * np.percentile(trips[name], [50, 99])
        print(f"{name:42}{statistics.median(rates[name]):9.0f}{ratio:10.2f}{median:11.2f}{slow:8.2f}")
    if _SHARED in rates:
        gain = statistics.median(
            shared / tcp for shared, tcp in zip(rates[_SHARED], rates[_OURS], strict=True)
        )
        print(f"\nShared memory has {gain:.2f} times the rate of TCP.")


if __name__ == "__main__":
    main()
