"""Turns planes whose every row touches a page that may not be read. A stray access ends the process."""

import sys

import numpy as np

from framescale.engine import available_backends
from framescale.engine.warping import Rotator, rotated_size, tiled_sampler
from tests.engine.frames import noise
from tests.engine.guarded import check, guarded
from tests.engine.warping.reference import PLACES


def random_turn(rng):
    """A source size, an angle and options. Sizes lie on both sides of a run and of a tile."""
    source = tuple(int(rng.choice([rng.integers(1, 20), *rng.integers(20, most, 3)])) for most in (260, 130))
    degrees = rng.choice([90 * rng.integers(4), rng.uniform(-2, 2), *rng.uniform(-180, 180, 3)]).item()
    sizes = [source, rotated_size(source, degrees), tuple(rng.integers(1, 200, 2).tolist())]
    return source, degrees, {"size": sizes[rng.integers(3)], "siting": rng.choice(list(PLACES)).item()}


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    tiled_sampler.aligned = lambda size, zeroed: guarded((1, size), np.dtype(np.uint8), True)[0][0]
    for pix_fmt in sys.argv[2:]:
        for _ in range(int(sys.argv[1])):
            source, degrees, options = random_turn(rng)
            kernel = rng.choice(["bilinear", "lanczos3"]).item()
            print(pix_fmt, source, degrees, kernel, options, flush=True)
            for backend in available_backends():
                rotator = Rotator(source, degrees, pix_fmt=pix_fmt, kernel=kernel, backend=backend, **options)
                check(rotator.rotate, noise(rng, source, pix_fmt))
