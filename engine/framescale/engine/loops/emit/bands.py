"""The driver: takes bands of output rows and pulls each through its nodes, a strip at a time.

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
        nodes, total = _at(bands, 4 * band), _at(bands, 4 * band + 1)
        top, bottom = _at(bands, 4 * band + 2), _at(bands, 4 * band + 3)
        for strip in range(top, bottom):
            for n in range(total):
                node = nodes + 40 * n
                rows, batch, height = _at(node, 0) + 32 * strip, _at(node, 1), _at(node, 2)
                steps, step_count = _at(node, 3), _at(node, 4)
                made, end, low, high = _at(rows, 0), _at(rows, 1), _at(rows, 2), _at(rows, 3)
                if strip > top:
                    made = _clip(made, _at(rows, -3), end)  # where it ended for the strip before
                while made < end:
                    first, last = _clip(made, 0, height), _clip(made + batch, 0, height)
                    for k in range(step_count):
                        call_loop(
                            _at(steps, 2 * k), (_at(steps, 2 * k + 1), surfaces, first, last, low, high)
                        )
                    made += batch
        band = _take_ticket(counter)
