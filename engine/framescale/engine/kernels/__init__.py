"""Resampling kernels, by name or from a function of your own."""

import numpy as np

from framescale.engine.kernels.boxes import Nearest, box
from framescale.engine.kernels.kernel import Kernel

__all__ = ["Kernel", "get_kernel", "kernel_names"]

_KERNELS = {
    "nearest": Nearest(box, 0.5, "nearest"),
    "bilinear": Kernel(lambda t: 1 - t, 1, "bilinear"),
    "bicubic": Kernel(
        lambda t: np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2),
        2,
        "bicubic",
    ),
    "lanczos3": Kernel(lambda t: np.where(t % 1 == 0, t == 0, np.sinc(t) * np.sinc(t / 3)), 3, "lanczos3"),
}


def kernel_names() -> tuple[str, ...]:
    return tuple(_KERNELS)


def get_kernel(kernel: str | Kernel) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    if kernel not in _KERNELS:
        raise ValueError(f"There is no kernel named {kernel!r}; choose one of {', '.join(_KERNELS)}.")
    return _KERNELS[kernel]
