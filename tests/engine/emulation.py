"""The AVX-512 instructions that the engine names, one element at a time, as Intel's manual defines them.

With these in place of the real ones, the AVX-512 back ends' loops and tables run on any CPU.
"""

from llvmlite import ir
from numba.core import cgutils

I8, I16, I32 = ir.IntType(8), ir.IntType(16), ir.IntType(32)


def _products(b, n, get, first, second):
    halves = (b.add(b.mul(n, I32(2)), I32(k)) for k in (0, 1))
    return b.add(*(b.mul(get(first, I16, at), get(second, I16, at)) for at in halves))


def _byte_products(b, n, get):
    halves = [b.add(b.mul(n, I32(2)), I32(k)) for k in (0, 1)]
    total = b.add(*(b.mul(b.and_(get(0, I8, at), I32(255)), get(1, I8, at)) for at in halves))
    return _saturated(b, total, -32768, 32767)


def _rounded_product(b, n, get):
    product = b.ashr(b.mul(get(0, I16, n), get(1, I16, n)), I32(14))
    return b.ashr(b.add(product, I32(1)), I32(1))


def _saturated(b, value, low, high):
    value = b.select(b.icmp_signed("<", value, I32(low)), I32(low), value)
    return b.select(b.icmp_signed(">", value, I32(high)), I32(high), value)


def _pack(element, low, high):
    """Each 128-bit lane takes that lane of the first operand, then that of the second."""

    def pack(b, n, get):
        half = I32(128 // element.width)
        group = b.udiv(n, half)
        at = b.add(b.mul(b.lshr(group, I32(1)), half), b.urem(n, half))
        value = b.select(b.trunc(group, ir.IntType(1)), get(1, element, at), get(0, element, at))
        return _saturated(b, value, low, high)

    return pack


def _shuffle_bytes(b, n, get):
    index = get(1, I8, n)
    picked = get(0, I8, b.or_(b.and_(n, I32(48)), b.and_(index, I32(15))))
    return b.select(b.icmp_signed("<", index, I32(0)), I32(0), picked)


def _permute_two(b, n, get):
    index = get(1, I16, n)
    first, second = (get(operand, I16, b.and_(index, I32(31))) for operand in (0, 2))
    return b.select(b.icmp_signed("==", b.and_(index, I32(32)), I32(0)), first, second)


INSTRUCTIONS = {
    "pmaddw.d": lambda b, n, get: _products(b, n, get, 0, 1),
    "vpdpwssd": lambda b, n, get: b.add(get(0, I32, n), _products(b, n, get, 1, 2)),
    "pmaddubs.w": _byte_products,
    "pmul.hr.sw": _rounded_product,
    "packssdw": _pack(I32, -32768, 32767),
    "packuswb": _pack(I16, 0, 255),
    "pshuf.b": _shuffle_bytes,
    "permvar.qi": lambda b, n, get: get(0, I8, b.and_(get(1, I8, n), I32(63))),
    "permvar.hi": lambda b, n, get: get(0, I16, b.and_(get(1, I16, n), I32(31))),
    "vpermi2var.hi": _permute_two,
}


def emulated(module, instruction, signature):
    """A function with the instruction's signature and effect."""
    if instruction in module.globals:
        return module.globals[instruction]
    function = ir.Function(module, signature, instruction)
    function.attributes.add("noinline")
    b = ir.IRBuilder(function.append_basic_block())
    operands = [cgutils.alloca_once_value(b, argument) for argument in function.args]
    result, element = b.alloca(signature.return_type), signature.return_type.element

    def get(operand, kind, at):
        return b.sext(b.load(b.gep(b.bitcast(operands[operand], kind.as_pointer()), [at])), I32)

    with cgutils.for_range(b, I32(signature.return_type.count)) as loop:
        value = b.trunc(INSTRUCTIONS[instruction](b, loop.index, get), element)
        b.store(value, b.gep(b.bitcast(result, element.as_pointer()), [loop.index]))
    b.ret(b.load(result))
    return function
