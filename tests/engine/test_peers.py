"""Away from the borders, which each treats in its own way, other exact scalers give our picture."""

import ctypes.util

import numpy as np
import pytest
from PIL import Image

from benchmarks.peers import Case, zimg
from framescale.engine import Scaler, resize

SOURCE = (384, 216)
SIZES = [(256, 144), (128, 72), (170, 96), (576, 324)]
INTERIOR = np.s_[7:-7, 7:-7]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("kernel", "name"), [("bilinear", "BILINEAR"), ("bicubic", "BICUBIC"), ("lanczos3", "LANCZOS")]
)
def test_pillow(size, kernel, name):
    image = np.random.default_rng(0).integers(0, 256, SOURCE[::-1], np.uint8)
    expected = np.asarray(Image.fromarray(image.astype(np.float32)).resize(size, Image.Resampling[name]))
    assert np.abs(resize(image, size, kernel) - expected.clip(0, 255))[INTERIOR].max() <= 1
    assert np.abs(resize(image.astype(np.float32), size, kernel) - expected)[INTERIOR].max() < 1e-3


@pytest.mark.skipif(not ctypes.util.find_library("zimg"), reason="libzimg2 is not installed")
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
