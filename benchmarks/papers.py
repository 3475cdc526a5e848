"""The experiments of the four papers behind the kernels, and whether each paper's ranking holds here.

Pictures are the luma of the photographs in FRAMESCALE_TEST_DATA, kept in floating point between steps.

The manual's figures are for Kodak's 1, 5 and 19. The papers are:
- Meijering, Zuiderveld and Viergever, Image Reconstruction by Convolution with Symmetrical Piecewise
  nth-Order Polynomial Kernels (1999);
- Said, New Filters for Image Interpolation and Resizing (2007);
- Getreuer, Linear Methods for Image Interpolation (2011);
- Sacht and Nehab, Optimized Quasi-Interpolators for Image Reconstruction (2015).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchmarks.photographs import photographs, print_table
from benchmarks.timing import cpu_name
from framescale.engine import resize, warp
from framescale.engine.analysis import psnr

Picture = NDArray[Any]
Steps = Sequence[Mapping[str, Any]]

_POLYNOMIALS = ("bilinear", "bicubic", "quintic", "septic")
# The share of bilinear's mean square error that each higher degree removes in Meijering's table VI.
_PUBLISHED_GAINS = {
    "translation": (65.1, 67.6, 69.9),
    "rotation": (68.8, 71.2, 73.1),
    "magnification": (40.1, 42.3, 44.8),
}
_B_SPLINES = tuple(f"bspline{degree}" for degree in (2, 3, 5, 7, 9, 11))
_SMOOTH: tuple[str, ...] = (
    "nearest",
    "bilinear",
    "bicubic",
    "lanczos2",
    "lanczos3",
    "lanczos4",
    "schaum3",
    "schaum5",
)
_SMOOTH += (*_B_SPLINES, "omoms3", "omoms5", "omoms7", "sinc")
_REPEATED: tuple[str, ...] = (
    "bilinear",
    "mitchell",
    "dodgson",
    "bicubic",
    "quasi1",
    "lanczos3",
    "bspline2",
    "bspline3",
)
_REPEATED += ("omoms3", "bspline5", "omoms5", "quasi2", "quasi3")
_LOOK_ALIKES = ("lanczos4", "blackman-harris", "bspline3")


def verdict(claim: str, holds: bool) -> None:
    print(f"{'holds' if holds else 'DOES NOT HOLD'}: {claim}")


def ascends(scores: Mapping[str, float], *names: str) -> bool:
    return all(scores[worse] < scores[better] for worse, better in pairwise(names))


def moved(picture: Picture, steps: Steps, kernel: str) -> Picture:
    for step in steps:
        picture = warp(picture, kernel=kernel, **step)
    return picture


def disc(picture: Picture) -> Picture:
    """The pixels that no turn about the centre takes near a border."""
    height, width = picture.shape
    y, x = np.indices(picture.shape)
    near: NDArray[np.bool_] = (
        np.hypot(x - (width - 1) / 2, y - (height - 1) / 2) < min(height, width) / 2 - 16
    )
    return picture[near]


def inner(picture: Picture) -> Picture:
    return picture[16:-16, 16:-16]


def low_passed(picture: Picture, factor: int) -> Picture:
    """Without the frequencies that keeping every `factor`th sample would alias."""
    spectrum = fft.dctn(picture)
    spectrum[picture.shape[0] // factor :] = spectrum[:, picture.shape[1] // factor :] = 0
    return np.asarray(fft.idctn(spectrum), np.float32)


def meijering(pictures: Sequence[Picture]) -> None:
    def translation(picture: Picture, kernel: str) -> Picture:
        return inner(
            moved(picture, [{"translate": (0.4, 0.7)}, {"translate": (-0.4, -0.7)}], kernel) - picture
        )

    def rotation(picture: Picture, kernel: str) -> Picture:
        return disc(moved(picture, [{"rotate": 15}, {"rotate": -15}], kernel) - picture)

    def magnification(picture: Picture, kernel: str) -> Picture:
        smooth = low_passed(picture, 4)
        return inner(resize(smooth[::4, ::4], smooth.shape[::-1], kernel, grid="top-left") - smooth)

    print("\nMeijering: the share of bilinear's mean square error that is removed (the paper's in brackets)")
    rows, every = [], []
    for experiment in (translation, rotation, magnification):
        errors = np.array([[np.mean(experiment(p, k) ** 2) for k in _POLYNOMIALS] for p in pictures])
        gains = 100 * (1 - errors[:, 1:] / errors[:, :1])
        pairs = zip(gains.mean(axis=0), _PUBLISHED_GAINS[experiment.__name__], strict=True)
        rows.append([experiment.__name__, *(f"{ours:.1f}% ({theirs}%)" for ours, theirs in pairs)])
        every.extend(gains)
    print_table(["experiment", *_POLYNOMIALS[1:]], rows)
    verdict("each higher degree is better, on every picture", all(0 < a < b < c for a, b, c in every))
    verdict(
        "degrees above 3 add less than a quarter of bicubic's gain", all(c < 1.25 * a for a, _, c in every)
    )


def errors_at_four_times(function: Callable[[Picture, Picture], Picture]) -> dict[str, float]:
    """The RMS error of enlarging a function sampled at x = 0.5 ... 15.5 and y = -15.5 ... 15.5."""
    coarse, fine = (
        function(*np.meshgrid((np.arange(16 * n) + 0.5) / n, (np.arange(32 * n) + 0.5) / n - 16))
        for n in (1, 4)
    )
    return {
        kernel: float(np.sqrt(np.mean((resize(coarse.astype(np.float32), (64, 128), kernel) - fine) ** 2)))
        for kernel in _SMOOTH
    }


def getreuer() -> None:
    smooth = errors_at_four_times(lambda x, y: np.cos((x * x + y * y) / 10))
    print("\nGetreuer: RMS error of enlarging cos((x^2 + y^2) / 10) four times")
    print_table(["kernel", "error"], [[kernel, f"{error:.4f}"] for kernel, error in smooth.items()])
    scores = {kernel: -error for kernel, error in smooth.items()}
    verdict("nearest < bilinear < bicubic < bspline3", ascends(scores, *_SMOOTH[:3], "bspline3"))
    verdict("B-splines improve with their degree", ascends(scores, *_B_SPLINES))
    verdict(
        "o-MOMS beat the B-spline of their degree",
        all(ascends(scores, f"bspline{degree}", f"omoms{degree}") for degree in (3, 5, 7)),
    )
    verdict("sinc is best", smooth["sinc"] == min(smooth.values()))


def closed_walks(rng: np.random.Generator, count: int) -> Iterable[Picture]:
    """`count` random steps, every three of which sum to zero."""
    for _ in range(count // 3):
        first, second = rng.uniform(-1, 1, (2, 2))
        yield from (first, second, -first - second)


def sacht_nehab(pictures: Sequence[Picture]) -> None:
    rng = np.random.default_rng(0)
    experiments: dict[str, tuple[Steps, Callable[[Picture], Picture]]] = {
        "30 translations": ([{"translate": step} for step in closed_walks(rng, 30)], inner),
        "75 translations": ([{"translate": step} for step in closed_walks(rng, 75)], inner),
        "30 rotations": ([{"rotate": 12}] * 30, disc),
    }
    columns = {
        name: {k: fmean(psnr(part(p), part(moved(p, steps, k))) for p in pictures) for k in _REPEATED}
        for name, (steps, part) in experiments.items()
    }
    print("\nSacht and Nehab: mean PSNR in dB after steps that lead back to the start")
    print_table(["kernel", *columns], [[k, *(f"{c[k]:.1f}" for c in columns.values())] for k in _REPEATED])
    for better, worse in (
        ("quasi3", "omoms5"),
        ("quasi3", "bspline5"),
        ("quasi2", "omoms3"),
        ("quasi1", "bspline2"),
        ("quasi1", "bicubic"),
        ("dodgson", "mitchell"),
    ):
        failing = [name for name, scores in columns.items() if not ascends(scores, worse, better)]
        verdict(f"{better} beats {worse}" + (f" ({', '.join(failing)})" if failing else ""), not failing)


def said(pictures: Sequence[Picture]) -> None:
    def scaled(kernel: str, ratio: float) -> Picture:
        sizes = ((round(p.shape[1] * ratio), round(p.shape[0] * ratio)) for p in pictures)
        return np.concatenate(
            [resize(p, size, kernel).ravel() for p, size in zip(pictures, sizes, strict=True)]
        )

    for ratio in (1.7, 0.6):
        originals = [scaled(kernel, ratio) for kernel in _LOOK_ALIKES]
        copies = {f"said:like={kernel}": scaled(f"said:like={kernel}", ratio) for kernel in _LOOK_ALIKES}
        table = np.array([[psnr(original, copy) for original in originals] for copy in copies.values()])
        print(f"\nSaid: PSNR in dB between the results of two kernels, scaling by {ratio}")
        rows = [[name, *(f"{score:.1f}" for score in row)] for name, row in zip(copies, table, strict=True)]
        print_table(["", *_LOOK_ALIKES], rows)
        verdict("each look-alike is closest to its model", table.argmax(axis=1).tolist() == [0, 1, 2])


def main() -> None:
    pictures = [picture.astype(np.float32) for picture in photographs("L")]
    print(f"{len(pictures)} photographs, NumPy {np.__version__}, {cpu_name()}")
    meijering(pictures)
    getreuer()
    sacht_nehab(pictures)
    said(pictures)


if __name__ == "__main__":
    main()
