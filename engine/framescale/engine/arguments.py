"""Checks on what callers pass, so that no loop ever runs on memory it does not fit."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.formats import PixelFormat, Size
from framescale.engine.geometry import Crop

MAX_SIDE = 16384
_OVERLAP_EFFORT = 10_000  # candidates that NumPy may try before two arrays are taken to overlap

Planes = tuple[NDArray[Any], ...]


def checked_size(size: Sequence[int], role: str) -> Size:
    try:
        width, height = (operator.index(side) for side in size)
    except (TypeError, ValueError):
        raise TypeError(
            f"The {role} size must be two whole numbers, (width, height), not {size!r}."
        ) from None
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise ValueError(f"The {role} size is {width}x{height}; each side must be from 1 to {MAX_SIDE}.")
    return width, height


def checked_choice(value: str, choices: Collection[str], role: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"There is no {role} {value!r}; choose from {', '.join(choices)}.")
    return value


def checked_crop(crop: Sequence[float] | None, size: Size) -> Crop:
    if crop is None:
        return (0, 0, *size)
    try:
        x, y, width, height = (float(number) for number in crop)
    except (TypeError, ValueError):
        raise TypeError(f"The crop must be four numbers, (x, y, width, height), not {crop!r}.") from None
    slack = 1e-6  # for windows worked out in floating point
    for start, length, side in ((x, width, size[0]), (y, height, size[1])):
        if not (
            math.isfinite(start + length) and length > slack and -slack <= start <= side - length + slack
        ):
            raise ValueError(
                f"The crop {x:g},{y:g},{width:g},{height:g} must have an area and lie inside the "
                f"{size[0]}x{size[1]} picture."
            )
    return x, y, width, height


def checked_planes(
    planes: Sequence[NDArray[Any]] | NDArray[Any],
    pixels: PixelFormat,
    shapes: Sequence[tuple[int, ...]],
    role: str,
) -> Planes:
    """The planes in their standard shapes. An interleaved plane may also come as rows of samples."""
    if isinstance(planes, np.ndarray) and (len(shapes) == 1 or planes.ndim == 2):
        planes = (planes,)
    if not isinstance(planes, (tuple, np.ndarray, Sequence)):
        raise TypeError(f"The {role} must be a tuple of NumPy arrays, not {type(planes).__name__}.")
    if len(planes) != len(shapes):
        raise ValueError(f"{pixels.name} has {len(shapes)} plane(s), but the {role} has {len(planes)}.")
    checked, dtype = [], pixels.dtype
    for n, (plane, shape) in enumerate(zip(planes, shapes, strict=True)):
        if not isinstance(plane, np.ndarray):
            raise TypeError(f"Plane {n} of the {role} must be a NumPy array, not {type(plane).__name__}.")
        if plane.dtype != dtype:
            raise TypeError(f"Plane {n} of the {role} holds {plane.dtype}; {pixels.name} needs {dtype}.")
        plane = np.asarray(plane)
        if plane.shape != shape:
            if plane.shape != ((shape[0], shape[1] * shape[2]) if len(shape) == 3 else (*shape, 1)):
                raise ValueError(f"Plane {n} of the {role} has shape {plane.shape}; it must be {shape}.")
            plane = plane.reshape(shape)  # splitting or dropping an axis always gives a view
        checked.append(plane)
    return tuple(checked)


def check_writable(outputs: Planes, inputs: Planes) -> None:
    for n, plane in enumerate(outputs):
        if not plane.flags.writeable:
            raise ValueError(f"Plane {n} of `out` is read-only.")
        if _overlaps_itself(plane):
            raise ValueError(f"The samples of plane {n} of `out` overlap one another.")
        for other in inputs + outputs[:n]:
            if np.may_share_memory(plane, other, _OVERLAP_EFFORT):  # type: ignore[arg-type]
                raise ValueError(
                    f"Plane {n} of `out` overlaps the input or another plane; give it its own memory."
                )


def _overlaps_itself(plane: NDArray[Any]) -> bool:
    extent = plane.itemsize
    if plane.ndim == 2 and plane.strides[1] == extent and plane.strides[0] >= extent * plane.shape[1]:
        return False
    for stride, count in sorted(zip(map(abs, plane.strides), plane.shape, strict=True)):
        if count > 1 and stride < extent:
            return True
        extent += stride * (count - 1)
    return False
