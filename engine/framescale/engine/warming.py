"""Compiling ahead of the first frame."""

from __future__ import annotations

from framescale.engine.scaler import Scaler

_SOURCE = (768, 96)
# One width for each way the horizontal pass can be laid out, from enlarging to a large reduction.
_SIZES = ((1152, 144), (640, 80), (512, 64), (384, 48), (256, 32), (208, 26), (128, 16))
_FORMATS = (("yuv420p", "yuv420p"), ("yuv420p10le", "yuv420p10le"), ("yuv420p10le", "yuv420p"))


def warm_up(threads: int = 1) -> None:
    """Load the loops that ordinary 8-bit and 10-bit video needs, compiling those not yet cached on disk."""
    for source, target in _FORMATS:
        for size in _SIZES:
            Scaler(_SOURCE, size, source, out_pix_fmt=target)
    if threads != 1:
        scaler = Scaler(_SOURCE, _SIZES[0], threads=threads)
        scaler.scale(Scaler(_SOURCE, _SOURCE).allocate())
