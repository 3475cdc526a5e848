"""Kernels as curves. Needs Matplotlib, which the extra `plot` installs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from framescale.engine.analysis.response import dc_error, error_kernel, frequency_response
from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.kernels.kernel import Floats
from framescale.engine.kernels.optimal import Optimal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":")


def plot_kernels(kernels: Sequence[str | Kernel]) -> Figure:
    """A Matplotlib figure of impulse and frequency responses, error kernels and DC errors.

    `optimal` has another shape at every ratio, and is drawn as it is at a reduction of 2.
    """
    from matplotlib.figure import Figure

    drawn = [_at_a_ratio(get_kernel(kernel)) for kernel in kernels]
    if not drawn:
        raise ValueError("A plot needs at least one kernel.")
    figure = Figure(figsize=(13, 7.5), dpi=100, layout="constrained")
    axes = figure.subplot_mosaic("iiiggg;sseedd")
    extent = max(min(kernel.reach(0.1), 6) for kernel in drawn) + 0.25
    t, band = np.linspace(-extent, extent, 1601), np.linspace(0, 1, 201)
    wide, nyquist, ratios = np.linspace(0, 2.5, 751), np.linspace(0.005, 0.5, 100), np.linspace(0.2, 1, 161)
    for index, kernel in enumerate(drawn):
        curves = {
            "i": (t, kernel(t)),
            "g": (band, frequency_response(kernel, band)),
            "s": (wide, _decibels(frequency_response(kernel, wide))),
            "e": (nyquist, _decibels(np.sqrt(error_kernel(kernel, nyquist)))),
            "d": (ratios, _decibels(dc_error(kernel, ratios))),
        }
        for panel, curve in curves.items():
            axes[panel].plot(*curve, label=kernel.name, linewidth=1.4, linestyle=_DASHES[index // 10 % 4])
    axes["g"].plot([0, 0.5, 0.5, 1], [1, 1, 0, 0], color="0.6", linewidth=0.8, zorder=0)
    cycles = "cycles per sample"
    axes["i"].set(title="Impulse response: negative lobes sharpen and ring", xlabel="samples")
    axes["g"].set(title="Frequency response: detail below 0.5, aliasing above", xlabel=cycles, ylabel="gain")
    axes["s"].set(title="Frequency response in dB", xlabel=cycles, ylabel="dB", ylim=(-100, 8))
    axes["e"].set(title="Error kernel: lower is more exact", xlabel=cycles, ylabel="dB", ylim=(-100, 8))
    axes["d"].set(
        title="DC error before normalising", xlabel="output size / source size", ylabel="dB", ylim=(-100, 8)
    )
    for panel_axes in axes.values():
        panel_axes.grid(alpha=0.3)
        panel_axes.margins(x=0)
    figure.legend(*axes["i"].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def _at_a_ratio(kernel: Kernel) -> Kernel:
    return kernel.shape_at_half_size() if isinstance(kernel, Optimal) else kernel


def _decibels(gains: Floats) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(np.abs(gains), 1e-9)))
