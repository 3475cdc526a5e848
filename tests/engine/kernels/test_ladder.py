"""`ladder`, against its definition in dense matrices and SciPy's filters."""

import numpy as np
import pytest
from scipy import ndimage

from framescale.engine import (
    Converter,
    Filtering,
    FrameFormat,
    Scaler,
    available_backends,
    pixel_format,
    resize,
)
from framescale.engine.axis import Axis
from tests.engine import reference
from tests.engine.frames import noise
from tests.engine.kernels.matrices import matrix_of

RNG = np.random.default_rng(0)
# From faint to hard, so that each band is on both sides of its limit.
LUMA = (128 + RNG.uniform(-1, 1, (96, 300)) * np.geomspace(1, 127, 300)).round().astype(np.uint8)


def scaled(image, size, kernel):
    down, across = (
        matrix_of(kernel, Axis.between(n, m)) for n, m in zip(image.shape, size[::-1], strict=True)
    )
    return down @ image @ across.T


def blurred(image, taps):
    return ndimage.convolve(image, np.outer(taps, taps) / sum(taps) ** 2, mode="reflect")


def defined(luma, size, boost):
    y = scaled(luma, size, "ladder")
    fine = y - blurred(y, [-1, 4, 10, 4, -1])
    broad = y - scaled(scaled(y, [-(-side // 8) for side in size], "bilinear"), size, "bilinear")
    return y + boost * (0.35 * fine - 0.52 * fine.clip(-2.4, 2.4) + 0.005 * broad + 0.08 * broad.clip(-5, 5))


def test_the_taps_are_the_least_squares_solution_with_a_penalty_and_an_emphasis():
    player = reference.matrix(40, (np.arange(80) + 0.5) / 2 - 0.5, 0.5, "bicubic", "symmetric")
    bend = ndimage.convolve1d(np.eye(40), [-0.25, 0.5, -0.25], mode="reflect")
    one, power = np.eye(40), np.linalg.matrix_power
    solution = np.linalg.solve(player.T @ player + 0.2 * 2 * bend @ bend, player.T)
    expected = (one + 0.2 * bend) @ (one - 0.09 * bend - 0.13 * power(bend, 4)) @ solution
    np.testing.assert_allclose(matrix_of("ladder", Axis.between(80, 40))[5:-5], expected[5:-5], atol=1e-9)


@pytest.mark.parametrize(("size", "boost"), [((150, 48), 1), ((200, 64), 0.8), ((67, 21), 1), ((5, 1), 1)])
def test_luma_is_as_defined_on_every_back_end_and_thread_count(size, boost):
    results = [
        Scaler((300, 96), size, "gray", "ladder", threads, full_range=False, backend=backend).scale([LUMA])[0]
        for backend in available_backends()
        for threads in (1, 2)
    ]
    assert np.abs(results[0] - defined(LUMA, size, boost).clip(0, 255)).max() < 1
    assert np.abs(results[0] - defined(LUMA, size, boost)).mean() < 0.3
    assert all((each == results[0]).all() for each in results)


def test_the_hardest_picture_does_not_overflow():
    hard = RNG.choice(np.array([0, 255], np.uint8), (96, 300))
    (ours,) = Scaler((300, 96), (200, 64), "gray", "ladder", full_range=False).scale([hard])
    assert np.abs(ours - defined(hard, (200, 64), 0.8).clip(0, 255)).max() < 1


@pytest.mark.parametrize(
    ("pix_fmt", "out"),
    [("yuv420p", "nv12"), ("yuv444p", "yuv444p10le"), ("yuva420p", "yuva420p"), ("yuv422p", "yuv420p16le")],
)
def test_any_layout_has_that_luma_and_the_chroma_of_lanczos3(pix_fmt, out):
    planes = [LUMA, *noise(np.random.default_rng(1), (300, 96), pix_fmt)[1:3], np.full_like(LUMA, 255)]
    planes = planes[: len(pixel_format(pix_fmt).planes)]
    ours, plain = (
        Scaler((300, 96), (150, 48), pix_fmt, kernel, out_pix_fmt=out).scale(planes)
        for kernel in ("ladder", "lanczos3")
    )
    unit = 2 ** (pixel_format(out).depth - 8)
    assert np.abs(ours[0] / unit - defined(LUMA, (150, 48), 1)).max() < 1
    assert all(np.abs(a.astype(int) - b).max() <= 1 for a, b in zip(ours[1:], plain[1:], strict=True))


def test_rgb_becomes_boosted_luma_and_stays_unboosted_rgb():
    rgb = np.dstack([LUMA] * 3)
    source, target = (
        FrameFormat((300, 96), pixel_format("rgb24")),
        FrameFormat((150, 48), pixel_format("yuv420p")),
    )
    luma = Converter(source, target, Filtering(kernel="ladder")).convert([rgb])[0]
    assert np.abs(luma - defined(16 + LUMA / 255 * 219, (150, 48), 1)).max() < 1
    assert np.abs(resize(rgb, (150, 48), "ladder")[..., 0] - scaled(LUMA, (150, 48), "ladder")).max() < 1


@pytest.mark.parametrize("size", [(300, 96), (450, 144)])
def test_without_a_reduction_it_is_lanczos3(size):
    np.testing.assert_array_equal(resize(LUMA, size, "ladder"), resize(LUMA, size, "lanczos3"))


@pytest.mark.parametrize("height", [20, 60, 160])
def test_its_halo_is_hardly_more_than_optimals_and_flat_areas_stay_flat(height):
    def overshoot(kernel):
        shown = resize(resize(edge, (128, 8), kernel), (256, 16), "bicubic").astype(int)
        assert (shown[:, :110] == 40).all() and (shown[:, 146:] == 40 + height).all()
        return shown.max() - 40 - height

    edge = np.full((16, 256), 40, np.uint8)
    edge[:, 129:] += height
    assert overshoot("ladder") <= overshoot("optimal:tilt=0.25") + 1 + 0.015 * height
