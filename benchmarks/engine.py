"""The engine against zimg, libswscale, libyuv, fast_image_resize and OpenCV, one frame at a time.

Each scaler is set up once and then scales frames of noise, in 15 rounds of short bursts. A ratio is the
median over the rounds. It needs Debian's libzimg2 and libyuv0, and redraws the README's chart.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numba
import numpy as np

from benchmarks.chart import draw_chart
from benchmarks.peers import Case, fast_image_resize, libyuv, opencv, plain, swscale, zimg
from benchmarks.timing import cpu_name, in_turn
from framescale.engine import Scaler, available_backends, pixel_format
from framescale.engine.arguments import Planes

Prepare = Callable[[Case, Planes], Callable[[], object]]
Times = dict[Case, dict[str, float]]

HD, FULL_HD, UHD = (1280, 720), (1920, 1080), (3840, 2160)
KERNELS = ("bicubic", "lanczos3")
SIZES = (
    (FULL_HD, HD),
    (UHD, FULL_HD),
    (FULL_HD, (640, 360)),
    (HD, FULL_HD),
    (FULL_HD, UHD),
    ((1080, 1920), (720, 1280)),
    (FULL_HD, (854, 480)),
)
CASES = [Case(*sizes, kernel=kernel) for kernel in KERNELS for sizes in SIZES]


@cache
def frame(size: tuple[int, int], pix_fmt: str) -> Planes:
    """Noise: no scaler here takes a time that depends on the picture."""
    pixels, rng = pixel_format(pix_fmt), np.random.default_rng(0)
    planes = tuple(zimg.padded(shape, pixels.dtype) for shape in pixels.plane_shapes(size))
    for plane in planes:
        plane[...] = rng.integers(0, pixels.peak + 1, plane.shape, pixels.dtype)
    return planes


def ours(case: Case, planes: Planes, threads: int = 1, **options: Any) -> Callable[[], object]:
    scaler = Scaler(
        case.source, case.size, case.pix_fmt, case.kernel, threads, out_pix_fmt=case.out_pix_fmt, **options
    )
    out = tuple(zimg.padded(plane.shape, plane.dtype) for plane in scaler.allocate())
    return partial(scaler.scale, planes, out)


def two_at_once(case: Case, planes: Planes) -> Callable[[], object]:
    """A whole frame on each of two threads: the time of one frame, where two cores are really there."""
    here, there, pool = ours(case, planes), ours(case, planes), ThreadPoolExecutor(1)
    return lambda: (other := pool.submit(there), here(), other.result())


def race(title: str, cases: Sequence[Case], rivals: Mapping[str, Prepare], rounds: int) -> Times:
    """Print each rival's milliseconds, and how many times as long as the first it takes."""
    first, *others = rivals
    print(f"\n{title:40}{first:>12}" + "".join(f"{name:>20}" for name in others))
    times = {}
    for case in cases:
        planes = frame(case.source, case.pix_fmt)
        took = times[case] = in_turn({name: each(case, planes) for name, each in rivals.items()}, rounds)
        cells = "".join(f"{took[name] * 1e3:12.2f} {took[name] / took[first]:6.2f}x" for name in others)
        print(f"{case!s:40}{took[first] * 1e3:12.2f}{cells}", flush=True)
    for label, summary in (("geometric mean", geometric_mean), ("least", min)):
        ratios = (summary(took[name] / took[first] for took in times.values()) for name in others)
        print(f"{label:52}" + "".join(f"{ratio:19.2f}x" for ratio in ratios))
    return times


