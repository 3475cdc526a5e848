"""Timing rivals in turn, so that a noisy machine slows them all alike."""

from __future__ import annotations

import itertools
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

_BURST_SECONDS = 0.01


def in_turn(rivals: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """The seconds that one call of each takes. In every round each rival has a short burst of calls.

    The first rival's figure is its median. Each other's is that times the median of their ratios within a
    round, which holds steady when the machine's speed jumps between rounds.
    """
    for call in rivals.values():
        call()
    bursts = [{name: _burst(call) for name, call in rivals.items()} for _ in range(rounds)]
    first = next(iter(rivals))
    unit = statistics.median(each[first] for each in bursts)
    return {name: unit * statistics.median(each[name] / each[first] for each in bursts) for name in rivals}


def _burst(call: Callable[[], object]) -> float:
    times = [time.perf_counter()]
    while len(times) < 3 or times[-1] - times[0] < _BURST_SECONDS:
        call()
        times.append(time.perf_counter())
    return statistics.median(after - before for before, after in itertools.pairwise(times))


def cpu_name() -> str:
    import llvmlite.binding as llvm

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{models[0] if models else platform.machine()} ({llvm.get_host_cpu_name()})"
