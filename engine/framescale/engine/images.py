"""`resize`: one picture in one call."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.arguments import checked_crop, checked_size
from framescale.engine.backends import choose_backend
from framescale.engine.formats import FLOAT_DEPTH, PixelFormat
from framescale.engine.kernels import Kernel
from framescale.engine.scaler import Scaler

_DEPTHS = {np.dtype(np.uint8): 8, np.dtype(np.uint16): 16, np.dtype(np.float32): FLOAT_DEPTH}
_MOST_CHANNELS = 512
_ANONYMOUS = 0x100  # channels are lettered from here on, clear of the letters that have a meaning

_recent_scaler = lru_cache(maxsize=8)(Scaler)


def resize(
    image: NDArray[Any],
    size: Sequence[int],
    kernel: str | Kernel = "lanczos3",
    boundary: str = "symmetric",
    grid: str = "center",
    *,
    crop: Sequence[float] | None = None,
    alpha: bool = False,
    linear_light: bool = False,
    anti_ringing: bool = False,
    threads: int = 1,
    out: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """An HxW or HxWxC image of uint8, uint16 or float32 at a new `(width, height)`.

    Channels are scaled independently, unless `alpha` says that the last of two or four is opacity.
    Floats are not clipped. The other arguments are `Scaler`'s.
    """
    image = np.asarray(image)
    if image.dtype not in _DEPTHS:
        raise TypeError(f"The image holds {image.dtype}; convert it to uint8, uint16 or float32.")
    channels = image.shape[2] if image.ndim == 3 else 1
    if image.ndim not in (2, 3) or not 0 < channels <= _MOST_CHANNELS:
        raise ValueError(
            f"The image has shape {image.shape}; give HxW, or HxWxC with 1 to {_MOST_CHANNELS} channels."
        )
    if alpha and channels not in (2, 4):
        raise ValueError(f"An image with alpha has 2 or 4 channels, and this one has {channels}.")
    layout = "".join(chr(_ANONYMOUS + n) for n in range(channels - alpha)) + "a" * alpha
    source_size = checked_size(image.shape[1::-1], "image's")
    scaler = _recent_scaler(
        source_size,
        checked_size(size, "output"),
        PixelFormat("the image", (layout,), _DEPTHS[image.dtype]),
        kernel,
        threads,
        boundary=boundary,
        grid=grid,
        crop=checked_crop(crop, source_size),
        linear_light=linear_light,
        anti_ringing=anti_ringing,
        backend=choose_backend().name,
    )
    [result] = scaler.scale(image, out)
    return result.reshape(*result.shape[:2], *image.shape[2:]) if out is None else out
