"""The two vector steps of a warp, in LLVM's portable vectors. Neither checks bounds."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from framescale.engine.warping.weight_table import LANES

_CONTRACT = ("contract",)


class _Array:
    """A contiguous array of floats inside generated code, addressed by element."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.builder = builder
        array = context.make_array(kind)(context, builder, value)
        self.data = array.data
        self.pitch = builder.extract_value(array.shape, kind.ndim - 1)
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), LANES)

    def lanes(self, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.data, [index]), self.vector.as_pointer())

    def load(self, index: Any) -> Any:
        return self.builder.load(self.lanes(index), align=1)

    def splat(self, value: Any) -> Any:
        first = self.builder.insert_element(ir.Constant(self.vector, None), value, ir.IntType(32)(0))
        return _shuffle(self.builder, first, [0] * LANES)

    def cubics(self, index: Any, u: Any) -> Any:
        """Cubics in `u`, whose coefficients are four rows from `index` down, the highest power first."""
        value, factor = self.load(index), self.splat(u)
        for _ in range(3):
            index = self.builder.add(index, self.pitch)
            value = _multiply_add(self.builder, value, factor, self.load(index))
        return value


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_CONTRACT), c, flags=_CONTRACT)


@intrinsic  # type: ignore[untyped-decorator]
def evaluate_cubics(_: Any, weights: Any, at: Any, cubics: Any, cell: Any, u: Any) -> Any:
    """Sets `LANES` elements of `weights` from `at` on to the cubics at element `cell`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, table = (_Array(context, builder, signature.args[n], arguments[n]) for n in (0, 2))
        builder.store(table.cubics(*arguments[3:]), target.lanes(arguments[1]), align=1)

    return types.void(weights, types.intp, cubics, types.intp, cubics.dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def weigh_window(
    _: Any, plane: Any, start: Any, down: Any, at: Any, rows: Any, cubics: Any, cell: Any, u: Any
) -> Any:
    """The sum of `rows` rows of `LANES` samples, weighed by `down[at:]` and across by the cubics at `cell`.

    Columns of weight zero are left out, so that a NaN there does not spread.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        samples, vertical, table = (
            _Array(context, builder, signature.args[n], arguments[n]) for n in (0, 2, 5)
        )
        zero = ir.Constant(samples.vector, None)
        columns = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, arguments[4]) as loop:
            row = samples.load(builder.add(arguments[1], builder.mul(loop.index, samples.pitch)))
            weight = builder.load(builder.gep(vertical.data, [builder.add(arguments[3], loop.index)]))
            builder.store(_multiply_add(builder, row, vertical.splat(weight), builder.load(columns)), columns)
        weights = table.cubics(*arguments[6:])
        used = builder.fcmp_unordered("!=", weights, zero)
        total = builder.select(used, builder.fmul(builder.load(columns), weights), zero)
        while (count := total.type.count) > 1:
            lanes = list(range(count))
            low, high = (
                _shuffle(builder, total, lanes[: count // 2]),
                _shuffle(builder, total, lanes[count // 2 :]),
            )
            total = builder.fadd(low, high)
        return builder.extract_element(total, ir.IntType(32)(0))

    index = types.intp
    return plane.dtype(plane, index, down, index, index, cubics, index, cubics.dtype), generate
