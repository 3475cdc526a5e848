"""The Rust crate fast_image_resize, through cykooz.resizer. It has no subsampled formats: RGB24 only."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Callable

from cykooz_resizer import FilterType, ImageData, PixelType, ResizeAlg, ResizeOptions, Resizer

from benchmarks.peers import Case
from framescale.engine.arguments import Planes

_KERNELS = {"bicubic": FilterType.catmull_rom, "lanczos3": FilterType.lanczos3}


def version() -> str:
    return f"(cykooz.resizer {importlib.metadata.version('cykooz.resizer')})"


def prepare(case: Case, planes: Planes) -> Callable[[], object]:
    source = ImageData(*case.source, PixelType.U8x3, planes[0].tobytes())
    target = ImageData(*case.size, PixelType.U8x3)
    resizer, options = Resizer(), ResizeOptions(ResizeAlg.convolution(_KERNELS[case.kernel]))
    return lambda: resizer.resize(source, target, options)
