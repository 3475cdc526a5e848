"""What each option does to a picture."""

import numpy as np
import pytest

from framescale.engine import Scaler, resize
from tests.engine import reference
from tests.engine.frames import assert_matches_reference, noise


@pytest.mark.parametrize(
    ("siting", "across", "down"),
    [
        ("left", 0, 0.5),
        ("center", 0.5, 0.5),
        ("topleft", 0, 0),
        ("top", 0.5, 0),
        ("bottomleft", 0, 1),
        ("bottom", 0.5, 1),
        ("right", 1, 0.5),
        ("topright", 1, 0),
        ("bottomright", 1, 1),
    ],
)
def test_chroma_lands_on_the_luma_that_it_belongs_to(siting, across, down):
    """Each chroma sample holds its own place in luma samples, so in 4:4:4 it must count them."""
    rows, columns = np.mgrid[:20, :40].astype(np.float32)
    planes = (np.zeros((40, 80), np.float32), 2 * columns + np.float32(across), 2 * rows + np.float32(down))
    scaler = Scaler((80, 40), (80, 40), "yuv420pf32le", "bicubic", out_pix_fmt="yuv444pf32le", siting=siting)
    _, u, v = scaler.scale(planes)
    assert np.allclose(np.stack([v, u])[:, 5:-5, 5:-5], np.mgrid[5:35, 5:75], atol=1e-3)


def test_chroma_takes_its_own_kernel():
    planes = noise(np.random.default_rng(0), (150, 36), "yuv420p")
    assert_matches_reference(planes, (150, 36), (100, 24), "yuv420p", chroma_kernel="bilinear")


def test_fields_do_not_mix():
    combed = np.tile(np.array([[40], [200]], np.uint8), (30, 90))
    [result] = Scaler((90, 60), (70, 40), "gray", interlaced=True).scale(combed)
    assert np.array_equal(result, combed[:40, :70])


def test_dither_keeps_a_level_between_two_codes():
    plane = np.full((64, 128), 401, np.uint16)  # 100.25 in 8 bits
    dithered, rounded = (
        Scaler((128, 64), (64, 32), "gray10le", out_pix_fmt="gray", dither=dither).scale(plane)[0]
        for dither in (True, False)
    )
    assert set(dithered.flat) == {100, 101}
    assert dithered.mean() == pytest.approx(100.25, abs=0.01)
    assert (rounded == 100).all()


def test_dither_leaves_an_exact_level_alone():
    scaler = Scaler((128, 64), (64, 32), "gray10le", out_pix_fmt="gray")
    assert (scaler.scale(np.full((64, 128), 400, np.uint16))[0] == 100).all()


def test_clear_pixels_do_not_tint_visible_ones():
    image = np.zeros((8, 200, 4), np.uint8)
    image[:, :101], image[:, 101:] = (255, 0, 0, 255), (0, 255, 0, 0)
    result = resize(image, (70, 4), "bilinear", alpha=True)
    edge = result[(result[..., 3] > 0) & (result[..., 3] < 255)]
    assert len(edge)
    assert (edge[:, :3] == (255, 0, 0)).all()


def test_linear_light_averages_light():
    stripes = np.tile(np.array([0, 255], np.uint8), (8, 100))[..., None].repeat(3, axis=2)
    result = resize(stripes, (100, 4), "bilinear", linear_light=True)
    assert (result[:, 2:-2] == round(255 * reference.from_linear(0.5).item())).all()


@pytest.mark.parametrize("pix_fmt", ["yuv420p10le", "rgba"])
def test_linear_light_against_the_reference(pix_fmt):
    planes = noise(np.random.default_rng(2), (150, 36), pix_fmt)
    assert_matches_reference(planes, (150, 36), (99, 25), pix_fmt, "bicubic", linear_light=True)


@pytest.mark.parametrize("size", [(67, 27), (250, 100)])
def test_anti_ringing_removes_overshoot_at_an_edge(size):
    image = np.full((40, 100), 50, np.uint8)
    image[20:, 50:] = 200
    plain, clamped = (resize(image, size, anti_ringing=each) for each in (False, True))
    assert plain.min() < 47 and plain.max() > 203
    assert (clamped.min(), clamped.max()) == (50, 200)
    assert (np.diff(clamped[-1].astype(int)) >= 0).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("size", [(260, 20), (291, 23), (585, 45), (700, 31), (195, 15), (130, 10)])
def test_anti_ringing_against_the_reference(size, dtype):
    """Each pass keeps its results between the samples under the kernel's main lobe, whichever comes first."""
    image = np.random.default_rng(0).integers(0, np.iinfo(dtype).max + 1, (30, 390), dtype)

    def limited(rows, count):
        ratio = len(rows) / count
        places = (np.arange(count) + 0.5) * ratio - 0.5
        sums = reference.matrix(len(rows), places, ratio, "lanczos3", "symmetric") @ rows
        cores = (rows[np.abs(np.arange(len(rows)) - place) < max(ratio, 1) - 1e-6] for place in places)
        return np.array(
            [total.clip(core.min(0), core.max(0)) for total, core in zip(sums, cores, strict=True)]
        )

    orders = limited(limited(image.T, size[0]).T, size[1]), limited(limited(image, size[1]).T, size[0]).T
    made = resize(image, size, anti_ringing=True)
    assert min(np.abs(made - each).max() for each in orders) <= 1


def test_anti_ringing_leaves_a_smooth_slope_alone():
    image = np.add.outer(np.arange(40), np.arange(100)).astype(np.float32)
    plain, clamped = (resize(image, (67, 27), anti_ringing=each)[4:-4, 4:-4] for each in (False, True))
    assert np.array_equal(plain, clamped)


def test_floats_are_not_clipped_and_one_nan_stays_near():
    image = np.full((40, 100), 3.0, np.float32)
    image[20, 50] = np.nan
    result = resize(image, (50, 20), "bicubic")
    assert np.isnan(result[10, 25])
    result[7:13, 22:28] = 3
    assert (result == 3).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("channels", [1, 2, 5])
def test_resize_scales_each_channel_as_it_would_alone(dtype, channels):
    image = np.random.default_rng(4).integers(0, 256, (30, 100, channels)).astype(dtype)
    result = resize(image, (70, 21))
    assert (result.shape, result.dtype) == ((21, 70, channels), dtype)
    for n in range(channels):
        assert np.array_equal(result[..., n], resize(image[..., n], (70, 21)))
