"""Scaling in float64, straight from the definitions. Shares no arithmetic with the engine."""

import math

import numpy as np

from framescale.engine import pixel_format


def _keys(t, a=-0.5):
    t = np.abs(t)
    near = (a + 2) * t**3 - (a + 3) * t**2 + 1
    return np.where(t <= 1, near, np.where(t < 2, a * (t**3 - 5 * t**2 + 8 * t - 4), 0))


KERNELS = {
    "bilinear": (lambda t: np.maximum(0, 1 - np.abs(t)), 1),
    "bicubic": (_keys, 2),
    "lanczos3": (lambda t: np.sinc(t) * np.sinc(t / 3) * (np.abs(t) < 3), 3),
}

# The first chroma sample's place among the luma samples that it covers, across and down.
SITINGS = {
    "left": ("first", "middle"),
    "center": ("middle", "middle"),
    "topleft": ("first", "first"),
    "top": ("middle", "first"),
    "bottomleft": ("first", "last"),
    "bottom": ("middle", "last"),
}


def matrix(count, positions, ratio, kernel, boundary):
    """The dense matrix that takes `count` samples to the values at `positions`."""
    result = np.zeros((len(positions), count))
    stretch = max(ratio, 1)
    function, radius = KERNELS.get(kernel, (None, 1))
    reach = radius * stretch
    pad = math.ceil(reach + np.abs(positions).max()) + 2
    sample = np.pad(np.arange(count), pad, mode=boundary)
    for row, position in zip(result, positions, strict=True):
        if kernel == "nearest":
            row[sample[math.floor(position + 0.5 + 1e-9) + pad]] = 1
            continue
        taps = np.arange(math.floor(position - reach), math.ceil(position + reach) + 1)
        weights = function((taps - position) / stretch)
        np.add.at(row, sample[taps + pad], weights / weights.sum())
    return result


def _luma_places(count, factor, siting):
    return np.arange(count) * factor + {"first": 0, "middle": (factor - 1) / 2, "last": factor - 1}[siting]


def components(planes, pixels):
    """Each component's code values, by its letter."""
    found = {}
    for plane, layout in zip(planes, pixels.planes, strict=True):
        for n, letter in enumerate(layout):
            found[letter] = np.atleast_3d(plane)[:, :, n].astype(np.float64) / (1 << pixels.shift)
    found.pop("x", None)
    return found


def levels(pixels, letter, full_range):
    if pixels.is_float:
        return 0, 1
    top, unit = 2**pixels.depth - 1, 2 ** (pixels.depth - 8)
    if letter in "uv":
        return 128 * unit, top if full_range else 224 * unit
    return (16 * unit, 219 * unit) if letter == "y" and not full_range else (0, top)


def to_linear(coded):
    return np.where(coded > 0.04045, (np.abs(coded + 0.055) / 1.055) ** 2.4, coded / 12.92)


def from_linear(light):
    return np.where(light > 0.0031308, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055, light * 12.92)


def scale(
    planes,
    src_size,
    dst_size,
    pix_fmt,
    kernel="lanczos3",
    *,
    out_pix_fmt=None,
    chroma_kernel=None,
    boundary="symmetric",
    grid="center",
    crop=None,
    siting="left",
    out_siting=None,
    full_range=False,
    interlaced=False,
    linear_light=False,
):
    """Each output component by its letter: clipped, not rounded. NaN where alpha leaves colour undefined."""
    source, target = pixel_format(pix_fmt), pixel_format(out_pix_fmt or pix_fmt)
    full_range = full_range or source.name.startswith("yuvj")
    crop = crop or (0, 0, *src_size)
    given = components(planes, source)

    def axis_matrix(n, chroma):
        factor, out_factor = (source.subsampling[n], target.subsampling[n]) if chroma else (1, 1)
        count, out_count = math.ceil(src_size[n] / factor), math.ceil(dst_size[n] / out_factor)
        ratio = crop[n + 2] / dst_size[n]
        places = _luma_places(out_count, out_factor, SITINGS[out_siting or siting][n])
        places = crop[n] + ((places + 0.5) * ratio - 0.5 if grid == "center" else places * ratio)
        places = (places - _luma_places(1, factor, SITINGS[siting][n])) / factor
        how = (ratio * out_factor / factor, (chroma and chroma_kernel) or kernel, boundary)
        if not (interlaced and n == 1 and count > 1):
            return matrix(count, places, *how)
        result = np.zeros((out_count, count))
        for field in range(min(2, out_count)):
            result[field::2, field::2] = matrix(
                (count + 1 - field) // 2, (places[field::2] - field) / 2, *how
            )
        return result

    result = {}
    matrices = {chroma: (axis_matrix(0, chroma), axis_matrix(1, chroma)) for chroma in (False, True)}
    for letter in "".join(target.planes).replace("x", ""):
        across, down = matrices[letter in "uv"]
        if letter in given:
            black, extent = levels(source, letter, full_range)
            values = (given[letter] - black) / extent
            light = linear_light and letter not in "uva"
            values = to_linear(values) if light else values
            if source.has_alpha and target.has_alpha and letter != "a":
                alpha = given["a"] / source.peak
                if letter in "uv":
                    alpha = cover(alpha, source.subsampling, siting, boundary, interlaced)
                weight = down @ alpha @ across.T
                values = down @ (values * alpha) @ across.T / np.where(weight > 0.02, weight, np.nan)
            else:
                values = down @ values @ across.T
            values = from_linear(values) if light else values
        else:
            values = np.full((len(down), len(across)), float(letter == "a"))
        black, extent = levels(target, letter, full_range)
        values = values * extent + black
        result[letter] = values if target.is_float else np.clip(values, 0, target.peak)
    return result


def cover(alpha, subsampling, siting, boundary, interlaced):
    """The mean alpha over the area of each chroma sample, within its own field where there are two."""
    for n, factor in enumerate(subsampling):
        lines = np.moveaxis(alpha, 1 - n, 0)
        places = _luma_places(math.ceil(len(lines) / factor), factor, SITINGS[siting][n])
        fields = 2 if interlaced and n == 1 and len(lines) > 1 else 1
        means = np.empty((len(places), lines.shape[1]))
        for at, place in enumerate(places):
            field = at % fields
            quarters = np.pad(lines[field::fields], ((4, 8), (0, 0)), mode=boundary).repeat(4, axis=0)
            start = round(4 * ((place - field) / fields + 4 + (1 - factor) / 2))
            means[at] = quarters[start : start + 4 * factor].mean(axis=0)
        alpha = np.moveaxis(means, 0, 1 - n)
    return alpha
