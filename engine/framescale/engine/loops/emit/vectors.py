"""The vector vocabulary that loops are written in, and what each instruction set does better.

All back ends give the same bits: integer sums are exact, and floats are multiplied and added in the same
order, and fused in the same places.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from llvmlite import ir
from numba.core import cgutils

from framescale.engine.backends import Backend
from framescale.engine.loops.emit.scalars import F32, I8, I16, I32, I64, Int, Value
from framescale.engine.loops.variants import Sample

ELEMENTS: dict[Sample, Value] = {"u8": I8, "u16": I16, "u16high": I16, "i16": I16, "f32": F32}


def _bits(element: Value) -> int:
    return 32 if element == F32 else int(element.width)


class Vectors:
    """The portable back end: plain LLVM vector operations, which become NEON or SSE."""

    def __init__(self, builder: Value, backend: Backend) -> None:
        self.builder = builder
        self.lanes = backend.lanes
        self._byte_pick, self._fuses = backend.byte_pick, backend.fuses
        self._rounded_product = backend.rounded_product
        self._byte_products = backend.byte_products

    def of(self, element: Value) -> Value:
        """The type of a register filled with these elements."""
        return ir.VectorType(element, self.lanes * 32 // _bits(element))

    def view(self, vector: Value, element: Value) -> Value:
        count = vector.type.count * _bits(vector.type.element) // _bits(element)
        return self.builder.bitcast(vector, ir.VectorType(element, count))

    def constant(self, like: Value, values: float | Sequence[float]) -> Value:
        each = values if isinstance(values, Sequence) else [values] * like.type.count
        return ir.Constant(like.type, [like.type.element(value) for value in each])

    def splat(self, scalar: Value, count: int = 0) -> Value:
        kind = ir.VectorType(scalar.type, count) if count else self.of(scalar.type)
        one = self.builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, I32(0))
        return self.shuffle([one], [0] * kind.count)

    def splat_int(self, number: Int, element: Value, count: int = 0) -> Value:
        return self.splat(self.builder.trunc(number.value, element), count)

    def shuffle(self, vectors: Sequence[Value], order: Sequence[int]) -> Value:
        """Elements picked from vectors of one type, numbered through."""
        while len(vectors) > 2:
            even = [*vectors, vectors[-1]][: (len(vectors) + 1) // 2 * 2]
            vectors = [self.join(even[n : n + 2]) for n in range(0, len(even), 2)]
        mask = ir.Constant(ir.VectorType(I32, len(order)), list(order))
        return self.builder.shuffle_vector(vectors[0], vectors[-1], mask)

    def join(self, vectors: Sequence[Value]) -> Value:
        return self.shuffle(vectors, range(len(vectors) * vectors[0].type.count))

    def interleaved(self, vectors: Sequence[Value]) -> Value:
        """One element of each in turn."""
        count, size = len(vectors), vectors[0].type.count
        return self.shuffle(vectors, [n % count * size + n // count for n in range(count * size)])

    def interleave(self, first: Value, second: Value) -> list[Value]:
        """Alternate elements of the lower halves of 128-bit lanes, then those of the upper halves."""
        count, lane = first.type.count, 128 // _bits(first.type.element)
        orders = ([n for n in range(count) if n % lane // (lane // 2) == half] for half in (0, 1))
        return [self.shuffle([first, second], [k for n in order for k in (n, count + n)]) for order in orders]

    def pair(self, low: Value, high: Value) -> Value:
        """In each four bytes, the low word of one register and the high word of another."""
        words = self.lanes * 2
        both = self.shuffle(
            [self.view(low, I16), self.view(high, I16)], [n + n % 2 * words for n in range(words)]
        )
        return self.view(both, I32)

    def call(self, name: str, result: Value, *values: Value) -> Value:
        signature = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), values)

    def lesser(self, value: Value, limit: Value) -> Value:
        """The minimum; `limit` where `value` is not a number."""
        return self.builder.select(self._compare("<", value, limit), value, limit)

    def greater(self, value: Value, limit: Value) -> Value:
        return self.builder.select(self._compare(">", value, limit), value, limit)

    def between(self, value: Value, samples: Sequence[Value]) -> Value:
        """Kept from the least of `samples` to the greatest."""
        return self.lesser(self.greater(value, reduce(self.lesser, samples)), reduce(self.greater, samples))

    def _compare(self, how: str, left: Value, right: Value) -> Value:
        compare = self.builder.fcmp_ordered if left.type.element == F32 else self.builder.icmp_signed
        return compare(how, left, right)

    def load(self, address: Int, offset: Int | int, sample: Sample, count: int, shift: Int) -> Value:
        """`count` samples as stored, but for the unused low bits of `u16high`."""
        vector = address.load(ir.VectorType(ELEMENTS[sample], count), offset)
        if sample == "u16high":
            return self.builder.lshr(vector, self.splat_int(shift, I16, count))
        return vector

    def to_float(self, vector: Value, signed: bool = False) -> Value:
        if vector.type.element == F32:
            return vector
        extend = self.builder.sext if signed else self.builder.zext
        wide = extend(vector, ir.VectorType(I32, vector.type.count))
        return self.builder.sitofp(wide, ir.VectorType(F32, vector.type.count))

    def fma(self, left: Value, right: Value, total: Value) -> Value:
        """`left * right + total`, rounded once. `total` may be None."""
        b, count = self.builder, left.type.count
        if total is None:
            return b.fmul(left, right)
        if self._fuses:
            return self.call(f"llvm.fma.v{count}f32", left.type, left, right, total)
        # In float64 the product is exact. An inexact sum is given an odd last bit, which makes rounding it
        # again harmless (Boldo and Melquiond, 2008).
        doubles, integers = ir.VectorType(ir.DoubleType(), count), ir.VectorType(I64, count)
        product, total = b.fmul(b.fpext(left, doubles), b.fpext(right, doubles)), b.fpext(total, doubles)
        rounded = b.fadd(product, total)
        part = b.fsub(rounded, product)
        error = b.fadd(b.fsub(product, b.fsub(rounded, part)), b.fsub(total, part))
        bits, zero = b.bitcast(rounded, integers), self.constant(error, 0)
        too_far = b.sext(b.fcmp_ordered("<", b.fmul(error, rounded), zero), integers)
        inexact = b.zext(b.fcmp_ordered("!=", error, zero), integers)
        return b.fptrunc(b.bitcast(b.or_(b.add(bits, too_far), inexact), doubles), left.type)

    def pinned(self, value: Value) -> Value:
        return value

    def hidden(self, number: Value) -> Value:
        """The same int64, of which LLVM knows nothing."""
        hidden = self.builder.asm(ir.FunctionType(I64, [I64]), "", "=r,0", [number], False)
        hidden.attributes.update(("readnone", "nounwind"))
        return hidden

    def prefetch(self, address: Int, offset: Int | int) -> None:
        """A hint to the cache, which reads nothing and cannot fault."""
        self.call("llvm.prefetch.p0", ir.VoidType(), address.pointer(I8, offset), I32(0), I32(2), I32(1))

    def stream(self, row: Int, samples: Value, offset: Int) -> None:
        """A store that goes past the cache where it can. `end_streams` must follow."""
        row.store(samples, offset)

    def end_streams(self) -> None:
        """Lets other threads see what was streamed."""

    def pick_in_lanes(self, window: Value, index: Value) -> Value:
        """Bytes picked at run time within each 128-bit lane; zero where an index has its top bit set."""
        b, window, index = self.builder, self.view(window, I8), self.view(index, I8)
        if self._byte_pick:
            return self.call(self._byte_pick, self.of(I8), window, index)
        picked, places = self.constant(window, 0), b.and_(index, self.constant(index, 15))
        for n in map(I32, range(16)):
            picked = b.insert_element(picked, b.extract_element(window, b.extract_element(places, n)), n)
        return b.select(b.icmp_signed("<", index, self.constant(index, 0)), self.constant(window, 0), picked)

    def dot(self, total: Value, pairs: Value, weights: Value) -> Value:
        """`total`, if not None, plus in each int32 lane the products of a pair of int16 with its weights."""
        products = self._products(self.view(pairs, I16), self.view(weights, I16))
        return products if total is None else self.builder.add(total, products)

    def _products(self, pairs: Value, weights: Value) -> Value:
        count, builder = pairs.type.count, self.builder
        wide = ir.VectorType(I32, count)
        products = builder.mul(builder.sext(pairs, wide), builder.sext(weights, wide))
        return builder.add(*(self.shuffle([products], range(n, count, 2)) for n in (0, 1)))

    def rounded_products(self, words: Value, weights: Value) -> Value:
        """Each product of two int16, less 15 bits, rounded half up. No weight is -32768."""
        if self._rounded_product:
            return self.call(self._rounded_product, words.type, words, weights)
        b, wide = self.builder, ir.VectorType(I32, words.type.count)
        products = b.mul(b.sext(words, wide), b.sext(weights, wide))
        halved = b.add(products, self.constant(products, 1 << 14))
        return b.trunc(b.ashr(halved, self.constant(products, 15)), words.type)

    def byte_dot(self, total: Value, pairs: Value, weights: Value) -> Value:
        """As `dot`, in words, of unsigned bytes by signed ones. No pair's sum overflows."""
        b, pairs, weights = self.builder, self.view(pairs, I8), self.view(weights, I8)
        if self._byte_products:
            products = self.call(self._byte_products, self.of(I16), pairs, weights)
        else:
            wide = ir.VectorType(I16, pairs.type.count)
            each = b.mul(b.zext(pairs, wide), b.sext(weights, wide))
            products = b.add(*(self.shuffle([each], range(n, wide.count, 2)) for n in (0, 1)))
        return self.pinned(products if total is None else self.builder.add(total, products))

    def byte_sums(self, words: Value) -> Value:
        """The sum of each word's two bytes."""
        b = self.builder
        if self._byte_products:
            return self.byte_dot(None, words, self.constant(words, 0x0101))
        return b.add(b.and_(words, self.constant(words, 255)), b.lshr(words, self.constant(words, 8)))

    def pack(self, first: Value, second: Value) -> Value:
        """int32 to int16, or int16 to uint8, saturating. Each 128-bit lane is half `first`, half `second`."""
        both = self.join([first, second])
        element, low, high = (I16, -32768, 32767) if both.type.element == I32 else (I8, 0, 255)
        both = self.lesser(self.greater(both, self.constant(both, low)), self.constant(both, high))
        return self.builder.trunc(both, ir.VectorType(element, both.type.count))

    def upper_words(self, first: Value, second: Value, order: Sequence[int], shift: Int) -> Value:
        """The sums of two registers in the given order, less `shift` bits, which is 16 or more."""
        return self.words(first, second, order, shift)

    def words(self, first: Value, second: Value, order: Sequence[int], shift: Int) -> Value:
        amount = self.splat_int(shift, I32)
        packed = self.pack(self.builder.ashr(first, amount), self.builder.ashr(second, amount))
        held = self.packed_order(range(self.lanes), range(self.lanes, 2 * self.lanes))
        return self.shuffle([packed], [held.index(n) for n in order])

    def packed_order(self, first: Sequence[int], second: Sequence[int]) -> list[int]:
        """Where `pack` puts things: the labels of its result, given those of its operands."""
        lane = len(first) * 4 // self.lanes
        return [
            n for at in range(0, len(first), lane) for half in (first, second) for n in half[at : at + lane]
        ]


