"""OpenCV. Its kernel stays narrow when shrinking, so does less work and aliases; its Lanczos has 8 taps."""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np

from benchmarks.peers import Case
from framescale.engine import pixel_format
from framescale.engine.arguments import Planes

_KERNELS = {"bicubic": cv2.INTER_CUBIC, "lanczos3": cv2.INTER_LANCZOS4}


def version() -> str:
    return cv2.__version__


def prepare(case: Case, planes: Planes) -> Callable[[], object]:
    cv2.setNumThreads(1)
    pixels = pixel_format(case.pix_fmt)
    outputs = [np.empty(shape, pixels.dtype) for shape in pixels.plane_shapes(case.size)]
    return lambda: [
        cv2.resize(plane, output.shape[1::-1], output, interpolation=_KERNELS[case.kernel])
        for plane, output in zip(planes, outputs, strict=True)
    ]
