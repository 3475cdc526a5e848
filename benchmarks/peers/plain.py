"""The engine's weights in ordinary Numba loops, left to LLVM to vectorise. 8-bit planar only."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks.peers import Case
from framescale.engine import Scaler
from framescale.engine.arguments import Planes

Array = NDArray[Any]


@numba.njit
def _down(
    source: Array, target: Array, start: Array, weights: Array, shift: int, low: int, high: int
) -> None:
    sums = np.empty(target.shape[1], np.int32)
    for y in range(target.shape[0]):
        sums[:] = 1 << shift - 1
        for tap in range(weights.shape[1]):
            row, weight = source[start[y] + tap], np.int32(weights[y, tap])
            for x in range(sums.size):
                sums[x] += np.int32(row[x]) * weight
        for x in range(sums.size):
            target[y, x] = min(max(sums[x] >> shift, low), high)


@numba.njit
def _across(
    source: Array, target: Array, start: Array, weights: Array, shift: int, low: int, high: int
) -> None:
    for y in range(target.shape[0]):
        row = source[y]
        for x in range(target.shape[1]):
            total, first = np.int32(1 << shift - 1), np.uint64(start[x])
            for tap in range(weights.shape[1]):
                total += np.int32(row[first + np.uint64(tap)]) * np.int32(weights[x, tap])
            target[y, x] = min(max(total >> shift, low), high)


def prepare(case: Case, planes: Planes) -> Callable[[], Planes]:
    scaler = Scaler(case.source, case.size, case.pix_fmt, case.kernel)
    outputs, calls = scaler.allocate(), []
    for flow, plane, output in zip(scaler.plan.flows, planes, outputs, strict=True):
        # The vertical pass vectorises and the horizontal one does not: give that one the fewer rows.
        passes = sorted(flow.passes, key=lambda step: step.vertical == (len(output) > len(plane)))
        shape = (len(output), plane.shape[1]) if passes[0].vertical else (len(plane), output.shape[1])
        between = np.empty(shape, np.int16)
        stages = ((plane, between, -6, -32768, 32767), (between, output, 6, 0, 255))
        for step, (source, target, extra, *limits) in zip(passes, stages, strict=True):
            assert step.fixed is not None
            table = (step.coefficients.start, step.fixed.weights[step.coefficients.phase])
            loop = _down if step.vertical else _across
            calls.append((loop, source, target, *table, step.fixed.bits + extra, *limits))

    def scale() -> Planes:
        for loop, *arguments in calls:
            loop(*arguments)
        return outputs

    return scale