class Avx2(Vectors):
    products = "llvm.x86.avx2.pmadd.wd"
    packs = ("llvm.x86.avx2.packssdw", "llvm.x86.avx2.packuswb")

    def dot(self, total: Value, pairs: Value, weights: Value) -> Value:
        return self.pinned(super().dot(total, pairs, weights))

    def pinned(self, value: Value) -> Value:
        """The same value, made here and now. LLVM otherwise regroups sums until registers run out."""
        return self.builder.asm(ir.FunctionType(value.type, [value.type]), "", "=v,0", [value], True)

    def stream(self, row: Int, samples: Value, offset: Int) -> None:
        b, register = self.builder, self.lanes * 4
        with b.if_else((row + offset & register - 1).below(1), likely=True) as (aligned, unaligned):
            with aligned:
                store = b.store(samples, row.pointer(samples.type, offset), align=register)
                store.set_metadata("nontemporal", b.module.add_metadata([I32(1)]))
            with unaligned:
                row.store(samples, offset)

    def end_streams(self) -> None:
        self.call("llvm.x86.sse.sfence", ir.VoidType())

    def _products(self, pairs: Value, weights: Value) -> Value:
        return self.call(self.products, self.of(I32), pairs, weights)

    def pack(self, first: Value, second: Value) -> Value:
        to_bytes = first.type.element == I16
        return self.call(self.packs[to_bytes], self.of(I8 if to_bytes else I16), first, second)


