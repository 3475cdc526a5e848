"""The memory that one call of a program works in, and the call itself."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.loops.memory import VIEWS, address_of, aligned
from framescale.engine.loops.program import Program
from framescale.engine.loops.variants import RUN

_Driver = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 6)  # releases the GIL while it runs


class Workspace:
    """Serves one call at a time. After the first, a call allocates no array."""

    def __init__(self, program: Program, planes: int, threads: int) -> None:
        self._program, self._threads = program, threads
        self._driver = _Driver(program.driver)
        self._bands = (program.bands.ctypes.data, len(program.bands))
        self._staged: dict[int, NDArray[Any]] = {}
        self._state = np.zeros(2, np.int64)  # the next band, and room for the driver's unused result
        self._counter = self._state.ctypes.data
        # For each thread and surface: address, stride, row mask.
        self._surfaces = np.full((threads, planes * VIEWS + len(program.rings), 3), -1, np.int64)
        self._plane_records = struct.Struct(f"={planes * VIEWS * 3}q")
        self._tables = self._surfaces.ctypes.data + np.arange(threads) * self._surfaces.strides[0]
        self._own_surfaces = [table.data for table in self._surfaces]
        self._memory = aligned(threads * sum(ring.rows * ring.stride for ring in program.rings))
        address = self._memory.ctypes.data
        for table in self._surfaces:
            for n, ring in enumerate(program.rings, planes * VIEWS):
                table[n] = (address, ring.stride, ring.rows - 1)
                address += ring.rows * ring.stride

    def run(self, planes: Sequence[NDArray[Any]]) -> None:
        """`planes` have been checked against the plan."""
        records: list[int] = []
        results = []
        for n, plane in enumerate(planes):
            if n in self._program.narrow or not _has_dense_rows(plane):
                stand_in = self._stand_in(n, plane)
                if n in self._program.written:
                    results.append((plane, stand_in))
                else:
                    stand_in[...] = plane
                plane = stand_in
            address, stride = address_of(plane), plane.strides[0]
            records += (address, stride, -1, address, 2 * stride, -1, address + stride, 2 * stride, -1)
        for table in self._own_surfaces:
            self._plane_records.pack_into(table, 0, *records)
        self._state[0] = 0
        if not (self._threads > 1 and self._run_in_parallel()):
            unused = self._counter + 8
            self._driver(unused, unused, *self._bands, self._counter, int(self._tables[0]))
        for plane, stand_in in results:
            plane[...] = stand_in

    def _run_in_parallel(self) -> bool:
        from framescale.engine.jit import parallel_region
        from framescale.engine.loops.parallel import run_in_parallel

        with parallel_region(self._threads) as granted:
            if granted:
                run_in_parallel(self._program.driver, *self._bands, self._counter, self._tables)
            return granted

    def _stand_in(self, n: int, plane: NDArray[Any]) -> NDArray[Any]:
        """A plane of ours, with dense rows and room after each, for one that loops cannot work on."""
        if n not in self._staged:
            height, width = plane.shape[:2]
            self._staged[n] = np.zeros((height, width + RUN, *plane.shape[2:]), plane.dtype)[:, :width]
        return self._staged[n]


def _has_dense_rows(plane: NDArray[Any]) -> bool:
    size = plane.itemsize
    return plane.strides[1:] == ((size,) if plane.ndim == 2 else (size * plane.shape[2], size))
