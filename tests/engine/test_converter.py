"""`Converter` against NumPy and the standards' formulas in float64."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from framescale.engine import Color, Converter, Filtering, FrameFormat, Orientation, Placement, pixel_format

SIZE = (48, 32)
RED_AND_BLUE = {"bt709": (0.2126, 0.0722), "smpte170m": (0.299, 0.114), "bt2020nc": (0.2627, 0.0593)}


def frames(pix_fmt, size=SIZE, **facts):
    return FrameFormat(size, pixel_format(pix_fmt), **facts)


def noise(*channels, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (*SIZE[::-1], *channels), np.uint8)


def ycbcr(rgb, matrix, range):
    (kr, kb), (r, g, b) = RED_AND_BLUE[matrix], np.moveaxis(rgb / 255, -1, 0)
    y = kr * r + (1 - kr - kb) * g + kb * b
    black, luma, chroma = (0, 255, 255) if range == "pc" else (16, 219, 224)
    return np.array(
        [black + luma * y, 128 + chroma * (b - y) / (2 - 2 * kb), 128 + chroma * (r - y) / (2 - 2 * kr)]
    )


def distance(planes, exact):
    return np.abs(np.array(planes, float) - exact).max()


@pytest.mark.parametrize("range", ["tv", "pc"])
@pytest.mark.parametrize("matrix", RED_AND_BLUE)
def test_rgb_to_yuv_and_between_matrices(matrix, range):
    rgb, target = noise(3), frames("yuv444p", color=Color(range, matrix))
    exact = ycbcr(rgb, matrix, range)
    assert distance(Converter(frames("rgb24"), target).convert(rgb), exact) <= 1
    fine = np.round(256 * ycbcr(rgb, "bt709", "tv")).astype(np.uint16)
    source = frames("yuv444p16le", color=Color("tv", "bt709"))
    assert distance(Converter(source, target).convert(fine), exact) <= 1
    assert distance(Converter(source, frames("rgb24")).convert(fine)[0], rgb) <= 1


def test_an_untagged_target_keeps_the_values_and_an_untagged_source_goes_by_its_size():
    planes = tuple(np.moveaxis(noise(3), -1, 0))
    kept = Converter(frames("yuv444p", color=Color(matrix="bt709")), frames("yuv444p")).convert(planes)
    assert np.array_equal(kept, planes)
    assert (frames("yuv420p", (720, 480)).matrix, frames("yuv420p", (1280, 720)).matrix) == (
        "smpte170m",
        "bt709",
    )


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_the_target_is_upright(quarters, mirrored):
    image, orientation = noise(3), Orientation(flip_x=mirrored).turned(quarters)
    expected = np.rot90(image[:, ::-1] if mirrored else image, -quarters)
    converter = Converter(frames("rgb24", orientation=orientation), frames("rgb24", expected.shape[1::-1]))
    assert np.array_equal(converter.convert(image)[0], expected)


def test_a_crop_is_placed_on_black():
    image = noise()
    placement = Placement(crop=(8, 4, 20, 10), size=(20, 10), offset=(3, 5))
    (made,) = Converter(frames("gray"), frames("gray", (30, 20)), placement=placement).convert(image)
    assert np.array_equal(made, np.pad(image[4:14, 8:28], ((5, 5), (3, 7)), constant_values=16))
    with pytest.raises(ValueError, match="does not fit"):
        Converter(frames("gray"), frames("gray", (22, 20)), placement=placement)


def test_alpha_is_flattened_onto_black_or_else_ignored():
    image, flattening = noise(4), Converter(frames("rgba"), frames("rgb24"))
    flattening.convert(np.full_like(image, 255))
    assert not flattening.flattened.is_set()
    assert distance(flattening.convert(image)[0], image[..., :3] * (image[..., 3:] / 255)) <= 1
    assert flattening.flattened.is_set()
    ignoring = Converter(frames("rgba"), frames("rgb24"), Filtering(flatten_alpha=False))
    assert np.array_equal(ignoring.convert(image)[0], image[..., :3])


def test_threads_may_share_one_that_has_intermediate_pictures():
    placement = Placement(size=(600, 400), tilt=10)
    converter = Converter(frames("rgb24"), frames("yuv420p", (640, 480)), placement=placement)
    images = [noise(3, seed=seed) for seed in range(24)]
    alone = [converter.convert(image)[0] for image in images]
    with ThreadPoolExecutor(4) as threads:
        assert np.array_equal([planes[0] for planes in threads.map(converter.convert, images)], alone)


def test_a_matrix_without_coefficients_is_refused():
    with pytest.raises(ValueError, match="ictcp cannot be converted"):
        Converter(frames("yuv420p", color=Color(matrix="ictcp")), frames("rgb24"))
