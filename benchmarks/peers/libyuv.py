"""libyuv's box filter on one plane of bytes, from the system's libyuv0."""

import ctypes
import ctypes.util
from collections.abc import Callable
from ctypes import c_void_p

from benchmarks.peers import Case
from benchmarks.peers.zimg import padded
from framescale.engine.arguments import Planes

_BOX = 3


def prepare(case: Case, planes: Planes) -> Callable[[], Planes]:
    scale_plane = ctypes.CDLL(ctypes.util.find_library("yuv") or "libyuv.so.0").ScalePlane
    (source,), target = planes, padded(case.size[::-1], planes[0].dtype)
    sides = [(c_void_p(each.ctypes.data), each.strides[0], *each.shape[::-1]) for each in (source, target)]

    def scale() -> Planes:
        scale_plane(*sides[0], *sides[1], _BOX)
        return (target,)

    return scale
