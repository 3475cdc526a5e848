import math
import random
import subprocess
import sys

import numpy as np
import pytest

from framescale.engine import Scaler, TooManyTaps, resize
from framescale.engine.axis import Axis
from framescale.engine.kernels import Kernel, get_kernel, kernel_names
from tests.engine.kernels.matrices import matrix_of


@pytest.mark.parametrize(
    ("text", "same"),
    [
        (" Lanczos3 ", "lanczos:n=3"),
        ("lanczos", "lanczos3"),
        ("mitchell: c = 1/2 , b=0", "bicubic"),
        ("quintic:a=3/64", "quintic"),
        ("septic:a=-71/83232", "septic"),
        ("said", "said:like=lanczos3"),
        ("optimal", "optimal:player=bicubic"),
    ],
)
def test_spellings_of_one_kernel(text, same):
    axis = Axis.between(30, 17)
    np.testing.assert_allclose(matrix_of(text, axis), matrix_of(same, axis), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("lancos3", "did you mean lanczos3"),
        ("bicubc", "did you mean bicubic"),
        ("neighbour", "did you mean nearest"),
        ("lanczos8", "did you mean lanczos:n=8"),
        ("", "framescale kernels list"),
        ("lanczos3:n=4", "takes no parameters"),
        ("bicubic:b=1", "is written bicubic:a="),
        ("bicubic:-0.75", "is written bicubic:a="),
        ("bicubic:", "is written bicubic:a="),
        ("bicubic:a=-1,a=0", "a twice"),
        ("bicubic:a=nan", "from -2 to 0"),
        ("bicubic:a=-inf", "from -2 to 0"),
        ("bicubic:a=1/0", "from -2 to 0"),
        ("bicubic:a=1/inf", "from -2 to 0"),
        ("bicubic:a=soft", "from -2 to 0"),
        ("lanczos:n=1e9", "from 1 to 32"),
        ("said:chi=0,eta=0.5", "from 0.02 to 10"),
        ("said:chi=1e-9", "from 0.02 to 10"),
        ("said:chi=0.3,eta=2", "from 0 to below 2"),
        ("said:chi=0.3,eta=1.9999", "vanishes"),
        ("said:like=sinc", "one of lanczos2, "),
        ("said:like=lanczos3,chi=0.3", "not both"),
        ("optimal:player=optimal", "one of bilinear, bicubic"),
        ("x" * 10000, "at most 200"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_say_what_would_work(text, advice):
    with pytest.raises(ValueError, match=advice):
        get_kernel(text)


def test_any_text_gives_a_working_kernel_or_one_line():
    rng = random.Random(0)
    keys = ["a", "b", "c", "n", "radius", "beta", "chi", "eta", "like", "player", "tilt", "p", "", "\n"]
    numbers = ["0", "-0", "1", "2", "1e-300", "1e999", "0.02", "1.99", "1/3"]
    values = [*numbers, "/", "bicubic", "٣", "\0", ",", "=", "1\n/2"]
    accepted = 0
    for _ in range(6000):
        settings = ",".join(f"{rng.choice(keys)}={rng.choice(values)}" for _ in range(rng.choice([1, 1, 2])))
        try:
            kernel = get_kernel(f"{rng.choice(kernel_names())}:{settings}")
        except ValueError as error:
            assert str(error).isprintable()
        else:
            accepted += 1
            assert kernel.name.isprintable()
            assert np.isfinite(kernel.taps(Axis.between(9, 14), 1e-4)[1]).all()
    assert accepted > 10


def test_too_many_taps_are_refused_before_they_are_built():
    with pytest.raises(TooManyTaps, match="limit is 256"):
        Scaler((16384, 16384), (8192, 8192), kernel="sinc", max_taps=256)


@pytest.mark.parametrize(
    "function",
    [lambda t: 1 - t, lambda t: 7 - 7 * math.fabs(t), lambda t: 1 - t if t < 1 else 0, np.poly1d([-1, 1])],
)
def test_your_own_function_works_like_a_named_kernel(function):
    image = np.random.default_rng(0).random((20, 30), np.float32)
    ours = resize(image, (13, 41), kernel=Kernel(function, 1))
    np.testing.assert_allclose(ours, resize(image, (13, 41), kernel="bilinear"), atol=1e-6)


@pytest.mark.parametrize(
    ("function", "radius", "error", "advice"),
    [
        (np.sinc, 0, ValueError, "from 0.5 to 256"),
        (np.sinc, math.nan, ValueError, "from 0.5 to 256"),
        (np.sinc, math.inf, ValueError, "from 0.5 to 256"),
        (np.sinc, "3", TypeError, "number of samples"),
        ("sinc", 3, TypeError, "needs a function"),
        (lambda t: 0 * t, 2, ValueError, "positive sum"),
        (lambda t: np.where(t == 0, np.nan, 1), 2, ValueError, "not finite at a distance of 0"),
    ],
)
def test_unusable_functions_are_refused(function, radius, error, advice):
    with pytest.raises(error, match=advice):
        Kernel(function, radius).taps(Axis.between(10, 30), 0)


def test_kernels_need_only_numpy():
    code = (
        "import sys; import framescale.engine.warping; from framescale.engine import kernels, axis\n"
        "for name in kernels.kernel_names(): kernels.get_kernel(name).taps(axis.Axis.between(9, 5), 1e-4)\n"
        "print(*{'scipy', 'numba', 'matplotlib', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
