"""The figures that the papers publish."""

import numpy as np
import pytest

from framescale.engine.analysis import dc_error, error_kernel, frequency_response
from framescale.engine.kernels import get_kernel


@pytest.mark.parametrize(
    ("name", "slope", "total_error"),
    [
        ("bilinear", 1.621, 0.119277),
        ("bicubic", 2.321, 0.078894),
        ("quintic", 2.419, 0.075913),
        ("septic", 2.538, 0.072559),
    ],
)
def test_meijering_tables_iv_and_v(name, slope, total_error):
    before, after = frequency_response(name, [-0.5 - 1e-5, -0.5 + 1e-5])
    assert (after - before) / 2e-5 == pytest.approx(slope, abs=5e-4)
    nodes, shares = np.polynomial.legendre.leggauss(40)
    assert error_kernel(name, nodes / 2) @ shares / 2 == pytest.approx(total_error, abs=1e-5)


@pytest.mark.parametrize("a", [0.0, 0.004, -0.009])
def test_meijering_tables_i_to_iii(a):
    """Pieces in powers of |t|, the highest first."""
    pieces = {
        (f"bicubic:a={a - 1}", 0): [a + 1, -(a + 2), 0, 1],
        (f"bicubic:a={a - 1}", 1): np.multiply(a - 1, [1, -5, 8, -4]),
        (f"quintic:a={a}", 0): [10 * a - 21 / 16, -18 * a + 45 / 16, 0, 8 * a - 5 / 2, 0, 1],
        (f"quintic:a={a}", 1): np.multiply(a, [11, -88, 270, -392, 265, -66])
        + np.array([-5 / 16, 45 / 16, -10, 35 / 2, -15, 5]),
        (f"quintic:a={a}", 2): np.multiply(a, [1, -14, 78, -216, 297, -162]),
        (f"septic:a={a}", 0): np.multiply(a, [245, -621, 0, 760, 0, -384, 0, 0])
        + np.array([821 / 1734, -1148 / 867, 0, 1960 / 867, 0, -1393 / 578, 0, 1]),
        (f"septic:a={a}", 1): np.multiply(a, [301, -3309, 14952, -35640, 47880, -36000, 14168, -2352])
        + np.divide(
            [1687, -2492, 32683, -128695, 127575, -13006, 120407, -2233],
            [6936, 867, 2312, 3468, 2312, 289, 6936, 1156],
        ),
        (f"septic:a={a}", 3): np.multiply(a, [1, -27, 312, -2000, 7680, -17664, 22528, -12288]),
    }
    for (name, piece), coefficients in pieces.items():
        t = piece + np.linspace(0, 1, 9)
        np.testing.assert_allclose(
            get_kernel(name)(-t), np.polyval(coefficients, t), atol=1e-10, err_msg=name
        )


@pytest.mark.parametrize(
    ("name", "poles"),
    [
        ("bspline2", [8**0.5 - 3]),
        ("bspline3", [3**0.5 - 2]),
        ("bspline5", [-0.43057535, -0.04309629]),
        ("bspline7", [-0.53528043, -0.12255462, -0.00914869]),
        ("bspline9", [-0.60799739, -0.20175052, -0.04322261, -0.00212131]),
        ("bspline11", [-0.66126607, -0.27218035, -0.08975960, -0.01666963, -0.00051056]),
        ("omoms3", [-0.34413115]),
        ("omoms5", [-0.47581271, -0.07092572]),
        ("omoms7", [-0.56853762, -0.15570077, -0.01976843]),
    ],
)
def test_getreuer_table_1(name, poles):
    assert get_kernel(name).poles == pytest.approx(poles, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "chi", "eta", "difference", "digits"),
    [
        ("lanczos2", 0.414, 0.61, 0.0104, 4),
        ("lanczos3", 0.284, 0.64, 0.0052, 4),
        ("lanczos4", 0.212, 0.65, 0.0047, 4),
        ("lanczos5", 0.170, 0.65, 0.0040, 4),
        ("blackman-harris", 0.411, 0.23, 0.0096, 4),
        ("bspline3", 0.310, 0, 0.0067, 4),
        ("mitchell", 0.550, 0.32, 0.111, 3),
    ],
)
def test_said_table_1(name, chi, eta, difference, digits):
    t = np.linspace(0, 10, 10001)
    x = np.pi * chi * t / (2 - eta)
    formula = np.sinc(t) * np.cosh(np.sqrt(2 * eta) * x) * np.exp(-(x**2))
    for text in (f"said:like={name}", f"said:chi={chi},eta={eta}"):
        np.testing.assert_allclose(get_kernel(text)(t), formula, atol=1e-12)
    differences = np.abs(formula - get_kernel(name)(t))
    assert round(differences.max(), digits) == difference
    assert (differences.argmax() == 0) == (name == "mitchell")


def test_said_dc_errors():
    assert dc_error("bilinear", [1, 0.7]) == pytest.approx([0, 0.12], abs=1e-9)
    ratios = np.linspace(0.3, 0.95, 27)
    assert dc_error("said:like=bspline3", ratios).max() < dc_error("bspline3", ratios).max() / 100


@pytest.mark.parametrize(
    ("name", "responses", "peak", "beyond"),
    [
        ("quasi1", [0.9931, 0.8575, 0.5964], 1.0019, 0.0874),
        ("quasi2", [1.0022, 0.9214, 0.5613], 1.0023, 0.0205),
        ("quasi3", [1.0014, 0.9464, 0.5018], 1.0022, 0.0141),
    ],
)
def test_sacht_nehab_responses(name, responses, peak, beyond):
    assert frequency_response(name, [0.25, 0.4, 0.5]) == pytest.approx(responses, abs=6e-5)
    highest = frequency_response(name, np.linspace(0, 0.5, 501)).max()
    leaked = np.abs(frequency_response(name, np.linspace(0.75, 4, 1301))).max()
    assert (highest, leaked) == pytest.approx((peak, beyond), abs=6e-5)
    assert highest <= 1.0025
    assert (leaked <= 0.025) == (name != "quasi1")
