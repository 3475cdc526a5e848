"""Compiling ahead of the first frame."""

from framescale.engine.scaler import Scaler

_SOURCE = (768, 96)
# Ratios between the usual sizes of video: they lay out the horizontal pass in each of its ways.
_RATIOS = (1 / 2, 2 / 3, 9 / 8, 4 / 3, 3 / 2, 16 / 9, 2, 9 / 4, 8 / 3, 3, 4, 6)
_SIZES = [(round(_SOURCE[0] / ratio), round(_SOURCE[1] / ratio)) for ratio in _RATIOS]
_FORMATS = (("yuv420p", "yuv420p"), ("yuv420p10le", "yuv420p10le"), ("yuv420p10le", "yuv420p"))


def warm_up(threads: int = 1) -> None:
    """Load the loops that ordinary 8-bit and 10-bit video needs, compiling those not yet cached on disk."""
    for source, target in _FORMATS:
        for size in _SIZES:
            Scaler(_SOURCE, size, source, out_pix_fmt=target)
    for size in _SIZES:
        if size < _SOURCE:  # An encoded video gets this kernel when it is reduced.
            Scaler(_SOURCE, size, kernel="ladder")
    if threads != 1:
        scaler = Scaler(_SOURCE, _SIZES[0], threads=threads)
        scaler.scale(Scaler(_SOURCE, _SOURCE).allocate())
