"""Scales planes whose every row touches a page that may not be read. A stray access ends the process."""

import ctypes
import mmap
import sys

import numpy as np

from framescale.engine import Scaler, available_backends, pixel_format
from tests.engine.frames import backends_for, noise, random_case
from tests.engine.loop_cases import converters

_protect = ctypes.CDLL(None, use_errno=True).mprotect
_protect.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
_FILL = 0xA5


def guarded(shape, dtype, at_end):
    """A plane, and the accessible bytes beside its rows. Rows end at a guard page, or start after one."""
    row = int(np.prod(shape[1:])) * dtype.itemsize
    room = -(-row // mmap.PAGESIZE) * mmap.PAGESIZE
    stride = room + mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, (shape[0] + 4) * stride), np.uint8).reshape(-1, stride)
    rows = memory[2:-2, :room]
    rows[...] = _FILL
    for n, line in enumerate(memory):
        start = room if 2 <= n < len(memory) - 2 else 0
        assert _protect(line.ctypes.data + start, stride - start, 0) == 0
    plane, beside = (
        (rows[:, room - row :], rows[:, : room - row]) if at_end else (rows[:, :row], rows[:, row:])
    )
    return plane.view(dtype).reshape(shape), beside


def check(convert, planes):
    expected = convert(planes)
    for at_end in (True, False):
        inputs = [guarded(plane.shape, plane.dtype, at_end)[0] for plane in planes]
        for copy, plane in zip(inputs, planes, strict=True):
            copy[...] = plane
        outputs, beside = zip(*(guarded(each.shape, each.dtype, at_end) for each in expected), strict=True)
        assert all(map(np.array_equal, convert(inputs, out=outputs), expected))
        assert all((each == _FILL).all() for each in beside)


if __name__ == "__main__":
    pix_fmt, cases = sys.argv[1], int(sys.argv[2])
    if not cases:
        ctypes.string_at(guarded((1, 9), pixel_format(pix_fmt).dtype, True)[0].ctypes.data, 10)
    if pix_fmt == "every loop":
        for backend in available_backends():
            for converter, planes in converters(backend=backend):
                print(converter.plan, flush=True)
                check(converter.convert, planes)
        sys.exit()
    rng = np.random.default_rng(list(pix_fmt.encode()))
    for n in range(cases):
        source, size, kernel, options = random_case(rng)
        print(source, size, kernel, options, flush=True)
        planes = noise(rng, source, pix_fmt, n % 2)
        for backend in backends_for(source, size, pix_fmt, kernel):
            check(Scaler(source, size, pix_fmt, kernel, backend=backend, **options).scale, planes)
