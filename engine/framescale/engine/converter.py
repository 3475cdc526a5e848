"""`Converter`: frames of one format into frames of another. Every caller's frames go through it."""

import math
import operator
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine import arguments
from framescale.engine.arguments import Planes, checked_planes, checked_size
from framescale.engine.backends import choose_backend
from framescale.engine.color_matrix import ColorTransform, same_matrix
from framescale.engine.cpus import available_cpus
from framescale.engine.filter_options import Filtering
from framescale.engine.formats import PIXEL_FORMATS, PixelFormat
from framescale.engine.frame_format import UNKNOWN, Color, FrameFormat
from framescale.engine.geometry import SITINGS, Crop, Placement
from framescale.engine.levels import OPAQUE, levels_of
from framescale.engine.loops.memory import aligned
from framescale.engine.orientation import UPRIGHT
from framescale.engine.resampler import Resampler
from framescale.engine.tone_map import ToneMapper

PlanesLike = Sequence[NDArray[Any]] | NDArray[Any]
_Step = Callable[[Planes, Planes], object]


class Converter:
    """Changes size, depth, layout, range, matrix, alpha and orientation, and tone-maps HDR to BT.709.

    The target is upright, and keeps the source's matrix unless it names one. Several threads may call
    `convert` at once. `threads` share one frame, 0 meaning every CPU; `backend` is one of
    `available_backends()`, by default FRAMESCALE_BACKEND or else the fastest.
    """

    def __init__(
        self,
        source: FrameFormat,
        target: FrameFormat,
        filtering: Filtering | None = None,
        placement: Placement | None = None,
        *,
        threads: int = 1,
        backend: str | None = None,
    ) -> None:
        filtering, placement = filtering or Filtering(), placement or Placement()
        self.source, self.target = source, target
        self._shapes = source.pixels.plane_shapes(checked_size(source.size, "source"))
        self._out_shapes = target.pixels.plane_shapes(checked_size(target.size, "output"))
        for each in (source, target):
            arguments.checked_choice(each.siting, SITINGS, "chroma siting")
        if operator.index(threads) < 0:
            raise ValueError(f"threads is {threads}; give a positive number, or 0 for every CPU.")
        self.threads = operator.index(threads) or available_cpus()
        self._backend = choose_backend(backend)
        self.backend = self._backend.name
        self.flattened = threading.Event()
        """Set once a frame has had transparency that the target cannot hold."""
        picture = replace(target, size=checked_size(placement.size or target.size, "picture's"))
        wanted = source.visible if placement.crop is None else placement.crop
        crop = arguments.checked_crop(wanted, source.size)
        self._step = self._picture_step(picture, filtering, crop)
        if placement.tilt:
            self._step = _tilted(self._step, picture, target, filtering, placement.tilt)
        elif picture.size != target.size:
            self._step = _padded(self._step, picture, target, placement.offset)

    def allocate(self) -> Planes:
        """New output planes, to pass as `out`."""
        dtype = self.target.pixels.dtype
        sizes = ((shape, math.prod(shape) * dtype.itemsize) for shape in self._out_shapes)
        return tuple(aligned(size, zeroed=False).view(dtype).reshape(shape) for shape, size in sizes)

    def convert(self, planes: PlanesLike, out: PlanesLike | None = None) -> Planes:
        """Convert one frame, given as its planes in FFmpeg's order, and return the output's planes.

        Planes are HxW, or HxWxC where components are interleaved, with any strides. With `out`, the
        result is written there.
        """
        inputs = checked_planes(planes, self.source.pixels, self._shapes, "input")
        if out is None:
            outputs = self.allocate()
        else:
            outputs = checked_planes(out, self.target.pixels, self._out_shapes, "output")
            arguments.check_writable(outputs, inputs)
        self._step(inputs, outputs)
        return outputs if out is None or isinstance(out, np.ndarray) else tuple(out)

    def _picture_step(self, picture: FrameFormat, filtering: Filtering, crop: Crop) -> _Step:
        """One resampler writes the target's planes if it can. Otherwise colour changes between two."""
        source, orientation = self.source, self.source.orientation
        inherits = picture.color.matrix == UNKNOWN and "gbr" not in (source.matrix, picture.matrix)
        matrices = source.matrix, source.matrix if inherits else picture.matrix
        tone_maps = source.is_hdr and not picture.is_hdr
        flattens = filtering.flatten_alpha and source.pixels.has_alpha and not picture.pixels.has_alpha
        (across, down), (width, height) = picture.pixels.subsampling, picture.size
        siting = orientation.stored_siting(picture.siting)

        def resampler(pixels: PixelFormat, siting: str) -> _Step:
            stored = replace(picture, size=orientation.sides(picture.size), pixels=pixels, siting=siting)
            first = Resampler(source, stored, filtering, crop, self._backend, self.threads)
            self.plan = first.plan
            if orientation == UPRIGHT:
                return first.run
            return lambda planes, out: first.run(planes, tuple(map(orientation.stored, out)))

        if siting and not (
            tone_maps
            or flattens
            or not same_matrix(*matrices)
            or source.full_range != picture.full_range
            or (orientation.transposed and across != down)
            or (orientation.flip_x and width % across)
            or (orientation.flip_y and height % down)
        ):
            return resampler(picture.pixels, siting)

        keeps_alpha = source.pixels.has_alpha and picture.pixels.has_alpha
        scale = resampler(_floats(source.pixels, keeps_alpha or flattens), "left")
        color = source.color
        tone_mapper = ToneMapper(color.transfer, color.primaries, source.peak_nits) if tone_maps else None
        transform = ColorTransform(*matrices, tone_mapper)
        levels = Color("pc" if picture.full_range else "tv")
        floats = replace(picture, pixels=_floats(picture.pixels, keeps_alpha), color=levels)
        packing = Filtering(kernel="bicubic", dither=filtering.dither)
        pack = Resampler(floats, picture, packing, (0, 0, width, height), self._backend, self.threads)
        scratch = _Scratch(lambda: np.empty((3 + (keeps_alpha or flattens), height, width), np.float32))
        flattened = self.flattened

        def step(planes: Planes, out: Planes) -> None:
            work = scratch.planes
            scale(planes, tuple(work))
            if flattens and (least := work[3].min()) < 0.999:
                if least < OPAQUE:
                    flattened.set()
                work[:3] *= work[3].clip(0, 1)
            transform.apply(work[:3])
            pack.run(tuple(work[: 3 + keeps_alpha]), out)

        return step


