"""HDR10+ (SMPTE ST 2094-40), from the structure into which FFmpeg parses it back to its message.

FFmpeg holds most numbers as fractions whose numerators are the message's own values.
"""

import numpy as np

from framescale.media.bitstream.bits import Bits

_OWNER = b"\xb5\x00\x3c\x00\x01\x04"
_VERSION = 1
_FRACTION = np.dtype([("value", "i4"), ("unit", "i4")], align=True)
_PERCENTILE = np.dtype([("percentage", "u1"), ("level", _FRACTION)], align=True)
_WINDOW = np.dtype(
    [
        ("corners", _FRACTION, 4),
        ("center", "u2", 2),
        ("angle", "u1"),
        ("axes", "u2", 3),
        ("overlap", "i4"),
        ("levels", _FRACTION, 4),
        ("percentile_count", "u1"),
        ("percentiles", _PERCENTILE, 15),
        ("bright_pixels", _FRACTION),
        ("has_curve", "u1"),
        ("knee", _FRACTION, 2),
        ("anchor_count", "u1"),
        ("anchors", _FRACTION, 15),
        ("has_saturation", "u1"),
        ("saturation", _FRACTION),
    ],
    align=True,
)
_PEAKS = np.dtype([("given", "u1"), ("shape", "u1", 2), ("table", _FRACTION, (25, 25))], align=True)
_METADATA = np.dtype(
    [
        ("country_and_version", "u1", 2),
        ("window_count", "u1"),
        ("windows", _WINDOW, 3),
        ("display_luminance", _FRACTION),
        ("display_peaks", _PEAKS),
        ("mastering_peaks", _PEAKS),
    ],
    align=True,
)


def message(structure: bytes, factors: tuple[float, float] | None) -> bytes:
    """Return the registered message for an AVDynamicHDRPlus.

    The first window is the whole picture, and any others are parts of it, in pixels. Those are scaled by
    `factors` across and down, or left out if there are none.
    """
    metadata = np.frombuffer(structure.ljust(_METADATA.itemsize, b"\0"), _METADATA, 1)[0]
    windows, bits = metadata["windows"][: metadata["window_count"] if factors else 1], Bits()
    bits.put(8, _VERSION)
    bits.put(2, len(windows))
    for window in windows[1:]:
        _put_place(bits, window, np.array(factors))
    bits.put(27, int(metadata["display_luminance"]["value"]))
    _put_peaks(bits, metadata["display_peaks"])
    for window in windows:
        _put_levels(bits, window)
    _put_peaks(bits, metadata["mastering_peaks"])
    for window in windows:
        _put_curve(bits, window)
    return _OWNER + bits.padded()


def _put_place(bits: Bits, window: np.void, factors: np.ndarray) -> None:
    points = np.append(window["corners"]["value"], window["center"]).reshape(3, 2)
    bits.put(16, *(points * factors).astype(int).ravel().tolist())
    bits.put(8, int(window["angle"]))
    bits.put(16, *np.ceil(window["axes"] * factors[[0, 0, 1]]).astype(int).tolist())
    bits.put(1, int(window["overlap"]))


def _put_peaks(bits: Bits, peaks: np.void) -> None:
    bits.put(1, int(peaks["given"]))
    if peaks["given"]:
        rows, columns = peaks["shape"].tolist()
        bits.put(5, rows, columns)
        bits.put(4, *peaks["table"]["value"][:rows, :columns].ravel().tolist())


def _put_levels(bits: Bits, window: np.void) -> None:
    bits.put(17, *window["levels"]["value"].tolist())
    percentiles = window["percentiles"][: window["percentile_count"]].tolist()
    bits.put(4, len(percentiles))
    for percentage, (level, _) in percentiles:
        bits.put(7, percentage)
        bits.put(17, level)
    bits.put(10, int(window["bright_pixels"]["value"]))


def _put_curve(bits: Bits, window: np.void) -> None:
    bits.put(1, int(window["has_curve"]))
    if window["has_curve"]:
        anchors = window["anchors"]["value"][: window["anchor_count"]].tolist()
        bits.put(12, *window["knee"]["value"].tolist())
        bits.put(4, len(anchors))
        bits.put(10, *anchors)
    bits.put(1, int(window["has_saturation"]))
    if window["has_saturation"]:
        bits.put(6, int(window["saturation"]["value"]))
