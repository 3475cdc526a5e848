"""From floats to the code values that an output stores."""

from collections.abc import Sequence

from llvmlite import ir

from framescale.engine.loops.emit.scalars import F32, I8, I16, I32, Step, Value
from framescale.engine.loops.emit.vectors import Vectors
from framescale.engine.loops.variants import Sample


def code(step: Step, v: Vectors, value: Value, threshold: Value, clip: bool = True) -> Value:
    """Rounded down, after adding `threshold`."""
    value = step.builder.fadd(value, threshold)
    if clip:
        peak = v.splat(step.builder.sitofp(step.peak.value, F32))
        value = v.lesser(v.greater(value, v.constant(value, 0)), peak)
    return step.builder.fptosi(value, v.of(I32))


def stored_codes(
    step: Step, v: Vectors, registers: Sequence[Value], held: Sequence[Sequence[int]], sample: Sample
) -> Value:
    """Registers of integers, which hold the samples `held` in order, as one vector. Bytes are clipped."""
    count = sum(map(len, held))
    if sample != "u8":
        words = step.builder.trunc(v.join(registers), ir.VectorType(I16, count))
        return (
            step.builder.shl(words, v.splat_int(step.target_shift, I16, count))
            if sample == "u16high"
            else words
        )
    while registers[0].type.element != I8:
        pairs = [(n, min(n + 1, len(held) - 1)) for n in range(0, len(held), 2)]
        registers = [v.pack(registers[n], registers[m]) for n, m in pairs]
        held = [v.packed_order(held[n], held[m]) for n, m in pairs]
    return v.shuffle(registers, [held[0].index(n) for n in range(count)])
