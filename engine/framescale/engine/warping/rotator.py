"""Turning video frames by any angle, with chroma kept on its luma.

At 8 to 10 bits, without alpha and with separable kernels of up to 8 taps, it runs in integers, within half a
code value before rounding and with the same bits on every CPU. All else runs in floating point.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.arguments import Planes, check_writable, checked_choice, checked_planes, checked_size
from framescale.engine.backends import Backend, choose_backend
from framescale.engine.formats import PixelFormat, Size, pixel_format
from framescale.engine.geometry import SITINGS
from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.kernels.kernel import Floats
from framescale.engine.levels import levels_of
from framescale.engine.loops.affine import MOST_STEP
from framescale.engine.warping.motion import rigid_motion
from framescale.engine.warping.phase_table import phase_table
from framescale.engine.warping.sampler import Sampler, Surround, store
from framescale.engine.warping.tiled_sampler import TiledSampler
from framescale.engine.warping.tiles import Outline
from framescale.engine.warping.weight_table import can_warp


class Rotator:
    """Turns frames clockwise about their centre onto frames of `size`, by default their own.

    What the picture does not cover is black, or transparent where there is alpha, unless `fill` has a code
    value for each component. A kernel that can only resize is replaced by `lanczos3`. One Rotator may be
    used from several threads at once. `threads` and `backend` are as `Scaler` has them.
    """

    def __init__(
        self,
        source_size: Size,
        degrees: float,
        *,
        pix_fmt: str | PixelFormat = "yuv420p",
        size: Size | None = None,
        kernel: str | Kernel = "lanczos3",
        chroma_kernel: str | Kernel | None = None,
        siting: str = "left",
        full_range: bool = False,
        threads: int = 1,
        backend: str | None = None,
        fill: Mapping[str, float] | None = None,
    ) -> None:
        self._fills = fill or {}
        self.source_size = checked_size(source_size, "source")
        self.size = checked_size(size or source_size, "output")
        self._pixels = pixel_format(pix_fmt)
        self._motion = rigid_motion(self.source_size, self.size, degrees)
        self._siting = SITINGS[checked_choice(siting, SITINGS, "chroma siting")]
        self._full_range = full_range or self._pixels.name.startswith("yuvj")
        kernels = [
            found if can_warp(found) else get_kernel("lanczos3")
            for found in map(get_kernel, (kernel, chroma_kernel or kernel))
        ]
        self._luma, self._chroma = (
            Sampler(each, self._pixels.dtype, "symmetric", threads) for each in kernels
        )
        chosen = choose_backend(backend)
        self._tiled = [
            self._tiled_sampler(n, kernels[layout[0] in "uv"], chosen)
            for n, layout in enumerate(self._pixels.planes)
        ]

    def allocate(self) -> Planes:
        return tuple(np.empty(shape, self._pixels.dtype) for shape in self._pixels.plane_shapes(self.size))

    def rotate(self, planes: Sequence[NDArray[Any]], out: Sequence[NDArray[Any]] | None = None) -> Planes:
        """`planes` and `out` are as `Scaler.scale` has them."""
        pixels, shift = self._pixels, self._pixels.shift
        planes = checked_planes(planes, pixels, pixels.plane_shapes(self.source_size), "input")
        out = checked_planes(
            self.allocate() if out is None else out, pixels, pixels.plane_shapes(self.size), "output"
        )
        check_writable(out, planes)
        for tiled, plane, target in zip(self._tiled, planes, out, strict=True):
            if tiled:
                tiled.sample(plane, target, self._luma.threads)
        sources, targets = self._components(planes), self._components(out)
        alpha = sources["a"] / np.float32(pixels.peak) if "a" in sources else None
        covers: dict[bool, tuple[NDArray[Any], NDArray[Any]]] = {}
        for name, source in sources.items():
            target, is_chroma = targets[name], name in "uv"
            black, _ = levels_of(pixels, name, self._full_range)
            if alpha is None or name == "a":
                fill = self._fill(name)
                values = self._turn(source >> shift if shift else source, target.shape, is_chroma, fill)
            else:
                opacity = self._fill("a") / pixels.peak
                if is_chroma not in covers:
                    weights = self._on_chroma(alpha, source.shape) if is_chroma else alpha
                    covers[is_chroma] = weights, self._turn(weights, target.shape, is_chroma, opacity)
                weights, cover = covers[is_chroma]
                fill = (self._fill(name) - black) * opacity
                weighted = self._turn((source - np.float32(black)) * weights, target.shape, is_chroma, fill)
                values = black + np.divide(weighted, cover, out=np.zeros_like(cover), where=cover > 1e-3)
            store(values, target, pixels.peak)
            if shift:
                target <<= shift
        return out

    def _tiled_sampler(self, plane: int, kernel: Kernel, backend: Backend) -> TiledSampler | None:
        """The vector loop for a plane, unless integers are too coarse or the kernel too wide for it."""
        pixels, layout = self._pixels, self._pixels.planes[plane]
        if pixels.has_alpha or pixels.is_float or max(pixels.subsampling) > MOST_STEP:
            return None
        if not (table := phase_table(kernel, pixels.depth)):
            return None
        mapping, outline = self._geometry(layout[0] in "uv")
        fills = [self._fill(name) for name in layout]
        return TiledSampler(
            pixels, plane, self.source_size, self.size, mapping, outline, fills, table, backend
        )

    def _fill(self, name: str) -> float:
        black = levels_of(self._pixels, name, self._full_range)[0]
        return self._pixels.peak if name == "x" else self._fills.get(name, black)

    def _components(self, planes: Planes) -> dict[str, NDArray[Any]]:
        """Those that are turned in floating point."""
        return {
            name: np.atleast_3d(plane)[..., index]
            for plane, layout, tiled in zip(planes, self._pixels.planes, self._tiled, strict=True)
            if not tiled
            for index, name in enumerate(layout)
        }

    def _to_luma(self, is_chroma: bool) -> Floats:
        """The affine map from a plane's samples to luma's."""
        across, down = self._pixels.subsampling if is_chroma else (1, 1)
        x, y = self._siting[0] * (across - 1), self._siting[1] * (down - 1)
        return np.array([[across, 0, x], [0, down, y], [0, 0, 1]], dtype=np.float64)

    def _on_chroma(self, alpha: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Alpha where the chroma samples sit."""
        sampler = Sampler(get_kernel("bilinear"), alpha.dtype, "symmetric", 1)
        return sampler.sample(alpha, self._to_luma(True), shape, None)

    def _geometry(self, is_chroma: bool) -> tuple[Floats, Outline]:
        """The map from a plane's outputs to its samples, and the picture's outline in those."""
        to_luma = self._to_luma(is_chroma)
        from_luma = np.linalg.inv(to_luma)
        width, height = self.source_size
        (left, right), (top, bottom), _ = from_luma @ [[-0.5, width - 0.5], [-0.5, height - 0.5], [1, 1]]
        return from_luma @ self._motion @ to_luma, (left, top, right, bottom)

    def _turn(
        self, plane: NDArray[Any], shape: tuple[int, ...], is_chroma: bool, fill: float
    ) -> NDArray[Any]:
        mapping, outline = self._geometry(is_chroma)
        across, down = self._pixels.subsampling if is_chroma else (1, 1)
        sampler = self._chroma if is_chroma else self._luma
        return sampler.sample(plane, mapping, shape, Surround(fill, outline, (1 / across, 1 / down)))
