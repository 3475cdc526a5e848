"""Seeded frames, and the comparison of the engine with the reference."""

import numpy as np

from framescale.engine import Scaler, available_backends, pixel_format
from tests.engine import reference


def noise(rng, size, pix_fmt, extreme=False):
    """Uniform noise, or only black and white, which makes the most of every rounding error."""
    pixels = pixel_format(pix_fmt)
    planes = []
    for shape in pixels.plane_shapes(size):
        values = rng.integers(0, 2, shape) if extreme else rng.random(shape)
        values = values if pixels.is_float else np.rint(values * pixels.peak) * (1 << pixels.shift)
        planes.append(values.astype(pixels.dtype))
    return tuple(planes)


def assert_matches_reference(
    planes, src_size, dst_size, pix_fmt, kernel="lanczos3", backends=None, **options
):
    """Within one code value of float64 before its rounding, and the same bits on every back end."""
    first, *others = (
        Scaler(src_size, dst_size, pix_fmt, kernel, backend=backend, dither=False, **options)
        for backend in backends or available_backends()
    )
    result = first.scale(planes)
    target = pixel_format(first.out_pix_fmt)
    made = reference.components(result, target)
    case = f"{first!r} {kernel} {options}\n{first.plan}"
    for letter, expected in reference.scale(planes, src_size, dst_size, pix_fmt, kernel, **options).items():
        if target.is_float and letter == "a":
            expected = np.where(expected > 0, expected, made[letter])  # negative opacity may be stored as 0
        worst = np.nan_to_num(np.abs(made[letter] - expected)).max()
        assert worst <= (2e-4 if target.is_float else 1), f"{letter} is off by {worst} in {case}"
    for other in others:
        for plane, expected in zip(other.scale(planes), result, strict=True):
            assert np.array_equal(plane, expected), f"{other.backend} differs in {case}"
