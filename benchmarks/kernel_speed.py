"""Every kernel on 1080p -> 720p against libswscale's lanczos, and turning a 1080p frame. One thread each."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from functools import partial

import av
import numpy as np

from benchmarks.peers import Case, swscale
from benchmarks.photographs import print_table
from benchmarks.timing import cpu_name, in_turn
from framescale.engine import Scaler, kernel_names, pixel_format
from framescale.engine.arguments import Planes
from framescale.engine.warping import Rotator

_CASE = Case((1920, 1080), (1280, 720))
_TURNING = ("bilinear", "bicubic", "lanczos3", "bspline3", "quasi3")


def report_scaling(planes: Planes, kernels: Sequence[str]) -> None:
    peer, rows = swscale.prepare(_CASE, planes), []
    for kernel in kernels:
        Scaler(_CASE.source, _CASE.size, kernel=kernel)  # loads the loops
        start = time.perf_counter()
        scaler = Scaler(_CASE.source, _CASE.size, kernel=kernel)
        building = time.perf_counter() - start
        scale = partial(scaler.scale, planes, scaler.allocate())
        ours, theirs = in_turn({kernel: scale, "libswscale": peer}).values()
        luma = scaler.plan.flows[0]
        work = [str(luma.across.taps), "int16" if luma.is_fixed else "float32", f"{building * 1e3:.0f}"]
        rows.append([kernel, *work, f"{ours * 1e3:.2f}", f"{theirs * 1e3:.2f}", f"{theirs / ours:.2f}x"])
    print(f"\nyuv420p, 1080p -> 720p, {scaler.backend}")
    print_table(["kernel", "taps", "sums", "plan ms", "frame ms", "libswscale ms", "speed"], rows)


def report_turning(planes: Planes) -> None:
    frame = av.VideoFrame.from_ndarray(np.concatenate(planes, axis=None).reshape(-1, 1920), "yuv420p")
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add("buffer", "video_size=1920x1080:pix_fmt=yuv420p:time_base=1/30:pixel_aspect=1/1")
    graph.link_nodes(source, graph.add("rotate", "7*PI/180"), graph.add("buffersink")).configure()

    def peer() -> object:
        graph.push(frame)
        return graph.pull()

    rotators = {kernel: Rotator(_CASE.source, 7, kernel=kernel) for kernel in _TURNING}
    rivals = {kernel: partial(each.rotate, planes, each.allocate()) for kernel, each in rotators.items()}
    seconds = in_turn({"FFmpeg's rotate (bilinear)": peer, **rivals}, rounds=5)
    print("\nyuv420p, 1080p, turned by 7 degrees")
    print_table(["kernel", "frame ms"], [[name, f"{each * 1e3:.1f}"] for name, each in seconds.items()])


def main(kernels: Sequence[str] = ()) -> None:
    rng = np.random.default_rng(0)
    shapes = pixel_format("yuv420p").plane_shapes(_CASE.source)
    planes = tuple(rng.integers(0, 256, shape, np.uint8) for shape in shapes)
    print(f"libswscale {swscale.version()}, PyAV {av.__version__}, {cpu_name()}")
    report_scaling(planes, kernels or (*kernel_names(), "optimal:tilt=0.25"))
    report_turning(planes)


if __name__ == "__main__":
    main(sys.argv[1:])
