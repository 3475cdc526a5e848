"""The engine against the float64 reference, on the back ends that this CPU runs."""

import numpy as np
import pytest

from framescale.engine import PIXEL_FORMATS, Scaler, available_backends, pixel_format
from tests.engine import reference
from tests.engine.frames import assert_matches_reference, noise, random_case

VIDEO = ("yuv420p", "yuv420p10le", "nv12", "rgb24")
ONE_OF_EACH_KIND = (
    *(
        "gray",
        "gray12le",
        "gray16le",
        "grayf32le",
        "yuv422p",
        "yuv444p12le",
        "yuv411p",
        "yuv410p",
        "yuvj420p",
    ),
    *(
        "gbrp10le",
        "gbrpf32le",
        "p010le",
        "nv21",
        "bgr24",
        "rgb48le",
        "bgr0",
        "rgba",
        "abgr",
        "yuva420p",
        "ya8",
    ),
)


@pytest.mark.parametrize("pix_fmt", [*VIDEO, *ONE_OF_EACH_KIND])
def test_formats_at_any_size_ratio_and_boundary(pix_fmt):
    rng = np.random.default_rng(list(pix_fmt.encode()))
    for n in range(40 if pix_fmt in VIDEO else 4):
        source, size, kernel, options = random_case(rng)
        assert_matches_reference(noise(rng, source, pix_fmt, n % 2), source, size, pix_fmt, kernel, **options)


@pytest.mark.parametrize(
    ("pix_fmt", "out_pix_fmt"),
    [
        ("yuv420p10le", "yuv420p"),
        ("yuv422p10le", "yuv420p"),
        ("yuv420p", "yuv444p10le"),
        ("yuv420p", "yuv420p16le"),
        ("yuv444p16le", "yuv420p10le"),
        ("nv12", "yuv420p"),
        ("yuv420p", "p010le"),
        ("gray", "yuv420p"),
        ("yuv420p", "grayf32le"),
        ("yuva420p", "yuv420p"),
        ("yuv420p", "yuva420p"),
        ("gray", "nv12"),
        ("rgb24", "bgra"),
        ("gbrp12le", "rgb24"),
    ],
)
def test_depth_and_layout_change_in_the_same_pass(pix_fmt, out_pix_fmt):
    rng = np.random.default_rng(7)
    for size, full_range in (((101, 23), False), ((150, 36), True), ((211, 50), False)):
        planes = noise(rng, (150, 36), pix_fmt)
        assert_matches_reference(
            planes, (150, 36), size, pix_fmt, out_pix_fmt=out_pix_fmt, full_range=full_range
        )


@pytest.mark.parametrize(
    ("source", "size"),
    [
        ((1, 1), (1, 1)),
        ((1, 1), (70, 33)),
        ((70, 33), (1, 1)),
        ((2, 3), (3, 2)),
        ((16384, 3), (5, 2)),
        ((3, 16384), (2, 5)),
        ((5, 2), (16384, 3)),
        ((2, 5), (3, 16384)),
    ],
)
def test_extreme_sizes(source, size):
    assert_matches_reference(noise(np.random.default_rng(1), source, "yuv420p"), source, size, "yuv420p")


@pytest.mark.parametrize("pix_fmt", ["gray", "gray10le"])
@pytest.mark.parametrize("size", [(213, 24), (107, 12), (480, 54)])
def test_the_picture_that_drives_one_output_furthest(pix_fmt, size):
    """White under every positive weight: the most that sums and work samples must hold."""
    source = (320, 36)
    across, down = (
        reference.matrix(old, (np.arange(new) + 0.5) * old / new - 0.5, old / new, "lanczos3", "symmetric")
        for old, new in zip(source, size, strict=True)
    )
    pixels = pixel_format(pix_fmt)
    for sign in (1, -1):
        plane = (sign * np.outer(down[6], across[50]) > 0) * pixels.peak
        assert_matches_reference((plane.astype(pixels.dtype),), source, size, pix_fmt)


@pytest.mark.parametrize("pix_fmt", [*VIDEO, "gray16le", "grayf32le", "rgba", "p010le"])
def test_flat_stays_exactly_flat(pix_fmt):
    rng, pixels = np.random.default_rng(3), pixel_format(pix_fmt)
    for _ in range(6):
        source, size, kernel, options = random_case(rng)
        scaler = Scaler(source, size, pix_fmt, kernel, **options)
        for level in (0, 1 / 3, 0.9, 1):
            value = pixels.dtype.type(
                level if pixels.is_float else round(level * pixels.peak) << pixels.shift
            )
            planes = [np.full(shape, value) for shape in pixels.plane_shapes(source)]
            assert all((plane == value).all() for plane in scaler.scale(planes)), (
                scaler,
                kernel,
                options,
                level,
            )


def test_every_format_comes_through_unchanged_at_its_own_size():
    rng = np.random.default_rng(5)
    for name in PIXEL_FORMATS:
        if "0" not in name.strip("rgb") or name.startswith(("yuv", "p", "g")):  # padding bytes are not kept
            planes = noise(rng, (9, 5), name)
            assert all(map(np.array_equal, Scaler((9, 5), (9, 5), name).scale(planes), planes)), name


def test_the_comparison_notices_a_wrong_result(monkeypatch):
    function, radius = reference.KERNELS["bicubic"]
    monkeypatch.setitem(reference.KERNELS, "bicubic", (lambda t: function(t + 0.02), radius))
    with pytest.raises(AssertionError, match="is off by"):
        assert_matches_reference(
            noise(np.random.default_rng(0), (90, 9), "gray"), (90, 9), (70, 7), "gray", "bicubic"
        )


@pytest.mark.parametrize("ratio", [(3, 2), (2, 1), (3, 1), (4, 1), (4, 3), (1, 2), (2, 3), (3, 4), (1, 3)])
@pytest.mark.parametrize("pix_fmt", ["gray", "yuv420p10le", "gray16le"])
def test_the_common_ratios(pix_fmt, ratio):
    """Whole pictures, and crops that start anywhere in a period."""
    rng = np.random.default_rng(ratio)
    (width, size), (height, rows) = (
        [side * each for each in ratio] for side in (2 * rng.integers(132, 170), 10)
    )
    for kernel, boundary, (left, top) in (("lanczos3", "symmetric", (0, 0)), ("bicubic", "reflect", (7, 3))):
        source = (width + 2 * left, height + top)
        options = {"boundary": boundary, "crop": (left, top, width, height)}
        planes = noise(rng, source, pix_fmt, extreme=True)
        assert_matches_reference(
            planes, source, (size, rows), pix_fmt, kernel, available_backends(), **options
        )


@pytest.mark.parametrize(("width", "crop"), [(128, None), (330, None), (341, (5, 3, 330, 20))])
def test_area_at_two_to_one_is_the_rounded_mean_of_four(width, crop):
    (plane,) = noise(np.random.default_rng(0), (width, 24), "gray")
    left, top, columns, rows = crop or (0, 0, width, 24)
    squares = plane[top : top + rows, left : left + columns].reshape(rows // 2, 2, -1, 2)
    (made,) = Scaler((width, 24), (columns // 2, rows // 2), "gray", "area", crop=crop).scale(plane)
    assert np.array_equal(made, (squares.sum(axis=(1, 3)) + 2) // 4)
