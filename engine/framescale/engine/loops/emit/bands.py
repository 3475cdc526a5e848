"""The driver: takes bands of output rows and pulls each through its flow's steps, a strip at a time.

`program` lays out the records that it reads.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from framescale.engine.loops.emit.scalars import I8, I32, I64, Int, Value


@intrinsic  # type: ignore[untyped-decorator]
def _at(_: Any, address: Any, index: Any) -> Any:
    """An element of the int64 array at an address."""

    def emit(_: Any, builder: Value, __: Any, values: list[Value]) -> Value:
        return Int(builder, values[0])[Int(builder, values[1])].value

    return types.int64(types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _clip(_: Any, value: Any, low: Any, high: Any) -> Any:
    """Numba's own `min` and `max` are calls into other modules, which a cached loop cannot make."""

    def emit(_: Any, builder: Value, __: Any, values: list[Value]) -> Value:
        value, low, high = (Int(builder, each) for each in values)
        return value.at_least(low).at_most(high).value

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _take_ticket(_: Any, counter: Any) -> Any:
    def emit(_: Any, builder: Value, __: Any, values: list[Value]) -> Value:
        return builder.atomic_rmw("add", Int(builder, values[0]).pointer(I64), I64(1), "monotonic")

    return types.int64(types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def call_loop(_: Any, address: Any, arguments: Any) -> Any:
    """Call a compiled loop with a tuple of int64, by Numba's convention: result and exception come first."""

    def emit(_: Any, builder: Value, __: Any, values: list[Value]) -> None:
        unused = cgutils.alloca_once(builder, I8.as_pointer())
        operands = [unused, unused, *cgutils.unpack_tuple(builder, values[1])]
        signature = ir.FunctionType(I32, [operand.type for operand in operands])
        builder.call(builder.inttoptr(values[0], signature.as_pointer()), operands)

    return types.void(types.int64, arguments), emit


def run_bands(bands: int, count: int, counter: int, surfaces: int) -> None:
    """Work until no band is left. Threads share `counter`, and each has its own `surfaces`."""
    band = _take_ticket(counter)
    while band < count:
        flow, top, bottom = _at(bands, 3 * band), _at(bands, 3 * band + 1), _at(bands, 3 * band + 2)
        strip, lead, height, needs = _at(flow, 0), _at(flow, 1), _at(flow, 2), _at(flow, 3)
        batch, source_end, early, total = _at(flow, 4), _at(flow, 5), _at(flow, 6), _at(flow, 7)
        steps = flow + 64
        made = 0  # source rows before this one have been through the steps that precede the vertical pass
        for number in range(top, bottom):
            low, high = _at(needs, 2 * number), _at(needs, 2 * number + 1)
            made = _clip(made, low, source_end)
            while early and made < high:
                end = _clip(made + batch, 0, source_end)
                for n in range(early):
                    call_loop(_at(steps, 2 * n), (_at(steps, 2 * n + 1), surfaces, made, end, low, high))
                made = end
            first = _clip(number * strip - lead, 0, height)
            end = _clip((number + 1) * strip - lead, 0, height)
            for n in range(early, total):
                call_loop(_at(steps, 2 * n), (_at(steps, 2 * n + 1), surfaces, first, end, low, high))
        band = _take_ticket(counter)
