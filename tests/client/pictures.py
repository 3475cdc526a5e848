"""Frames of noise, and comparing them."""

import numpy as np

from framescale.engine import pixel_format


def noise(size, pix_fmt="yuv420p", seed=0):
    pixels, chance = pixel_format(pix_fmt), np.random.default_rng(seed)
    if pixels.is_float:
        return tuple(chance.random(shape, np.float32) for shape in pixels.plane_shapes(size))
    return tuple(
        chance.integers(0, pixels.peak + 1, shape, pixels.dtype) << pixels.shift
        for shape in pixels.plane_shapes(size)
    )


def same(planes, others):
    return all(
        ours.dtype == theirs.dtype and np.array_equal(ours, theirs)
        for ours, theirs in zip(planes, others, strict=True)
    )
