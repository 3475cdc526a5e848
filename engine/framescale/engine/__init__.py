"""The scaler: pixels in, pixels out. Kernels become coefficients, a plan, and calls of vector loops.

`kernels` and `geometry` give each output sample its taps, and `coefficients` folds the borders into them, so
that no loop has a border case. `color` adds what each pixel goes through, and `planning` makes flows of it
all. Those steps decide every rounding, and may not depend on the CPU. `loops` then runs the flows on one.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from framescale.engine.backends import available_backends
from framescale.engine.coefficients import TooManyTaps
from framescale.engine.color import UnsupportedColor
from framescale.engine.cpus import available_cpus
from framescale.engine.filter_options import Filtering
from framescale.engine.formats import PIXEL_FORMATS, PixelFormat, pixel_format
from framescale.engine.frame_format import Color, FrameFormat
from framescale.engine.geometry import Placement
from framescale.engine.kernels import Kernel, get_kernel, kernel_names
from framescale.engine.orientation import Orientation

if TYPE_CHECKING:
    from framescale.engine.converter import Converter
    from framescale.engine.images import resize
    from framescale.engine.scaler import Scaler
    from framescale.engine.warmup import warm_up
    from framescale.engine.warping import warp

__all__ = [
    "PIXEL_FORMATS",
    "Color",
    "Converter",
    "Filtering",
    "FrameFormat",
    "Kernel",
    "Orientation",
    "PixelFormat",
    "Placement",
    "Scaler",
    "TooManyTaps",
    "UnsupportedColor",
    "available_backends",
    "available_cpus",
    "get_kernel",
    "kernel_names",
    "pixel_format",
    "resize",
    "warm_up",
    "warp",
]

# These load LLVM, which code that only names formats and kernels can do without.
_LAZY = {
    "Converter": "converter",
    "Scaler": "scaler",
    "resize": "images",
    "warm_up": "warmup",
    "warp": "warping",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
