"""Seeded frames, and the comparison of the engine with the reference."""

import zlib

import numpy as np

from framescale.engine import Scaler, available_backends, pixel_format
from tests.engine import reference
from tests.extent import WHOLE


def backends_for(*case):
    """The best one, and one other that the case chooses, since compiling is most of a test's time.

    `scripts/matrix` takes them all, and the cases of `loop_cases` always do.
    """
    best, *others = available_backends()
    if WHOLE or not others:
        return best, *others
    return best, others[zlib.crc32(repr(case).encode()) % len(others)]


def noise(rng, size, pix_fmt, extreme=False):
    """Uniform noise, or only black and white, which makes the most of every rounding error."""
    pixels = pixel_format(pix_fmt)
    planes = []
    for shape in pixels.plane_shapes(size):
        values = rng.integers(0, 2, shape) if extreme else rng.random(shape)
        values = values if pixels.is_float else np.rint(values * pixels.peak) * (1 << pixels.shift)
        planes.append(values.astype(pixels.dtype))
        planes[-1].flags.writeable = False
    return tuple(planes)


def random_case(rng):
    """A source size, an output size, a kernel and options. Widths lie on both sides of the loops' runs."""
    source = tuple(
        int(np.exp(rng.uniform(np.log(least), np.log(most)))) for least, most in ((20, 500), (1, 90))
    )
    ratio = rng.choice([1 / 2, 2 / 3, 1, 3 / 2, 2, 3, *np.exp(rng.uniform(-1.3, 2.5, 6))])
    ratios = (ratio, ratio if rng.random() < 0.7 else rng.choice([1, rng.uniform(0.3, 4)]))
    options = {
        "boundary": rng.choice(["symmetric", "reflect", "edge"]).item(),
        "grid": rng.choice(["center", "center", "top-left"]).item(),
        "siting": rng.choice(list(reference.SITINGS)).item(),
        "out_siting": rng.choice(list(reference.SITINGS)).item(),
        "interlaced": rng.random() < 0.15,
    }
    part = source
    if rng.random() < 0.3:
        corner, part = source * rng.uniform(0, 0.4, 2), source * rng.uniform(0.3, 0.6, 2)
        if rng.random() < 0.5:
            corner, part = np.floor(corner), np.ceil(part)
        options["crop"] = (*corner.tolist(), *part.tolist())
    size = tuple(max(1, round(side / each)) for side, each in zip(part, ratios, strict=True))
    return (
        source,
        size,
        rng.choice(["nearest", "bilinear", "bicubic", "lanczos3", "lanczos3"]).item(),
        options,
    )


def assert_matches_reference(
    planes, src_size, dst_size, pix_fmt, kernel="lanczos3", backends=None, **options
):
    """Within one code value of float64 before its rounding, and the same bits on other back ends."""
    first, *others = (
        Scaler(src_size, dst_size, pix_fmt, kernel, backend=backend, dither=False, **options)
        for backend in backends or backends_for(src_size, dst_size, pix_fmt, kernel)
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
