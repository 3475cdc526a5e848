"""libswscale through PyAV, with one context kept for all frames."""

from __future__ import annotations

from collections.abc import Callable

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from benchmarks.peers import Case
from framescale.engine.arguments import Planes

_KERNELS = {"bicubic": "BICUBIC", "lanczos3": "LANCZOS"}


def version() -> str:
    return ".".join(map(str, av.library_versions["libswscale"]))


def prepare(case: Case, planes: Planes) -> Callable[[], object]:
    frame = av.VideoFrame(*case.source, case.pix_fmt)
    for target, plane in zip(frame.planes, planes, strict=True):
        rows = np.ascontiguousarray(plane).reshape(len(plane), -1).view(np.uint8)
        np.frombuffer(target, np.uint8).reshape(len(rows), -1)[:, : rows.shape[1]] = rows
    reformatter = VideoReformatter()
    return lambda: reformatter.reformat(frame, *case.size, interpolation=_KERNELS[case.kernel], threads=1)