class Avx512bw(Avx2):
    products = "llvm.x86.avx512.pmaddw.d.512"
    packs = ("llvm.x86.avx512.packssdw.512", "llvm.x86.avx512.packuswb.512")

    def pick(self, window: Sequence[Value], index: Value) -> Value:
        """Words made of samples picked at run time from one register or two."""
        index = self.view(index, I16)
        if len(window) == 1:
            return self.call("llvm.x86.avx512.permvar.hi.512", index.type, window[0], index)
        return self.call("llvm.x86.avx512.vpermi2var.hi.512", index.type, window[0], index, window[1])

    def upper_words(self, first: Value, second: Value, order: Sequence[int], shift: Int) -> Value:
        upper = self.shuffle([self.view(first, I16), self.view(second, I16)], [2 * n + 1 for n in order])
        return self.builder.ashr(upper, self.splat_int(shift - 16, I16))


class Avx512(Avx512bw):
    def dot(self, total: Value, pairs: Value, weights: Value) -> Value:
        if total is None:
            return super().dot(total, pairs, weights)
        operands = (self.view(pairs, I32), self.view(weights, I32))
        return self.pinned(self.call("llvm.x86.avx512.vpdpwssd.512", total.type, total, *operands))

    def pick(self, window: Sequence[Value], index: Value) -> Value:
        if window[0].type.element != I8:
            return super().pick(window, index)
        picked = self.call("llvm.x86.avx512.permvar.qi.512", self.of(I8), *window, self.view(index, I8))
        # A mask that LLVM can read becomes an instruction of its own; a hidden one rides on the permute.
        kept = self.builder.bitcast(self.hidden(I64(0x5555555555555555)), ir.VectorType(ir.IntType(1), 64))
        return self.builder.select(kept, picked, self.constant(picked, 0))


def vectors_for(builder: Value, backend: Backend) -> Vectors:
    kinds = {"avx512": Avx512, "avx512bw": Avx512bw, "avx2": Avx2, "portable": Vectors}
    return kinds[backend.name](builder, backend)
