"""The cut cardinal kernels against the generator and recursive filter that they stand for."""

import numpy as np
import pytest
from scipy import interpolate, ndimage, signal

from framescale.engine import resize
from framescale.engine.axis import Axis
from tests.engine.kernels.matrices import BOUNDARIES

MARGIN = 70


def b_spline(degree, t, derivative=0):
    knots = np.arange(degree + 2) - (degree + 1) / 2
    return np.nan_to_num(interpolate.BSpline.basis_element(knots, extrapolate=False)(t, derivative))


def moms(degree, *weights):
    return lambda t: sum(w * b_spline(degree, t, 2 * k) for k, w in enumerate((1, *weights)))


def pair(degree, t, shift):
    return b_spline(degree, t - shift) + b_spline(degree, t + shift)


def quasi1(t):
    return 0.79076352 * b_spline(1, t) + 0.10461824 * pair(0, t, 0.5)


def quasi2(t):
    boxes = 0.01588197 * pair(0, t, 1) - 0.02400002 * b_spline(0, t)
    return 0.75627421 * b_spline(2, t) + 0.11798097 * pair(1, t, 0.5) + boxes


def quasi3(t):
    s = np.abs(t)
    inner = np.polyval([0.309387, -0.700012, 0.0446542, 0.562591], s)
    outer = np.polyval([-0.0899247, 0.370818, -0.497801, 0.218848], s - 1)
    return np.select([s < 1, s < 2], [inner, outer])


SCHEMES = {
    **{f"bspline{degree}": (moms(degree), None) for degree in (2, 3, 5, 7, 9, 11)},
    "omoms3": (moms(3, 1 / 42), None),
    "omoms5": (moms(5, 1 / 33, 1 / 7920), None),
    "omoms7": (moms(7, 1 / 30, 1 / 4680, 1 / 3603600), None),
    "quasi1": (quasi1, [0.77412669, 0.11566267, -0.00272602]),
    "quasi2": (quasi2, [0.65314970, 0.17889730, -0.00547216]),
    "quasi3": (quasi3, [0.56528428, 0.21523558, 0.00212228]),
}


def recursive_filter(name, rows):
    """Up to a constant factor, which the caller divides out."""
    generator, undone = SCHEMES[name]
    undone = undone or np.trim_zeros(generator(np.arange(7.0)).round(15))
    for pole in np.roots([*undone[:0:-1], *undone]).real:
        if abs(pole) < 1:
            for _ in range(2):
                rows = signal.lfilter([1], [1, -pole], rows, axis=0)[::-1]
    return rows


def exact_matrix(name, axis):
    """Enlarging filters the source, then samples it; shrinking weighs the source, then filters the result."""
    stretch = max(axis.step, 1)
    pad = int((MARGIN + 8) * stretch)
    extended = np.pad(np.eye(axis.source_size), ((pad, pad), (0, 0)), axis.boundary)
    beyond = MARGIN if stretch > 1 else 0
    positions = axis.origin + np.arange(-beyond, axis.size + beyond) * axis.step
    t = (np.arange(-pad, axis.source_size + pad) - positions[:, None]) / stretch
    generator, near = SCHEMES[name][0], np.abs(t) < 7
    sampling = np.zeros(t.shape)
    sampling[near] = (generator(t[near] - 1e-10) + generator(t[near] + 1e-10)) / 2
    if beyond:
        matrix = recursive_filter(name, sampling @ extended)[beyond:-beyond]
    else:
        matrix = sampling @ recursive_filter(name, extended)
    return matrix / matrix.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_results_equal_the_recursive_filter(name, boundary):
    image = np.random.default_rng(4).choice(np.array([0, 255], np.uint8), (45, 72))
    for width, height in [(48, 30), (144, 135), (31, 59)]:
        down = exact_matrix(name, Axis.between(45, height, boundary))
        exact = down @ image @ exact_matrix(name, Axis.between(72, width, boundary)).T
        scaled = resize(image, (width, height), kernel=name, boundary=boundary)
        assert np.abs(scaled - exact.clip(0, 255)).max() <= 1
    floats = resize(image.astype(np.float32), (width, height), kernel=name, boundary=boundary)
    np.testing.assert_allclose(floats, exact, atol=1e-3)


@pytest.mark.parametrize("degree", [2, 3, 5])
@pytest.mark.parametrize(("boundary", "mode"), [("symmetric", "reflect"), ("reflect", "mirror")])
def test_b_splines_agree_with_scipy(degree, boundary, mode):
    image = np.random.default_rng(5).random((24, 30), np.float32)
    y, x = np.meshgrid(Axis.between(24, 61).positions, Axis.between(30, 45).positions, indexing="ij")
    expected = ndimage.map_coordinates(image, [y, x], order=degree, mode=mode, output=np.float64)
    scaled = resize(image, (45, 61), kernel=f"bspline{degree}", boundary=boundary)
    np.testing.assert_allclose(scaled, expected, atol=3e-6)
