"""Operations as the instructions and constants of a `Pixels` step."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from framescale.engine.loops.steps import StepMaker
from framescale.engine.loops.variants import DITHER_PERIOD, Arguments, Instruction, Layout, Pixels
from framescale.engine.loops.work_rows import Rows
from framescale.engine.operations import CONSTANT, Affine, Curve, Operations, simplified
from framescale.engine.planning import Flow

_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127


def pixel_step(
    maker: StepMaker,
    flow: Flow,
    sources: Sequence[Rows],
    operations: Operations,
    targets: Sequence[Rows],
    pixels: int,
    split: int = 0,
) -> tuple[Pixels, Arguments]:
    # An interleaved strand is so many more pixels of its first component.
    channels = len(flow.strands[0])
    written = "".join(rows.layout for rows in targets)[: 1 if channels > 1 else None]
    operations, _ = simplified(operations, written)
    numbers: dict[str, int] = defaultdict(count().__next__)

    def numbered(names: Sequence[str]) -> tuple[int, ...]:
        return tuple(numbers[name] for name in names)

    def layouts(every: Sequence[Rows]) -> tuple[Layout, ...]:
        return tuple((rows.sample, numbered(rows.layout[: 1 if channels > 1 else None])) for rows in every)

    read = layouts(sources)
    instructions, curves = [], [(0, 0, 0, 0)]
    constants: list[float] = []
    for each in operations:
        if isinstance(each, Affine):
            inputs = [sorted(set(row) - {CONSTANT}, key=numbers.__getitem__) for row in each.rows.values()]
            instructions.append(
                Instruction("affine", numbered(list(each.rows)), tuple(map(numbered, inputs)))
            )
            for row, names in zip(each.rows.values(), inputs, strict=True):
                constants += [row.get(CONSTANT, 0), *(row[name] for name in names)]
        else:
            instructions.append(Instruction(each.kind, numbered(each.changed), (numbered(each.using),)))
            constants += each.constants
            curves += [_curve_record(maker, each.curve)] if each.curve else []
    tables, target = maker.tables, flow.targets[0].format
    records = [(rows.surface, rows.top, rows.offset) for rows in (*sources, *targets)]
    return Pixels(read, tuple(instructions), layouts(targets), split), Arguments(
        width=pixels * channels,
        table=tables.address(np.array(records, np.int64)),
        weights=tables.address(np.array([*constants, 0], np.float32)),
        tiles=tables.address(_thresholds(flow.dither)),
        curves=tables.address(np.array(curves[1:] or curves, np.int64)),
        flag=maker.flag.ctypes.data,
        peak=target.peak,
        source_shift=flow.sources[0].format.shift,
        target_shift=target.shift,
    )


def _curve_record(maker: StepMaker, curve: Curve) -> tuple[int, int, int, int]:
    """A float's top bits number its piece: the shift to them, their bounds, and where piece 0 would be."""
    below = (curve.low + _EXPONENT_BIAS << curve.bits) - 1
    address = maker.tables.address(curve.pieces) - below * curve.pieces.strides[0]
    return _MANTISSA_BITS - curve.bits, below, below + len(curve.pieces) - 1, address


@cache
def _thresholds(dither: bool) -> NDArray[np.float32]:
    """Bayer's ordered matrix, scaled to lie strictly between 0 and 1, twice side by side."""
    matrix = np.zeros((1, 1))
    while len(matrix) < DITHER_PERIOD:
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    # The margin keeps a value that is exact but for float32's error on its own code.
    levels = 0.5 + ((matrix + 0.5) / matrix.size - 0.5) * 0.98 * dither
    return np.tile(levels, 2).astype(np.float32).ravel()
