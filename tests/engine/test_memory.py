"""The engine stays inside its planes, whatever their strides, and refuses those it cannot use."""

import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from framescale.engine import Scaler, TooManyTaps, resize
from tests.engine.frames import noise

SOURCE, SIZE = (200, 40), (134, 26)


def run_guarded(pix_fmt, cases):
    command = [sys.executable, "-m", "tests.engine.guarded", pix_fmt, str(cases)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("pix_fmt", "cases"),
    [
        ("yuv420p", 40),
        ("yuv420p10le", 40),
        ("nv12", 40),
        ("rgb24", 40),
        ("rgba", 4),
        ("grayf32le", 4),
        ("p010le", 4),
        ("every loop", 1),
    ],
)
def test_guard_pages(pix_fmt, cases):
    run = run_guarded(pix_fmt, cases)
    assert run.returncode == 0, run.stdout[-300:] + run.stderr


def test_the_guard_pages_catch_one_byte_too_many():
    assert -run_guarded("gray", 0).returncode in (signal.SIGSEGV, signal.SIGBUS)


def upside_down(plane):
    return plane[::-1].copy()[::-1]


def mirrored(plane):
    return plane[:, ::-1].copy()[:, ::-1]


def spaced(plane):
    return plane.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3]


def unaligned(plane):
    copy = np.zeros(plane.nbytes + 1, np.uint8)[1:].view(plane.dtype).reshape(plane.shape)
    copy[...] = plane
    return copy


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv420p10le", "rgb24"])
@pytest.mark.parametrize("lay_out", [upside_down, mirrored, spaced, unaligned, np.asfortranarray])
def test_any_strides_and_read_only_input(pix_fmt, lay_out):
    planes = noise(np.random.default_rng(0), SOURCE, pix_fmt)
    scaler = Scaler(SOURCE, SIZE, pix_fmt)
    inputs, outputs = [lay_out(each) for each in planes], [lay_out(each) for each in scaler.allocate()]
    for plane in inputs:
        plane.flags.writeable = False
    scaler.scale(inputs, out=outputs)
    assert all(map(np.array_equal, outputs, scaler.scale(planes)))


def test_scaling_into_out_allocates_no_array():
    scaler = Scaler((1280, 720), (640, 360))
    planes, out = noise(np.random.default_rng(0), (1280, 720), "yuv420p"), scaler.allocate()
    scaler.scale(planes, out=out)
    tracemalloc.start()
    try:
        scaler.scale(planes, out=out)
        with_out = tracemalloc.get_traced_memory()[1]
        scaler.scale(planes)
        without = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert with_out < 8000 < 640 * 360 < without


def plane(width, height, dtype=np.uint8):
    return np.full((height, width), 7, dtype)


def test_wrong_planes_are_refused_before_anything_is_written():
    scaler = Scaler((8, 4), (4, 2))
    y, u, v = plane(8, 4), plane(4, 2), plane(4, 2)
    out = tuple(np.zeros_like(each) for each in scaler.allocate())
    for planes, outputs, error, message in [
        ((y, u), out, ValueError, "yuv420p has 3 plane"),
        (
            (y, u, plane(4, 3)),
            out,
            ValueError,
            r"Plane 2 of the input has shape \(3, 4\); it must be \(2, 4\)",
        ),
        ((y, u, plane(4, 2, np.uint16)), out, TypeError, "holds uint16; yuv420p needs uint8"),
        ((y, u, v.tolist()), out, TypeError, "must be a NumPy array, not list"),
        (None, out, TypeError, "tuple of NumPy arrays"),
        ((y, u, v), (*out[:2], plane(3, 1)), ValueError, "Plane 2 of the output has shape"),
        ((y, u, v), (*out[:2], y[:1, :2]), ValueError, "overlaps the input"),
        ((y, u, v), (*out[:2], out[1]), ValueError, "overlaps the input or another plane"),
        ((y, u, v), (*out[:2], np.broadcast_to(plane(2, 1), (1, 2))), ValueError, "read-only"),
        (
            (y, u, v),
            (np.ndarray((2, 4), np.uint8, bytearray(9), strides=(1, 1)), *out[1:]),
            ValueError,
            "one another",
        ),
    ]:
        with pytest.raises(error, match=message):
            scaler.scale(planes, out=outputs)
        assert not any(each.any() for each in out)


def test_out_may_lie_beside_the_input_in_one_array():
    sheet = np.zeros((40, 400), np.uint8)
    sheet[:, :200] = 9
    resize(sheet[:, :200], (100, 20), out=sheet[:20, 200:300])
    assert (sheet[:20, :300] == 9).all() and not sheet[20:, 200:].any() and not sheet[:, 300:].any()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"dst_size": (0, 4)}, ValueError, "16384"),
        ({"src_size": (16385, 4)}, ValueError, "16384"),
        ({"dst_size": (4.5, 4)}, TypeError, "width, height"),
        ({"pix_fmt": "yuv240p"}, ValueError, "did you mean"),
        ({"out_pix_fmt": "rgb24", "matrix": "ictcp"}, ValueError, "ictcp cannot be converted"),
        ({"kernel": "lancsoz3"}, ValueError, "lanczos3"),
        ({"threads": -1}, ValueError, "threads is -1"),
        ({"boundary": "wrap"}, ValueError, "symmetric"),
        ({"grid": "middle"}, ValueError, "top-left"),
        ({"siting": "middle"}, ValueError, "topleft"),
        ({"crop": (90, 0, 20, 10)}, ValueError, "inside the 100x50 picture"),
        ({"crop": (0, 0, float("nan"), 10)}, ValueError, "must have an area"),
        ({"backend": "mmx"}, ValueError, "portable"),
        ({"max_taps": 20}, TooManyTaps, "limit is 20"),
    ],
)
def test_wrong_arguments_name_the_way_out(arguments, error, message):
    with pytest.raises(error, match=message):
        Scaler(**{"src_size": (100, 50), "dst_size": (10, 5), **arguments})


@pytest.mark.parametrize("pix_fmt", ["gray10le", "gray16le"])
def test_an_output_too_large_for_the_cache_is_the_same_at_any_alignment(pix_fmt):
    planes = noise(np.random.default_rng(0), (2051, 1100), pix_fmt)
    (expected,) = Scaler((2051, 1100), (4102, 2200), pix_fmt, backend="portable").scale(planes)
    scaler = Scaler((2051, 1100), (4102, 2200), pix_fmt, threads=2)
    assert np.array_equal(scaler.scale(planes)[0], expected)  # its rows start at every alignment
