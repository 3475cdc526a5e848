import subprocess

import imageio_ffmpeg
import numpy as np
import pytest

from framescale.engine import pixel_format
from framescale.engine.warping import Rotator

SIZE = (96, 64)


def flat(name, *values):
    pixels = pixel_format(name)
    return [
        np.full(shape, value, pixels.dtype)
        for shape, value in zip(pixels.plane_shapes(SIZE), values, strict=True)
    ]


def positions(shape, subsampling=(1, 1), offset=(0, 0)):
    y, x = np.indices(shape)
    return x * subsampling[0] + offset[0], y * subsampling[1] + offset[1]


def blob(x, y):
    return np.exp(-((x - 62) ** 2 + (y - 26) ** 2) / 70)


@pytest.mark.parametrize(
    ("name", "siting", "offset"),
    [
        ("yuv420p16le", "left", (0, 0.5)),
        ("yuv420p16le", "center", (0.5, 0.5)),
        ("yuv422p16le", "left", (0, 0)),
        ("yuv411p16le", "center", (1.5, 0)),
    ],
)
def test_chroma_stays_on_its_luma(name, siting, offset):
    pixels = pixel_format(name)
    luma_at = positions(SIZE[::-1])
    chroma_at = positions(pixels.plane_shapes(SIZE)[1], pixels.subsampling, offset)
    luma, chroma = (
        (4096 + 3e4 * blob(*luma_at)).astype(np.uint16),
        (32768 + 3e4 * blob(*chroma_at)).astype(np.uint16),
    )
    y, u, _ = Rotator(SIZE, 140, pix_fmt=name, siting=siting, kernel="bspline3").rotate(
        (luma, chroma, chroma)
    )
    expected = 47.5 + 31.5j + (14.5 - 5.5j) * np.exp(1j * np.radians(140))
    for weights, (across, down) in ((y - 4096.0, luma_at), (u - 32768.0, chroma_at)):
        assert abs(np.average(across + 1j * down, weights=weights) - expected) < 0.02


@pytest.mark.parametrize(
    ("name", "full_range", "inside", "corner"),
    [
        ("yuv420p", False, [200, 90, 60], [16, 128, 128]),
        ("yuv420p", True, [200, 90, 60], [0, 128, 128]),
        ("yuvj420p", False, [200, 90, 60], [0, 128, 128]),
        ("yuv422p10le", False, [900, 90, 600], [64, 512, 512]),
        ("p010le", False, [900 << 6, 90 << 6], [64 << 6, 512 << 6]),
        ("yuva420p", False, [200, 90, 60, 255], [16, 128, 128, 0]),
        ("rgb24", False, [77], [0]),
        ("rgba", False, [77], [0]),
        ("grayf32le", False, [0.5], [0]),
    ],
)
def test_corners_are_that_formats_black(name, full_range, inside, corner):
    turned = Rotator(SIZE, 30, pix_fmt=name, full_range=full_range).rotate(flat(name, *inside))
    for plane, middle, black in zip(turned, inside, corner, strict=True):
        np.testing.assert_allclose(plane[len(plane) // 2, plane.shape[1] // 2], middle, rtol=1e-6)
        np.testing.assert_array_equal(plane[0, 0], black)


def test_a_half_turn_leaves_no_fringe():
    turned = Rotator(SIZE, 180).rotate(flat("yuv420p", 200, 90, 60))
    assert [np.unique(plane).tolist() for plane in turned] == [[200], [90], [60]]


def test_hidden_colour_does_not_bleed():
    (image,) = flat("rgba", (0, 255, 0, 0))
    image[20:40, 30:60] = (200, 0, 0, 255)
    (turned,) = Rotator(SIZE, 25, pix_fmt="rgba").rotate([image])
    assert np.unique(turned[turned[..., 3] > 0][:, :3], axis=0).tolist() == [[200, 0, 0]]


def test_it_turns_the_way_ffmpeg_does():
    image = (255 * blob(*positions(SIZE[::-1]))).astype(np.uint8)
    raw = "-f rawvideo -pix_fmt gray"
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *f"{raw} -s 96x64 -i - -vf rotate=PI/6 {raw} -".split()]
    output = subprocess.run(command, input=image.tobytes(), capture_output=True, check=True).stdout
    expected = np.frombuffer(output, np.uint8)
    (turned,) = Rotator(SIZE, 30, pix_fmt="gray", kernel="bilinear", full_range=True).rotate([image])
    assert np.abs(turned.ravel().astype(int) - expected).max() <= 2


@pytest.mark.parametrize("name", ["sinc", "optimal"])
def test_kernels_that_only_resize_give_way_to_lanczos3(name):
    planes = [np.random.default_rng(0).integers(0, 256, SIZE[::-1], np.uint8)]
    ours, plain = (Rotator(SIZE, 10, pix_fmt="gray", kernel=k).rotate(planes) for k in (name, "lanczos3"))
    np.testing.assert_array_equal(ours, plain)


def test_planes_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="Plane 1 of the input has shape"):
        Rotator(SIZE, 10).rotate(flat("yuv444p", 1, 2, 3))
