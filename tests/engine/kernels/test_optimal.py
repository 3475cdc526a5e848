import numpy as np
import pytest
from PIL import Image

from framescale.engine import Scaler, resize
from framescale.engine.analysis import psnr
from framescale.engine.axis import Axis
from framescale.engine.kernels import get_kernel
from framescale.engine.kernels.catalog import PLAYERS
from tests.engine.kernels.matrices import BOUNDARIES, matrix_of


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize("grid", ["center", "top-left"])
def test_it_is_the_pseudo_inverse_of_the_player(player, grid):
    for index, (source, size) in enumerate([(240, 120), (150, 100), (131, 119), (400, 33), (5, 2), (9, 1)]):
        boundary = BOUNDARIES[index % 3]
        expected = np.linalg.pinv(matrix_of(player, Axis.between(size, source, boundary, grid)))
        found = matrix_of(f"optimal:player={player}", Axis.between(source, size, boundary, grid), 1e-10)
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("source", "size"), [(720, 480), (640, 240), (602, 301)])
def test_long_axes_lose_nothing_by_repeating_their_middle(source, size):
    expected = np.linalg.pinv(matrix_of("bicubic", Axis.between(size, source)))
    assert np.abs(matrix_of("optimal", Axis.between(source, size), 1e-6) - expected).sum(axis=1).max() < 4e-6


def test_a_crop_is_reduced_as_if_it_were_the_whole_picture():
    cropped = matrix_of("optimal", Axis(100, 20, 30.5, 2.0))
    np.testing.assert_allclose(cropped[:, 30:70], matrix_of("optimal", Axis.between(40, 20)), atol=1e-12)


def test_tilt_penalises_second_differences_and_lifts_what_is_left():
    enlarging = matrix_of("bicubic", Axis.between(40, 80))
    bends = np.diff(np.pad(np.eye(40), ((1, 1), (0, 0)), "symmetric"), 2, axis=0) / 4
    expected = np.linalg.solve(enlarging.T @ enlarging + 0.3 * 2 * bends.T @ bends, enlarging.T)
    expected -= 0.3 * bends @ expected
    np.testing.assert_allclose(matrix_of("optimal:tilt=0.3", Axis.between(80, 40)), expected, atol=1e-10)


@pytest.mark.parametrize("axis", [Axis.between(20, 33), Axis(20, 20, 0.25, 1.0)])
def test_it_is_lanczos3_on_an_axis_that_does_not_shrink(axis):
    np.testing.assert_array_equal(matrix_of("optimal", axis), matrix_of("lanczos3", axis))


@pytest.mark.parametrize(
    "axis", [Axis.between(1080, 1078), Axis.between(720, 704), Axis(99, 90, 3.5, 1.00001)]
)
def test_a_ratio_near_one_does_not_amplify_noise(axis):
    _, weights = get_kernel("optimal").taps(axis, 1e-4)
    assert np.abs(weights).sum(axis=1).max() < 4


@pytest.mark.parametrize("siting", ["left", "center", "bottom"])
def test_chroma_of_odd_sizes_stays_in_place(siting):
    """A ramp is the same ramp under any kernel that puts samples where they belong."""
    ramp = np.add.outer(np.arange(61), np.arange(81)).astype(np.uint8)
    planes = (np.zeros((121, 161), np.uint8), ramp, ramp)
    ours, plain = (
        Scaler((161, 121), (75, 57), kernel=k, siting=siting).scale(planes)[1] for k in ("optimal", "bicubic")
    )
    assert np.abs(ours.astype(int) - plain).max() <= 1
    assert abs(ours.mean() - plain.mean()) < 0.1


def test_it_gains_half_a_decibel_on_photographs(test_data):
    gains = []
    for path in sorted((test_data / "stills").glob("*.png")):
        image = np.asarray(Image.open(path).convert("RGB"))
        size = image.shape[1], image.shape[0]
        small = (resize(image, (size[0] // 2, size[1] // 2), kernel=k) for k in ("optimal", "lanczos3"))
        ours, plain = (
            psnr(image, np.asarray(Image.fromarray(s).resize(size, Image.Resampling.BICUBIC))) for s in small
        )
        gains.append(ours - plain)
    assert np.mean(gains) >= 0.5