def _races() -> dict[str, tuple[str, list[Case], dict[str, Prepare]]]:
    def in_format(pix_fmt: str) -> list[Case]:
        return [replace(case, pix_fmt=pix_fmt) for case in CASES]

    def plan(case: Case, planes: Planes) -> Callable[[], object]:
        return partial(Scaler, case.source, case.size, case.pix_fmt, case.kernel)

    def changed(pix_fmt: str, out_pix_fmt: str | None = None, **options: Any) -> Prepare:
        return lambda case, _: ours(
            replace(case, pix_fmt=pix_fmt, out_pix_fmt=out_pix_fmt), frame(case.source, pix_fmt), **options
        )

    to_sdr = {"matrix": "bt2020nc", "out_matrix": "bt709", "out_primaries": "bt709", "out_transfer": "bt709"}
    exact: dict[str, Prepare] = {"framescale": ours, "zimg": zimg.prepare}
    common: dict[str, Prepare] = {"framescale": ours, "libswscale": swscale.prepare}
    races = {
        "yuv420p": ("yuv420p", CASES, {**exact, **common, "OpenCV": opencv.prepare}),
        "10-bit": ("yuv420p10le", in_format("yuv420p10le"), exact),
        "16-bit": ("yuv420p16le", in_format("yuv420p16le"), exact),
        "nv12": ("nv12", in_format("nv12"), common),
        "rgb24": ("rgb24", in_format("rgb24"), {**common, "fast_image_resize": fast_image_resize.prepare}),
        "to-rgb": (
            "yuv420p to rgb24",
            [replace(case, out_pix_fmt="rgb24") for case in CASES],
            {**exact, "libswscale, exact": partial(swscale.prepare, flags=swscale.EXACT), **common},
        ),
        "costs": (
            "against plain yuv420p",
            [Case(FULL_HD, HD)],
            {
                "yuv420p": ours,
                "anti-ringing": changed("yuv420p", anti_ringing=True),
                "yuva420p": changed("yuva420p"),
                "rgba": changed("rgba"),
                "linear light": changed("yuv420p", linear_light=True),
                "from gbrp": changed("gbrp", "yuv420p"),
                "from HDR10": changed("yuv420p10le", "yuv420p", transfer="smpte2084", **to_sdr),
            },
        ),
        "box": (
            "gray at 2:1",
            [Case(UHD, FULL_HD, "gray", "area"), Case(FULL_HD, (960, 540), "gray", "area")],
            {"framescale": ours, "libyuv": libyuv.prepare},
        ),
        "thumbnail": ("a large reduction", [Case(UHD, (320, 180), kernel=each) for each in KERNELS], exact),
        "portable": (
            "the portable back end",
            CASES,
            {"portable": partial(ours, backend="portable"), "plain loops": plain.prepare},
        ),
        "threads": (
            "threads",
            [case for case in CASES if UHD in (case.source, case.size)],
            {"two": partial(ours, threads=2), "one": ours, "two frames at once": two_at_once},
        ),
        "plan": (
            "building a scaler",
            [case for case in CASES if case.source == FULL_HD],
            {"one frame": ours, "building": plan},
        ),
    }
    if "avx2" in available_backends()[1:]:
        held = {"framescale": partial(ours, backend="avx2"), "zimg": partial(zimg.prepare, cpu=zimg.AVX2)}
        races["avx2"] = ("yuv420p, both held to AVX2", CASES, dict(held))
    return races


def main() -> None:
    races = _races()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=races, default=races, help="the tables to measure")
    parser.add_argument("--rounds", type=int, default=15, help="turns that each scaler gets (default 15)")
    parser.add_argument("--chart", type=Path, default=Path("docs/images/speed.png"), help="where to draw")
    arguments = parser.parse_args()
    machine = f"{cpu_name()}, {Scaler(HD, HD).backend}"
    print(
        f"{machine}; Numba {numba.__version__}, zimg {zimg.version()}, libswscale {swscale.version()}, "
        f"OpenCV {opencv.version()}, fast_image_resize {fast_image_resize.version()}\n"
        "Median milliseconds a frame, on one thread unless stated."
    )
    for name in arguments.only:
        times = race(*races[name], arguments.rounds)
        if name == "yuv420p":
            draw_chart(
                {c: took for c, took in times.items() if c.kernel == "lanczos3"}, machine, arguments.chart
            )


if __name__ == "__main__":
    main()
