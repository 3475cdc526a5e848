"""Trying kernels on frames: how much of the picture survives a round trip, and how long a frame takes."""

from __future__ import annotations

import timeit
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.analysis.quality import psnr, ssim
from framescale.engine.arguments import Planes
from framescale.engine.formats import Size, pixel_format
from framescale.engine.kernels import Kernel, get_kernel
from framescale.engine.scaler import Scaler


@dataclass(frozen=True)
class Trial:
    """One kernel's result. PSNR and SSIM are of the first plane, which for YUV is luma."""

    kernel: str
    psnr: float
    ssim: float
    seconds: float  # to scale one frame on one thread
    scaled: Sequence[Planes] = field(repr=False)


def compare_kernels(
    frames: Sequence[Sequence[NDArray[Any]]],
    size: Size,
    kernels: Sequence[str | Kernel],
    *,
    pix_fmt: str = "yuv420p",
    player: str | Kernel = "bicubic",
) -> list[Trial]:
    """Scales `frames`, each a sequence of planes, to `size` with each kernel.

    A reduction is judged after `player` has enlarged it again. An enlargement has no original to be held
    against, so the kernel is judged on restoring the frames after `lanczos3` has reduced them by that ratio.
    """
    if not frames:
        raise ValueError("Comparing kernels needs at least one frame.")
    source = frames[0][0].shape[1], frames[0][0].shape[0]
    pixels = pixel_format(pix_fmt)
    peak = pixels.peak << pixels.shift
    enlarges = size[0] * size[1] > source[0] * source[1]
    between = size
    if enlarges:
        between = max(round(source[0] ** 2 / size[0]), 1), max(round(source[1] ** 2 / size[1]), 1)

    trials = []
    for kernel in map(get_kernel, kernels):
        scaler = Scaler(source, size, pix_fmt=pix_fmt, kernel=kernel)
        scaled = [scaler.scale(frame) for frame in frames]
        there = Scaler(source, between, pix_fmt=pix_fmt, kernel="lanczos3") if enlarges else scaler
        back = Scaler(between, source, pix_fmt=pix_fmt, kernel=kernel if enlarges else player)
        originals = [frame[0] for frame in frames]
        returned = [back.scale(there.scale(frame))[0] for frame in frames]
        fidelity = psnr(np.stack(originals), np.stack(returned), peak)
        similarity = fmean(ssim(a, b, peak) for a, b in zip(originals, returned, strict=True))
        trials.append(Trial(kernel.name, fidelity, similarity, _seconds(scaler, frames[0]), scaled))
    return trials


def _seconds(scaler: Scaler, frame: Sequence[NDArray[Any]]) -> float:
    out = scaler.allocate()
    return min(timeit.repeat(lambda: scaler.scale(frame, out=out), number=1, repeat=7))
