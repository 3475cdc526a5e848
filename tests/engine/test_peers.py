"""Away from the borders, which each treats in its own way, other exact scalers give our picture."""

import ctypes.util

import numpy as np
import pytest
from PIL import Image

from benchmarks.peers import Case, zimg
from framescale.engine import Color, Converter, Filtering, FrameFormat, Scaler, pixel_format, resize

SOURCE = (384, 216)
SIZES = [(256, 144), (128, 72), (170, 96), (576, 324)]
INTERIOR = np.s_[7:-7, 7:-7]
needs_zimg = pytest.mark.skipif(not ctypes.util.find_library("zimg"), reason="libzimg2 is not installed")


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("kernel", "name"), [("bilinear", "BILINEAR"), ("bicubic", "BICUBIC"), ("lanczos3", "LANCZOS")]
)
def test_pillow(size, kernel, name):
    image = np.random.default_rng(0).integers(0, 256, SOURCE[::-1], np.uint8)
    expected = np.asarray(Image.fromarray(image.astype(np.float32)).resize(size, Image.Resampling[name]))
    assert np.abs(resize(image, size, kernel) - expected.clip(0, 255))[INTERIOR].max() <= 1
    assert np.abs(resize(image.astype(np.float32), size, kernel) - expected)[INTERIOR].max() < 1e-3


@needs_zimg
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("kernel", ["bicubic", "lanczos3"])
@pytest.mark.parametrize(("pix_fmt", "siting"), [("yuv420p", "left"), ("yuv420p10le", "topleft")])
def test_zimg(size, kernel, pix_fmt, siting):
    """On middle tones: zimg clips between its passes, and we do not."""
    rng = np.random.default_rng(0)
    low, high, dtype = (64, 192, np.uint8) if pix_fmt == "yuv420p" else (256, 768, np.uint16)
    planes = tuple(rng.integers(low, high, shape, dtype) for shape in ((216, 384), (108, 192), (108, 192)))
    expected = zimg.prepare(Case(SOURCE, size, pix_fmt, kernel), planes, siting=siting)()
    result = Scaler(SOURCE, size, pix_fmt, kernel, siting=siting).scale(planes)
    for ours, theirs in zip(result, expected, strict=True):
        assert np.abs(ours.astype(int) - theirs)[INTERIOR].max() <= 1


SDR = Color("tv", "bt709", "bt709", "bt709")
HDR10 = Color("tv", "bt2020nc", "bt2020", "smpte2084")


@needs_zimg
@pytest.mark.parametrize(
    ("pix_fmt", "size", "out_pix_fmt", "source", "target"),
    [
        ("yuv420p", (256, 144), "gbrp", SDR, SDR),
        ("yuv444p10le", SOURCE, "gbrp10le", Color("pc", "bt2020nc"), Color()),
        ("gbrp", (256, 144), "yuv444p", Color(), Color("tv", "smpte170m")),
        ("gbrp", SOURCE, "yuv420p", Color(), Color("pc", "bt709")),
        ("yuv444p", SOURCE, "yuv444p", Color("pc", "fcc"), Color("tv", "ycgco")),
        ("yuv420p", (170, 96), "yuv420p", Color("pc", "bt709"), Color("tv", "bt709")),
        ("yuv444p", SOURCE, "yuv444p", Color("tv", "smpte170m", "smpte170m", "bt709"), SDR),
        ("yuv444p", SOURCE, "yuv444p10le", Color("tv", "smpte170m", "bt470m", "bt470m"), HDR10),
        ("yuv444p", SOURCE, "yuv444p", Color("tv", "smpte170m", "bt470bg", "bt470bg"), SDR),
        ("gbrp", SOURCE, "yuv444p10le", Color("pc", "gbr", "smpte431", "iec61966-2-1"), HDR10),
        ("gbrp", SOURCE, "gbrp12le", SDR, Color("pc", "gbr", "smpte432", "linear")),
        ("yuv444p10le", SOURCE, "yuv444p10le", Color("tv", "bt2020nc", "bt2020", "arib-std-b67"), HDR10),
    ],
)
def test_colours_of_zimg(pix_fmt, size, out_pix_fmt, source, target):
    """On colours that every gamut holds. zimg rounds between its steps, so few of these change size too."""
    rng, pixels, wanted = np.random.default_rng(0), pixel_format(pix_fmt), pixel_format(out_pix_fmt)
    planes = tuple(
        (pixels.peak * rng.uniform(*((0.45, 0.55) if name in "uv" else (0.35, 0.75)), shape)).astype(
            pixels.dtype
        )
        for name, shape in zip(pixels.planes, pixels.plane_shapes(SOURCE), strict=True)
    )

    def as_rgb(planes, pixels):
        return (planes[2], *planes[:2]) if pixels.family == "rgb" else planes

    case = Case(SOURCE, size, pix_fmt, out_pix_fmt=out_pix_fmt)
    expected = zimg.prepare(case, as_rgb(planes, pixels), colors=(source, target))()
    formats = FrameFormat(SOURCE, pixels, color=source), FrameFormat(size, wanted, color=target)
    result = Converter(*formats, Filtering(dither=False)).convert(planes)
    for ours, theirs in zip(as_rgb(result, wanted), expected, strict=True):
        assert np.abs(ours.astype(int) - theirs)[INTERIOR].max() <= 1
