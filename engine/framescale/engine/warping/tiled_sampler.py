"""Sampling integer planes under one affine map, on the vector loop."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import BACKENDS, Backend
from framescale.engine.formats import PixelFormat, Size
from framescale.engine.kernels.kernel import Floats
from framescale.engine.loops.affine import LOOKUP_BYTES, MARGIN, PAIR_BYTES, WINDOW, Affine, Buffers, Layout
from framescale.engine.loops.library import loop_address
from framescale.engine.loops.memory import Tables, aligned
from framescale.engine.loops.variants import Arguments
from framescale.engine.warping.phase_table import PhaseTable
from framescale.engine.warping.tiles import Outline, tile

_Loop = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 8)  # releases the GIL while it runs
_LEAST_TILES = 64  # that are worth a thread


class TiledSampler:
    """Serves one plane of a format, with any number of channels. It trusts its caller to check planes."""

    def __init__(
        self,
        pixels: PixelFormat,
        plane: int,
        source_size: Size,
        size: Size,
        mapping: Floats,
        outline: Outline,
        fills: Sequence[float],
        table: PhaseTable,
        backend: Backend,
    ) -> None:
        """The sizes are the frames'. `mapping` and `outline` are in the plane's own samples."""
        self._given = pixels, plane, source_size, size, mapping, outline, fills, table, backend
        (height, width, *_), shape = (pixels.plane_shapes(each)[plane] for each in (source_size, size))
        sharpness = pixels.plane_subsampling(plane)
        tiling = tile(mapping, (shape[1], shape[0]), table, outline, sharpness)
        self._tile_count = len(tiling.tiles)
        self._work_bytes = LOOKUP_BYTES + (len(fills) * tiling.rows * tiling.columns + WINDOW) * PAIR_BYTES
        self._tables = Tables()
        address = self._tables.address
        folds = (np.pad(np.arange(count), MARGIN, "symmetric") for count in (width, height))
        layout = Layout(
            *(width, height, tiling.columns, tiling.rows, table.bits, pixels.depth, *sharpness),
            *(address(np.array(each, np.int32)) for each in (*folds, tiling.across, tiling.down, fills)),
        )
        arguments = Arguments(
            table=address(np.array(layout, np.int64)),
            weights=address(table.weights),
            tiles=address(tiling.tiles),
            shift=pixels.shift,
            peak=pixels.peak,
        )
        self._arguments = address(np.array(arguments, np.int64))
        if backend.lanes > WINDOW:  # a register holds no more than one window
            backend = next(each for each in BACKENDS if each.lanes == WINDOW)
        variant = Affine("u8" if pixels.depth == 8 else "u16", len(fills), -(-table.taps // 2))
        self._loop = _Loop(loop_address(variant, backend))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is built anew, since addresses mean nothing in another process."""
        return type(self), self._given

    def sample(self, plane: NDArray[Any], out: NDArray[Any], threads: int) -> None:
        source = plane if plane[0].flags.c_contiguous else np.ascontiguousarray(plane)
        target = out if out[0].flags.c_contiguous else np.empty(out.shape, out.dtype)
        threads = min(threads, self._tile_count // _LEAST_TILES)
        if threads < 2:
            self._run(source, target, 0, self._tile_count)
        else:
            from concurrent.futures import ThreadPoolExecutor

            cuts = [self._tile_count * n // threads for n in range(threads + 1)]
            with ThreadPoolExecutor(threads - 1) as pool:
                others = [pool.submit(self._run, source, target, *cuts[n : n + 2]) for n in range(1, threads)]
                self._run(source, target, *cuts[:2])
                for other in others:
                    other.result()
        if target is not out:
            out[...] = target

    def _run(self, source: NDArray[Any], target: NDArray[Any], first: int, end: int) -> None:
        work = aligned(self._work_bytes, zeroed=False)
        address = work.ctypes.data  # also takes the loop's unused result
        buffers = np.array(
            Buffers(source.ctypes.data, source.strides[0], target.ctypes.data, target.strides[0], address),
            np.int64,
        )
        self._loop(address, address, self._arguments, 0, first, end, buffers.ctypes.data, 0)
