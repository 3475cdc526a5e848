import math
import re
import subprocess

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from framescale.engine.analysis import (
    approximation_order,
    compare_kernels,
    crop_sheet,
    dc_error,
    error_kernel,
    frequency_response,
    plot_kernels,
    psnr,
    ssim,
)
from framescale.engine.axis import Axis
from framescale.engine.kernels import Kernel, kernel_names
from tests.engine.kernels.matrices import matrix_of

F = np.linspace(-3, 3, 61)
GRAIN = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(72, 96)), 1.2)
TEXTURE = (128 + 140 * GRAIN).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("nearest", np.sinc(F)),
        (Kernel(lambda t: 5 - 5 * t, 1), np.sinc(F) ** 2),
        ("bspline3", np.sinc(F) ** 4 * 3 / (2 + np.cos(2 * np.pi * F))),
    ],
)
def test_frequency_responses_in_closed_form(kernel, expected):
    np.testing.assert_allclose(frequency_response(kernel, F), expected, atol=1e-9)


def test_sinc_is_ideal():
    np.testing.assert_array_equal(frequency_response("sinc", [0, 0.49, 0.5, 0.51]), [1, 1, 0.5, 0])
    np.testing.assert_array_equal(error_kernel("sinc", [0, 0.49, 0.51]), [0, 0, 2])
    assert (dc_error("sinc", 0.7), approximation_order("sinc")) == (0, math.inf)


@pytest.mark.parametrize("name", ["bilinear", "lanczos3", "quasi2"])
def test_the_error_kernel_predicts_the_error_on_a_wave(name):
    axis = Axis(100, 1000, 50.0005, 0.001)
    found = matrix_of(name, axis) @ np.exp(2j * np.pi * 0.3 * np.arange(100))
    error = np.mean(np.abs(found - np.exp(2j * np.pi * 0.3 * axis.positions)) ** 2)
    assert error_kernel(name, 0.3) == pytest.approx(error, rel=1e-3)


def test_psnr_and_ssim_agree_with_ffmpeg(tmp_path):
    blurred = ndimage.gaussian_filter(TEXTURE, 1.5)
    for name, picture in (("a.png", TEXTURE), ("b.png", blurred)):
        Image.fromarray(picture).save(tmp_path / name)

    def measured(metric, pattern):
        arguments = f"-cpuflags 0 -i a.png -i b.png -lavfi {metric} -f null -".split()
        command = [imageio_ffmpeg.get_ffmpeg_exe(), *arguments]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
        return float(re.search(pattern, log)[1])

    assert psnr(TEXTURE, blurred) == pytest.approx(measured("psnr", r"average:([\d.]+)"), abs=1e-4)
    assert ssim(TEXTURE, blurred) == pytest.approx(measured("ssim", r"All:([\d.]+)"), abs=1e-4)
    assert (psnr(TEXTURE, TEXTURE), ssim(TEXTURE, TEXTURE)) == (math.inf, pytest.approx(1))


@pytest.mark.parametrize(
    ("size", "kernels"),
    [((48, 36), ["bilinear", "lanczos3", "optimal"]), ((192, 144), ["nearest", "bicubic", "lanczos3"])],
)
def test_sharper_kernels_keep_more(size, kernels):
    worst, middle, best = compare_kernels([[TEXTURE], [TEXTURE[::-1]]], size, kernels, pix_fmt="gray")
    assert worst.psnr < middle.psnr < best.psnr
    assert worst.ssim < middle.ssim < best.ssim
    assert [frame[0].shape for frame in best.scaled] == [size[::-1]] * 2


def test_the_sheet_shows_where_pictures_differ_pixel_for_pixel():
    plain = np.zeros((400, 500, 3), np.uint8)
    marked = plain.copy()
    marked[300:303, 410:412] = (255, 0, 0)

    def red(**options):
        return (
            (np.asarray(crop_sheet([("a", plain), ("b", marked)], **options)) == (255, 0, 0))
            .all(axis=2)
            .sum()
        )

    assert (red(zoom=4), red(zoom=7), red(centre=(0, 0)), red(centre=(411, 300), zoom=2)) == (96, 294, 0, 24)


def test_every_kernel_plots():
    figure = plot_kernels(kernel_names())
    for axes in figure.axes:
        curves = [line for line in axes.lines if not line.get_label().startswith("_")]
        assert len(curves) == len(kernel_names())
        assert all(np.isfinite(line.get_ydata()).all() for line in curves)
    lanczos3, optimal = (figure.axes[1].lines[kernel_names().index(name)] for name in ("lanczos3", "optimal"))
    assert lanczos3.get_ydata().max() < 1.02 < 1.1 < optimal.get_ydata().max()
