"""What `Rotator` promises of the formats and kernels that run in integers."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest

from framescale.engine import Kernel, available_backends, pixel_format
from framescale.engine.backends import BACKENDS
from framescale.engine.kernels import get_kernel
from framescale.engine.loops.affine import Affine
from framescale.engine.loops.compiler import compile_loop
from framescale.engine.loops.library import target_machine
from framescale.engine.warping import Rotator
from framescale.engine.warping.phase_table import phase_table
from tests.engine.frames import noise
from tests.engine.warping import reference
from tests.engine.warping.guarded import random_turn

ROOT = Path(__file__).parents[3]
SIZE = (203, 101)


def same(first, second):
    return all(map(np.array_equal, first, second))


def assert_matches_reference(planes, source, degrees, **options):
    result, *others = (
        Rotator(source, degrees, backend=backend, **options).rotate(planes)
        for backend in available_backends()
    )
    unit = 1 << pixel_format(options["pix_fmt"]).shift
    for plane, expected in zip(result, reference.rotate(planes, source, degrees, **options), strict=True):
        assert np.abs(np.atleast_3d(plane) / unit - expected).max() < 1, (source, degrees, options)
    assert all(same(result, other) for other in others)


@pytest.mark.parametrize(
    ("pix_fmt", "kernel", "chroma_kernel"),
    [
        ("yuv420p", "lanczos3", None),
        ("yuv411p", "lanczos4", "bicubic"),
        ("yuv440p", "lanczos5", "lanczos3"),  # luma in floats
        ("yuv422p10le", "lanczos3", None),
        ("gray12le", "bilinear", None),
        ("nv12", "lanczos3", None),
        ("p010le", "lanczos3", None),
        ("rgb24", "lanczos3", None),
        ("0bgr", "bilinear", None),
    ],
)
def test_within_one_code_value_and_the_same_on_every_back_end(pix_fmt, kernel, chroma_kernel):
    rng = np.random.default_rng(list(pix_fmt.encode()))
    cases = [(SIZE, 10, {"size": SIZE}), *(random_turn(rng) for _ in range(5))]
    for n, (source, degrees, options) in enumerate(cases):
        planes = noise(rng, source, pix_fmt, extreme=n % 2 == 0)
        assert_matches_reference(
            planes, source, degrees, pix_fmt=pix_fmt, kernel=kernel, chroma_kernel=chroma_kernel, **options
        )


def test_positions_do_not_drift_along_the_widest_picture():
    size = (16384, 3)
    planes = noise(np.random.default_rng(0), size, "gray10le", extreme=True)
    assert_matches_reference(planes, size, 180.007, pix_fmt="gray10le", size=size, kernel="lanczos3")


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("kernel", ["bilinear", "bicubic", "lanczos3", "lanczos4"])
def test_no_picture_makes_the_weights_miss_by_half_a_code_value(kernel, depth):
    table = phase_table(get_kernel(kernel), depth)
    rng = np.random.default_rng(0)
    phases = rng.integers(0, len(table.weights), (2, 20000))
    positions = (phases + rng.choice([-0.5, 0.5], phases.shape)) / len(table.weights)
    exact = reference.weights_at(positions, np.arange(table.first - 1, table.first + 9), kernel)
    used = np.pad(table.weights[phases] / -32768, ((0, 0), (0, 0), (1, 1)))
    errors = np.einsum("ny,nx->nyx", *used) - np.einsum("ny,nx->nyx", *exact)
    assert errors.clip(0).sum(axis=(1, 2)).max() * (2**depth - 1) < 0.5


@pytest.mark.parametrize("pix_fmt", ["gray", "gray10le"])
def test_the_greatest_overshoot_is_clipped(pix_fmt):
    pixels, size = pixel_format(pix_fmt), (9, 9)
    signs = np.sign(reference.weights_at(np.array(3.5), np.arange(8), "lanczos4"))
    for sign, expected in ((1, pixels.peak), (-1, 0)):
        image = (np.outer(signs, signs) == sign).astype(pixels.dtype) * pixels.peak
        (moved,) = Rotator((8, 8), 0, pix_fmt=pix_fmt, size=size, kernel="lanczos4").rotate([image])
        assert moved[4, 4] == expected


@pytest.mark.parametrize(
    "kernel",
    [
        get_kernel("nearest"),
        get_kernel("quasi3"),
        Kernel(lambda t: np.cos(t) ** 2, 1.2),  # jumps
        Kernel(lambda t: np.sinc(t) * np.sinc(t / 4) * (1 + t), 4),  # would overflow
    ],
    ids=str,
)
def test_kernels_that_integers_cannot_serve_have_no_table(kernel):
    assert phase_table(kernel, 8) is None


def test_flat_stays_flat():
    rotator = Rotator((64, 64), 10, pix_fmt="gray10le", size=(40, 40))
    for value in range(1024):
        assert (rotator.rotate([np.full((64, 64), value, np.uint16)])[0] == value).all()


def test_right_angles_move_samples_unchanged():
    (image,) = noise(np.random.default_rng(0), SIZE, "gray10le")
    for turns in range(4):
        rotator = Rotator(SIZE, 90 * turns, pix_fmt="gray10le", size=SIZE[:: (-1) ** turns])
        np.testing.assert_array_equal(rotator.rotate([image])[0], np.rot90(image, -turns))


def test_samples_too_large_for_their_depth_are_white():
    (turned,) = Rotator((32, 32), 10, pix_fmt="gray10le").rotate([np.full((32, 32), 1024, np.uint16)])
    assert turned[16, 16] == 1023


@pytest.mark.parametrize("view", [np.s_[::-1], np.s_[:, ::-1], np.s_[::-1, :, ::-1]])
def test_planes_may_have_any_strides(view):
    rotator = Rotator(SIZE, 10, pix_fmt="rgb24")
    image = noise(np.random.default_rng(0), SIZE, "rgb24")[0][view]
    out = rotator.allocate()[0][view]
    rotator.rotate([image], [out])
    np.testing.assert_array_equal(out, rotator.rotate([image.copy()])[0])


def test_threads_change_nothing():
    size = (1000, 700)
    planes = noise(np.random.default_rng(0), size, "yuv420p")
    expected = Rotator(size, 10).rotate(planes)
    for threads in (0, 1, 3):
        with ThreadPoolExecutor(3) as pool:
            results = pool.map(Rotator(size, 10, threads=threads).rotate, [planes] * 6)
        assert all(same(each, expected) for each in results)


def test_a_rotator_can_be_pickled():
    planes, rotator = noise(np.random.default_rng(0), SIZE, "yuv420p"), Rotator(SIZE, 10)
    assert same(pickle.loads(pickle.dumps(rotator)).rotate(planes), rotator.rotate(planes))


def test_nothing_outside_a_row_or_the_work_memory_is_touched():
    formats = ["yuv420p", "yuv411p", "p010le", "rgb24"]
    command = [sys.executable, "-m", "tests.engine.warping.guarded", "10", *formats]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout[-300:] + result.stderr


def test_a_cached_loop_needs_no_numba():
    code = (
        "import sys; from framescale.engine.warping import Rotator; r = Rotator((64, 64), 10);"
        "r.rotate(r.allocate()); print('numba' in sys.modules)"
    )
    printed = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert printed[1].strip() == "False"


@pytest.mark.parametrize("backend", [BACKENDS[0], BACKENDS[-1]], ids=["avx512", "baseline"])
def test_other_cpus_give_the_same_bits(backend, monkeypatch):
    if backend.features and "avx2" not in available_backends():
        pytest.skip("an AVX-512 CPU runs the AVX2 loop, which this one cannot")
    planes = noise(np.random.default_rng(0), SIZE, "nv12", extreme=True)
    expected = Rotator(SIZE, 10, pix_fmt="nv12").rotate(planes)
    monkeypatch.setattr("framescale.engine.warping.rotator.choose_backend", lambda _: backend)
    assert same(Rotator(SIZE, 10, pix_fmt="nv12").rotate(planes), expected)


@pytest.mark.parametrize("variant", [Affine("u8", 1, 3), Affine("u16", 2, 4), Affine("u8", 3, 1)], ids=str)
def test_it_compiles_for_arm(variant):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    neon = next(backend for backend in BACKENDS if "neon" in backend.features)
    try:
        machine = target_machine(neon, "aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this build of LLVM cannot compile for ARM")
    code = compile_loop(variant, neon, "loop", machine)
    assert (code[:4], code[18]) == (b"\x7fELF", 183)
