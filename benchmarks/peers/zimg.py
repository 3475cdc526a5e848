"""zimg through its C interface, from the system's libzimg2."""

from __future__ import annotations

import ctypes
import ctypes.util
import weakref
from collections.abc import Callable, Sequence
from ctypes import byref, c_char, c_double, c_int, c_size_t, c_ssize_t, c_uint, c_void_p
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.peers import Case
from framescale.engine import Color, pixel_format
from framescale.engine.arguments import Planes
from framescale.engine.frame_format import UNKNOWN
from framescale.engine.loops.memory import aligned

BEST, AVX2 = 2, 1009  # ZIMG_CPU_AUTO_64B and ZIMG_CPU_X86_AVX2
_API = 0x0204
_WHITE_NITS = 203
_FILTERS = {"bilinear": (1, 0, 0), "bicubic": (2, 0, 0.5), "lanczos3": (5, 3, 0)}
# The numbers of ITU-T H.273.
_TAGS = {
    "matrix": {"gbr": 0, "bt709": 1, "fcc": 4, "smpte170m": 6, "smpte240m": 7, "ycgco": 8, "bt2020nc": 9},
    "primaries": {
        "bt709": 1,
        "bt470m": 4,
        "bt470bg": 5,
        "smpte170m": 6,
        "bt2020": 9,
        "smpte431": 11,
        "smpte432": 12,
    },
    "transfer": {
        "bt709": 1,
        "bt470m": 4,
        "bt470bg": 5,
        "linear": 8,
        "iec61966-2-1": 13,
        "smpte2084": 16,
        "arib-std-b67": 18,
    },
}
_SITINGS = ("left", "center", "topleft", "top", "bottomleft", "bottom")


class _Format(ctypes.Structure):
    _fields_ = (
        *(
            (name, c_uint)
            for name in ("version", "width", "height", "pixel_type", "across", "down", "family")
        ),
        *((name, c_int) for name in ("matrix", "transfer", "primaries", "depth", "range", "field", "siting")),
        ("region", c_double * 4),
        ("alpha", c_int),
    )


class _Parameters(ctypes.Structure):
    _fields_ = (
        ("version", c_uint),
        ("filter", c_int),
        ("a", c_double),
        ("b", c_double),
        ("chroma_filter", c_int),
        ("chroma_a", c_double),
        ("chroma_b", c_double),
        ("dither", c_int),
        ("cpu", c_int),
        ("peak_luminance", c_double),
        ("approximate_gamma", c_char),
    )


class _Plane(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("stride", c_ssize_t), ("mask", c_uint))


class _Buffer(ctypes.Structure):
    _fields_ = (("version", c_uint), ("planes", _Plane * 4))


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(ctypes.util.find_library("zimg") or "libzimg.so.2")
    library.zimg_filter_graph_build.restype = c_void_p
    return library


def version() -> str:
    """Raises OSError where zimg is not installed."""
    parts = [c_uint() for _ in range(3)]
    _library().zimg_get_version_info(*map(byref, parts))
    return ".".join(str(part.value) for part in parts)


def padded(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A plane whose rows start on cache lines, as decoders make them and zimg requires."""
    row = int(np.prod(shape[1:])) * dtype.itemsize
    stride = -(-row // 64) * 64
    return aligned(shape[0] * stride).reshape(-1, stride)[:, :row].view(dtype).reshape(shape)


def prepare(
    case: Case, planes: Planes, cpu: int = BEST, siting: str = "left", colors: Sequence[Color] = ()
) -> Callable[[], Planes]:
    """`colors` are the input's and the output's. RGB is planar, in that order, as zimg packs nothing."""
    zimg, pixels = _library(), pixel_format(case.pix_fmt)
    target = pixel_format({"rgb24": "gbrp"}.get(case.out_pix_fmt or "", case.out_pix_fmt or case.pix_fmt))
    formats = [_Format(), _Format()]
    for each, size, layout, color in zip(
        formats, (case.source, case.size), (pixels, target), colors or [Color("tv", "bt709")] * 2, strict=True
    ):
        zimg.zimg_image_format_default(byref(each), _API)
        each.width, each.height = size
        each.pixel_type, each.depth = int(layout.depth > 8), layout.depth
        each.across, each.down = (factor.bit_length() - 1 for factor in layout.subsampling)
        each.family, each.siting = ("gray", "rgb", "yuv").index(layout.family), _SITINGS.index(siting)
        color = replace(color, range="pc", matrix="gbr") if layout.family == "rgb" else color
        each.range = int(color.range == "pc")
        for tag, numbers in _TAGS.items():
            setattr(each, tag, {UNKNOWN: 2, **numbers}[getattr(color, tag)])
    how = _Parameters()
    zimg.zimg_graph_builder_params_default(byref(how), _API)
    how.filter, how.a, how.b = how.chroma_filter, how.chroma_a, how.chroma_b = _FILTERS[case.kernel]
    how.cpu, how.peak_luminance = cpu, _WHITE_NITS
    graph = c_void_p(zimg.zimg_filter_graph_build(*map(byref, formats), byref(how)))
    if not graph:
        raise ValueError(f"zimg cannot scale {case} in {case.pix_fmt}")
    room = c_size_t()
    zimg.zimg_filter_graph_get_tmp_size(graph, byref(room))
    scratch = aligned(room.value)
    inputs = tuple(padded(plane.shape, plane.dtype) for plane in planes)
    for copy, plane in zip(inputs, planes, strict=True):
        copy[...] = plane
    outputs = tuple(padded(shape, target.dtype) for shape in target.plane_shapes(case.size))
    buffers = [
        byref(_Buffer(_API, tuple(_Plane(plane.ctypes.data, plane.strides[0], -1) for plane in frame)))
        for frame in (inputs, outputs)
    ]
    arguments = (graph, *buffers, c_void_p(scratch.ctypes.data), None, None, None, None)

    def scale(_kept: object = (inputs, scratch)) -> Planes:
        if zimg.zimg_filter_graph_process(*arguments):
            raise RuntimeError(f"zimg failed on {case}")
        return outputs

    weakref.finalize(scale, zimg.zimg_filter_graph_free, graph)
    return scale