class _Scratch(threading.local):
    """An intermediate picture, of which each thread gets its own."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.planes = make()


def _floats(like: PixelFormat, alpha: bool) -> PixelFormat:
    stem = f"gbr{'a' * alpha}" if like.family == "rgb" else f"yuv{'a' * alpha}444"
    return PIXEL_FORMATS[f"{stem}pf32le"]


def _padded(inner: _Step, picture: FrameFormat, target: FrameFormat, offset: tuple[int, int]) -> _Step:
    pixels = target.pixels
    if min(offset) < 0 or any(np.add(offset, picture.size) > target.size):
        raise ValueError(f"A picture of {picture.size} at {offset} does not fit in {target.size}.")
    corner = offset[0] - offset[0] % pixels.subsampling[0], offset[1] - offset[1] % pixels.subsampling[1]
    blacks, regions = [], []
    for n, (rows, columns, *_) in enumerate(pixels.plane_shapes(picture.size)):
        black = [levels_of(pixels, name, target.full_range)[0] * 2**pixels.shift for name in pixels.planes[n]]
        blacks.append(black if len(set(black)) > 1 else black[0])  # One value fills much faster.
        top, left = pixels.plane_shapes(corner)[n][:2]
        regions.append(np.s_[top : top + rows, left : left + columns])

    def step(planes: Planes, out: Planes) -> None:
        for plane, black in zip(out, blacks, strict=True):
            plane[...] = black
        inner(planes, tuple(plane[region] for plane, region in zip(out, regions, strict=True)))

    return step


def _tilted(
    inner: _Step, picture: FrameFormat, target: FrameFormat, filtering: Filtering, degrees: float
) -> _Step:
    from framescale.engine.warping import Rotator

    pixels = target.pixels
    rotator = Rotator(
        picture.size,
        degrees,
        pix_fmt=pixels,
        size=target.size,
        kernel=filtering.kernel,
        chroma_kernel=filtering.chroma_kernel,
        siting=target.siting,
        full_range=target.full_range,
    )
    shapes = pixels.plane_shapes(picture.size)
    scratch = _Scratch(lambda: tuple(np.empty(shape, pixels.dtype) for shape in shapes))

    def step(planes: Planes, out: Planes) -> None:
        inner(planes, scratch.planes)
        rotator.rotate(scratch.planes, out)

    return step
