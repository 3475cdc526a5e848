"""The sRGB curve and its inverse, in vector arithmetic good to about one part in a million.

Values below zero continue the curve's straight foot, and values above one its power law.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from framescale.engine.loops.emit.scalars import F32, I32, Value
from framescale.engine.loops.emit.vectors import Vectors

_GAMMA, _LIFT, _FOOT_SLOPE, _FOOT_END = 2.4, 0.055, 12.92, 0.04045
_MANTISSA_BITS = 23
_ROOT_HALF = 0x3F3504F3  # the float32 nearest to sqrt(1/2)
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding it leaves the nearest integer in a float's low bits


def to_linear(v: Vectors, coded: Value) -> Value:
    curve = _power(v, _polynomial(v, coded, [_LIFT / (1 + _LIFT), 1 / (1 + _LIFT)]), _GAMMA)
    return _with_foot(v, coded, _FOOT_END, 1 / _FOOT_SLOPE, curve)


def from_linear(v: Vectors, light: Value) -> Value:
    curve = _polynomial(v, _power(v, light, 1 / _GAMMA), [-_LIFT, 1 + _LIFT])
    return _with_foot(v, light, _FOOT_END / _FOOT_SLOPE, _FOOT_SLOPE, curve)


def _with_foot(v: Vectors, values: Value, end: float, slope: float, curve: Value) -> Value:
    above = v.builder.fcmp_ordered(">", values, v.constant(values, end))
    return v.builder.select(above, curve, v.builder.fmul(values, v.constant(values, slope)))


def _polynomial(v: Vectors, x: Value, coefficients: Sequence[float]) -> Value:
    total = v.constant(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = v.builder.fadd(v.builder.fmul(total, x), v.constant(x, coefficient))
    return total


def _power(v: Vectors, x: Value, exponent: float) -> Value:
    """`2 ** (exponent * log2(x))` for positive `x`, by the series of atanh and exp."""
    b = v.builder
    bits = v.view(x, I32)
    places, one = v.constant(bits, _MANTISSA_BITS), v.constant(x, 1)
    octave = b.ashr(b.sub(bits, v.constant(bits, _ROOT_HALF)), places)
    mantissa = v.view(b.sub(bits, b.shl(octave, places)), F32)
    s = b.fdiv(b.fsub(mantissa, one), b.fadd(mantissa, one))
    series = _polynomial(v, b.fmul(s, s), [2 / (n * math.log(2)) for n in (1, 3, 5, 7)])
    power = b.fmul(b.fadd(b.sitofp(octave, x.type), b.fmul(s, series)), v.constant(x, exponent))
    power = v.lesser(power, v.constant(x, 126))
    rounded = b.fadd(power, v.constant(x, _ROUNDER))
    fraction = b.fsub(power, b.fsub(rounded, v.constant(x, _ROUNDER)))
    result = _polynomial(v, fraction, [math.log(2) ** n / math.factorial(n) for n in range(7)])
    return v.view(b.add(v.view(result, I32), b.shl(v.view(rounded, I32), places)), F32)
