"""libswscale through PyAV, with one context kept for all frames.

It runs at its default precision unless told otherwise, and makes a new output frame each time.
"""

from __future__ import annotations

from collections.abc import Callable

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from benchmarks.peers import Case
from framescale.engine.arguments import Planes

_KERNELS = {"bicubic": 0x4, "lanczos3": 0x200}
EXACT = 0x2000 | 0x40000
"""`full_chroma_int+accurate_rnd`. Without them, each two pixels of RGB output share their chroma."""


def version() -> str:
    return ".".join(map(str, av.library_versions["libswscale"]))


def prepare(case: Case, planes: Planes, flags: int = 0) -> Callable[[], object]:
    frame = av.VideoFrame(*case.source, case.pix_fmt)
    for target, plane in zip(frame.planes, planes, strict=True):
        rows = np.ascontiguousarray(plane).reshape(len(plane), -1).view(np.uint8)
        np.frombuffer(target, np.uint8).reshape(len(rows), -1)[:, : rows.shape[1]] = rows
    reformatter = VideoReformatter()
    flags |= _KERNELS[case.kernel]
    return lambda: reformatter.reformat(frame, *case.size, case.out_pix_fmt, interpolation=flags, threads=1)
