"""Rotation in float64, straight from the definitions. Shares no arithmetic with the engine."""

import numpy as np

from framescale.engine import pixel_format

PLACES = {"left": (0, 0.5), "center": (0.5, 0.5), "topleft": (0, 0), "bottom": (0.5, 1)}
KERNELS = {
    "bilinear": lambda t: np.maximum(0, 1 - t),
    "bicubic": lambda t: np.where(
        t <= 1, 1.5 * t**3 - 2.5 * t**2 + 1, (-0.5 * t**3 + 2.5 * t**2 - 4 * t + 2) * (t < 2)
    ),
    "lanczos3": lambda t: np.sinc(t) * np.sinc(t / 3) * (t < 3),
    "lanczos4": lambda t: np.sinc(t) * np.sinc(t / 4) * (t < 4),
    "lanczos5": lambda t: np.sinc(t) * np.sinc(t / 5) * (t < 5),
}


def weights_at(positions, samples, kernel):
    weights = KERNELS[kernel](np.abs(samples - positions[..., None]))
    return weights / weights.sum(axis=-1, keepdims=True)


def _taps(positions, count, kernel):
    samples = np.floor(positions).astype(int)[..., None] + np.arange(-4, 6)
    within = samples % (2 * count)
    return np.minimum(within, 2 * count - 1 - within), weights_at(positions, samples, kernel)


def rotate(planes, source_size, degrees, *, pix_fmt, size, kernel, chroma_kernel=None, siting="left"):
    """Each plane's code values as HxWxC: clipped, not rounded."""
    pixels = pixel_format(pix_fmt)
    unit = 2 ** (pixels.depth - 8)
    blacks = {"y": 16 * unit, "u": 128 * unit, "v": 128 * unit, "x": pixels.peak}
    centre, out_centre = (complex(width - 1, height - 1) / 2 for width, height in (source_size, size))
    turned = []
    for plane, layout, shape in zip(planes, pixels.planes, pixels.plane_shapes(size), strict=True):
        is_chroma = layout[0] in "uv"
        across, down = pixels.subsampling if is_chroma else (1, 1)
        left, top = PLACES[siting][0] * (across - 1), PLACES[siting][1] * (down - 1)
        y, x = np.indices(shape[:2])
        at = x * across + left + 1j * (y * down + top)
        at = (at - out_centre) * np.exp(-1j * np.radians(degrees)) + centre
        name = (is_chroma and chroma_kernel) or kernel
        columns, weights_x = _taps((at.real - left) / across, plane.shape[1], name)
        rows, weights_y = _taps((at.imag - top) / down, plane.shape[0], name)
        windows = np.atleast_3d(plane >> pixels.shift)[rows[..., None], columns[..., None, :]]
        values = np.einsum("hwyxc,hwy,hwx->hwc", windows, weights_y, weights_x)
        cover = np.ones(shape[:2])
        for place, side in zip((at.real, at.imag), source_size, strict=True):
            cover *= np.minimum(place + 1, side - place).clip(0, 1)
        black = np.array([blacks.get(letter, 0) for letter in layout])
        turned.append((black + (values - black) * cover[..., None]).clip(0, pixels.peak))
    return turned
