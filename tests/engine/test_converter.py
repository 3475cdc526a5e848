"""`Converter` against NumPy in float64."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from framescale.engine import Color, Converter, Filtering, FrameFormat, Orientation, Placement, pixel_format
from tests.engine import frames as seeded, reference

SIZE = (48, 32)


def frames(pix_fmt, size=SIZE, **facts):
    return FrameFormat(size, pixel_format(pix_fmt), **facts)


def noise(*channels, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (*SIZE[::-1], *channels), np.uint8)


def distance(planes, exact):
    return np.abs(np.array(planes, float) - exact).max()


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


@pytest.mark.parametrize("pix_fmt", ["gray", "gray16le", "rgba", "rgba64le", "rgb48le"])
@pytest.mark.parametrize("size", [(150, 53), (9, 70)])
def test_turning_moves_the_scaled_pixels_and_no_more(pix_fmt, size):
    planes = seeded.noise(np.random.default_rng(0), (200, 60), pix_fmt)
    (upright,) = Converter(frames(pix_fmt, (200, 60)), frames(pix_fmt, size)).convert(planes)
    for mirrored, quarters in np.ndindex(2, 4):
        orientation = Orientation(flip_x=bool(mirrored)).turned(quarters)
        source, target = (
            frames(pix_fmt, (200, 60), orientation=orientation),
            frames(pix_fmt, orientation.sides(size)),
        )
        expected = np.rot90(upright[:, ::-1] if mirrored else upright, -quarters)
        assert np.array_equal(Converter(source, target, threads=2).convert(planes)[0], expected), orientation


@pytest.mark.parametrize(
    ("pix_fmt", "size"),
    [("yuv420p", (131, 77)), ("yuv422p10le", (90, 140)), ("yuv411p", (75, 75)), ("nv12", (80, 72))],
)
def test_turned_chroma_sits_where_the_target_says(pix_fmt, size):
    planes = seeded.noise(np.random.default_rng(0), (120, 100), "yuv444p")
    for mirrored, quarters in np.ndindex(2, 4):
        source = frames(
            "yuv444p", (120, 100), orientation=Orientation(flip_x=bool(mirrored)).turned(quarters)
        )
        shown = [np.rot90(plane[:, ::-1] if mirrored else plane, -quarters) for plane in planes]
        exact = reference.scale(shown, shown[0].shape[::-1], size, "yuv444p", out_pix_fmt=pix_fmt)
        made = reference.components(
            Converter(source, frames(pix_fmt, size)).convert(planes), pixel_format(pix_fmt)
        )
        assert max(distance(made[letter], exact[letter]) for letter in "yuv") <= 1, source.orientation


@pytest.mark.parametrize("quarters", range(4))
def test_stored_fields_stay_apart_when_turned(quarters):
    image, orientation = noise(), Orientation().turned(quarters)
    (upright,) = Converter(frames("gray"), frames("gray", (70, 20), interlaced=True)).convert(image)
    target = frames("gray", orientation.sides((70, 20)), interlaced=True)
    (made,) = Converter(frames("gray", orientation=orientation), target).convert(image)
    assert np.array_equal(made, np.rot90(upright, -quarters))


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


@pytest.mark.parametrize("pix_fmt", ["yuva420p", "yuva422p10le"])
@pytest.mark.parametrize("size", [(300, 24), (200, 16), (77, 40)])
@pytest.mark.parametrize("interlaced", [False, True])
def test_flattening_comes_before_scaling(pix_fmt, size, interlaced):
    pixels, whole = pixel_format(pix_fmt), (300, 24)
    planes = seeded.noise(np.random.default_rng(0), whole, pix_fmt)
    alpha = planes[3] / pixels.peak
    cover = reference.cover(alpha, pixels.subsampling, "left", "symmetric", interlaced)
    levels = (reference.levels(pixels, letter, False) for letter in "yuv")
    flat = [
        (plane - float(black)) / extent * weight
        for plane, weight, (black, extent) in zip(planes, (alpha, cover, cover), levels, strict=False)
    ]
    floats = f"yuv{pix_fmt[4:7]}pf32le"
    exact = reference.scale(flat, whole, size, floats, out_pix_fmt="yuv420p", interlaced=interlaced)
    target = frames("yuv420p", size, interlaced=interlaced)
    made = Converter(frames(pix_fmt, whole), target, Filtering(dither=False)).convert(planes)
    assert max(map(distance, made, (exact[letter] for letter in "yuv"))) <= 1


@pytest.mark.parametrize("width", [5, 40, 300])
def test_one_clear_pixel_is_noticed_and_none_is_imagined(width):
    image = np.full((9, width, 4), 255, np.uint8)
    converter = Converter(frames("rgba", (width, 9)), frames("yuv420p", (200, 6)))
    converter.convert(image)
    assert not converter.flattened.is_set()
    image[-1, -1, 3] = 0
    converter.convert(image)
    assert converter.flattened.is_set()


def test_threads_may_share_one_that_has_intermediate_pictures():
    placement = Placement(size=(600, 400), tilt=10)
    converter = Converter(frames("rgb24"), frames("yuv420p", (640, 480)), placement=placement)
    images = [noise(3, seed=seed) for seed in range(24)]
    alone = [converter.convert(image)[0] for image in images]
    with ThreadPoolExecutor(4) as threads:
        assert np.array_equal([planes[0] for planes in threads.map(converter.convert, images)], alone)
