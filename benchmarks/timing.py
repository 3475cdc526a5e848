"""Timing rivals in turn, so that a noisy machine slows them all alike."""

from __future__ import annotations

import platform
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

_BURST_SECONDS = 0.01


def in_turn(rivals: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """The median seconds of one call of each. In every round each rival has a short burst of calls."""
    for call in rivals.values():
        call()
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, call in rivals.items():
            burst, calls = time.perf_counter(), 0
            while calls < 2 or time.perf_counter() - burst < _BURST_SECONDS:
                start = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - start)
                calls += 1
    return {name: statistics.median(each) for name, each in times.items()}


def cpu_name() -> str:
    import llvmlite.binding as llvm

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{models[0] if models else platform.machine()} ({llvm.get_host_cpu_name()})"
