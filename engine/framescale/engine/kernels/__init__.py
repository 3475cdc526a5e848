"""Resampling kernels, by name or from a function of your own."""

from framescale.engine.kernels.kernel import Kernel
from framescale.engine.kernels.names import get_kernel, kernel_names

__all__ = ["Kernel", "get_kernel", "kernel_names"]
