"""Counters, addresses and control flow, so that emitted loops read like the Python they stand for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from framescale.engine.loops.variants import Arguments

I8, I16, I32, I64, F32 = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()
Value = Any  # an llvmlite value or type


def _operator(name: str) -> Callable[[Int, Int | int], Int]:
    def apply(self: Int, other: Int | int) -> Int:
        return Int(self.builder, getattr(self.builder, name)(self.value, _raw(other)))

    return apply


def _raw(number: Int | int) -> Value:
    return number.value if isinstance(number, Int) else I64(number)


@dataclass(frozen=True)
class Int:
    """A run-time int64: a count, or an address in bytes."""

    builder: Value
    value: Value

    __add__ = _operator("add")
    __sub__ = _operator("sub")
    __mul__ = _operator("mul")
    __and__ = _operator("and_")
    __floordiv__ = _operator("sdiv")

    def divided(self, divisor: int) -> Int:
        """For a multiple of `divisor`."""
        return Int(self.builder, self.builder.udiv(self.value, I64(divisor), flags=["exact"]))

    def below(self, other: Int | int) -> Value:
        return self.builder.icmp_signed("<", self.value, _raw(other))

    def at_most(self, other: Int | int) -> Int:
        return Int(self.builder, self.builder.select(self.below(other), self.value, _raw(other)))

    def at_least(self, other: Int | int) -> Int:
        return Int(self.builder, self.builder.select(self.below(other), _raw(other), self.value))

    def pointer(self, kind: Value, offset: Int | int = 0) -> Value:
        base = self.builder.inttoptr(self.value, I8.as_pointer())
        return self.builder.bitcast(self.builder.gep(base, [_raw(offset)]), kind.as_pointer())

    def load(self, kind: Value, offset: Int | int = 0) -> Value:
        return self.builder.load(self.pointer(kind, offset), align=1)

    def store(self, value: Value, offset: Int | int = 0) -> None:
        self.builder.store(value, self.pointer(value.type, offset), align=1)

    def __getitem__(self, index: Int | int) -> Int:
        """An element of the int64 array at this address."""
        return Int(self.builder, self.load(I64, index * 8))

    def int32(self, index: Int | int) -> Int:
        """An element of the int32 array at this address."""
        return Int(self.builder, self.builder.sext(self.load(I32, index * 4), I64))


@dataclass(frozen=True)
class Surface:
    """A plane, or a ring of work rows. A plane's mask is -1."""

    address: Int
    stride: Int
    mask: Int

    def row(self, y: Int) -> Int:
        return self.address + (y & self.mask) * self.stride


class Variables:
    """Values that a loop carries from one turn to the next; LLVM keeps them in registers."""

    def __init__(self, builder: Value, values: Sequence[Value]) -> None:
        self._builder = builder
        self._slots = [cgutils.alloca_once_value(builder, value) for value in values]

    def get(self) -> list[Value]:
        return [self._builder.load(slot) for slot in self._slots]

    def set(self, values: Sequence[Value]) -> None:
        for slot, value in zip(self._slots, values, strict=True):
            self._builder.store(value, slot)


class Step:
    """The function being emitted, and what it was called with."""

    def __init__(self, builder: Value, values: Sequence[Value]) -> None:
        self.builder = builder
        arguments, self._surfaces, self.first, self.end, self.low, self.high = (
            Int(builder, value) for value in values
        )
        self._arguments = {name: arguments[n] for n, name in enumerate(Arguments._fields)}

    def __getattr__(self, name: str) -> Int:
        return self._arguments[name]

    def number(self, value: Int | int) -> Int:
        return Int(self.builder, _raw(value))

    def surface(self, number: Int) -> Surface:
        record = self._surfaces + number * 24
        return Surface(record[0], record[1], record[2])

    def cases(self, number: Int, values: Sequence[int]) -> Iterator[int | None]:
        """`match number`: what is emitted after each value runs for it, and after None for all others."""
        builder = self.builder
        other, after = builder.append_basic_block(), builder.append_basic_block()
        switch = builder.switch(number.value, other)
        for value in (*values, None):
            block = other if value is None else builder.append_basic_block()
            if value is not None:
                switch.add_case(I64(value), block)
            builder.position_at_end(block)
            yield value
            builder.branch(after)
        builder.position_at_end(after)

    @contextmanager
    def count(self, start: Int | int, stop: Int | int, step: Int | int = 1) -> Iterator[Int]:
        """`for n in range(start, stop, step)`."""
        with cgutils.for_range_slice(self.builder, _raw(start), _raw(stop), _raw(step)) as (index, _):
            yield Int(self.builder, index)

    @contextmanager
    def repeat(self, start: Int | int, stop: Int, step: Int | int = 1) -> Iterator[Int]:
        """As `count`, for a range that is never empty: the test comes after the body."""
        builder = self.builder
        counter = Variables(builder, [_raw(start)])
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = Int(builder, *counter.get())
        yield index
        index += step
        counter.set([index.value])
        builder.cbranch(index.below(stop), body, after)
        builder.position_at_end(after)

    @contextmanager
    def batches(self, rows: int) -> Iterator[tuple[Int, list[Int]]]:
        """So many rows at a time: the first, counted from `lead` above the picture, and all, clipped."""
        with self.count(self.first + self.lead.at_most(self.first), self.end + self.lead, rows) as top:
            yield top, [(top + n - self.lead).at_least(self.first).at_most(self.end - 1) for n in range(rows)]

    @contextmanager
    def tiles_across(self, run: int) -> Iterator[tuple[Int, Int, Int]]:
        """Along a row, `stride` at a time: each tile's start, its place, and its width in whole runs.

        A last run whose place steps back to end with the row is a tile of its own, of width 0.
        """
        whole = self.width & -run
        with self.count(
            0, (whole + self.stride - 1) // self.stride + (self.width - whole).at_most(1)
        ) as tile:
            left = (tile * self.stride).at_most(whole)
            yield left, left.at_most((self.width - run).at_least(0)), (whole - left).at_most(self.stride)

    @contextmanager
    def across(self, run: int) -> Iterator[Int]:
        """Along a row, `run` at a time. The last run steps back so as to end with the row."""
        last = (self.width - run).at_least(0)
        with self.count(0, self.width, run) as x:
            yield x.at_most(last)
