"""What `--kernel auto` and `--preset auto` choose.

The aim is the least time in which an output needs no more bits than FFmpeg's defaults do, at equal PSNR, SSIM
and VMAF NEG after a bicubic player has enlarged it. A kernel that reduces for that player saves bits, and a
lighter encoder spends them to gain time. The CRF then brings the file's size back to about FFmpeg's.
`benchmarks/default_job.py` checks the result on clips that these settings were not fitted to.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from framescale.catalog.codecs import CODECS
from framescale.media.model.source_info import Content, Inquiries
from framescale.media.model.spec import AUTO, JobSpec
from framescale.media.plan.target import Target

LADDER = "ladder"
_LEAST_REDUCTION, _AMPLE_REDUCTION = 1.1, 1.28
"""The reductions from which `ladder` is chosen, and from which it pays for the lightest settings."""
_CRF_BY_REDUCTION = {1.1: -0.6, 1.3: -0.5, 1.5: 0.0, 2.0: 0.5}
"""What to add to a tuning's CRF, in x264's steps. The more `ladder` reduces, the more detail it keeps."""
_CRF_FOR_LADDER = 1.3
"""What to add to the CRF of a named preset, in x264's steps, for files of the size that `lanczos3` gives."""


@dataclass(frozen=True)
class Tuning:
    """How an output's encoder is set up."""

    preset: str = ""
    crf: float | None = None
    """The CRF to use if the caller gives neither a CRF nor a bitrate."""
    parameters: Mapping[str, str] = field(default_factory=dict)
    """The changes to the preset, by the encoder's own names."""


def _tuning(preset: str, crf: float, parameters: str = "") -> Tuning:
    return Tuning(preset, crf, dict(each.split("=") for each in parameters.split()))


# With a fixed order of frames, x264's look-ahead need not try others. Below `subme=6`, x264 no longer gives
# chroma finer steps by itself. Graphics need more references, as their fine detail returns only every few
# frames, and drawings a wide search, as flat colour does not show which way an edge has moved.
_FIXED_ORDER = "b-adapt=0 scenecut=0"
_LIGHT = "weightp=1 mixed-refs=0 direct=auto chroma-qp-offset=-1"
_Case = Content | Literal["slightly reduced", "not reduced"]
_TUNINGS: dict[str, dict[_Case, Tuning]] = {
    "h264": {
        "camera": _tuning("medium", 23.8, f"{_LIGHT} {_FIXED_ORDER} subme=2 ref=1 partitions=p8x8,i8x8"),
        "screen": _tuning("medium", 25.5, f"{_LIGHT} subme=2 ref=2 partitions=p8x8,i8x8,i4x4"),
        "cartoon": _tuning(
            "medium", 23.7, f"{_FIXED_ORDER} subme=2 me=umh partitions=all trellis=0 chroma-qp-offset=-2"
        ),
        "slightly reduced": _tuning("medium", 23.9, f"{_LIGHT} {_FIXED_ORDER} subme=4 ref=2"),
        "not reduced": _tuning("medium", 23),
    },
    "hevc": {
        "camera": _tuning("veryfast", 28.6),
        "screen": _tuning("fast", 29.5),
        "cartoon": _tuning("fast", 28.6),
        "slightly reduced": _tuning("fast", 29),
        "not reduced": _tuning("medium", 28),
    },
    "av1": {
        "camera": _tuning("fast", 38.6),
        "screen": _tuning("medium", 38),
        "cartoon": _tuning("medium", 37),
        "slightly reduced": _tuning("medium", 37.5),
        "not reduced": _tuning("medium", 35),
    },
    "vp9": {
        "camera": _tuning("slow", 35),
        "screen": _tuning("slow", 35),
        "cartoon": _tuning("slow", 33),
        "slightly reduced": _tuning("slow", 34),
        "not reduced": _tuning("slow", 32),
    },
}


def tuned(target: Target, job: JobSpec, inquiries: Inquiries) -> tuple[Target, Tuning]:
    """Return a target with a named kernel, and the settings of its encoder."""
    spec, codec, reduction = target.spec, CODECS[target.codec], _reduction(target)
    chooses_ladder = spec.kernel == AUTO and reduction >= _LEAST_REDUCTION
    # A viewer who waits for each frame cannot wait for a long look-ahead.
    named = spec.preset or ("veryfast" if job.low_latency or job.is_live else None)
    if chooses_ladder:
        # On flat colour a halo is plain to see, and costs bits wherever an edge moves.
        spec = replace(spec, kernel=LADDER, anti_ringing=inquiries.content == "cartoon")
    target = replace(target, spec=replace(spec, kernel=spec.named_kernel))
    if _is_lossless(target) or (named and not chooses_ladder):
        return target, Tuning(named or codec.default_preset or "", codec.default_crf)
    step = codec.crf_halving / CODECS["h264"].crf_halving
    if named:
        tuning = Tuning(named, (codec.default_crf or 0) + _CRF_FOR_LADDER * step)
    elif spec.kernel != LADDER or reduction < _LEAST_REDUCTION:
        return target, _TUNINGS[target.codec]["not reduced"]
    elif inquiries.content == "camera" and reduction < _AMPLE_REDUCTION:
        tuning = _TUNINGS[target.codec]["slightly reduced"]
    else:
        tuning = _TUNINGS[target.codec][inquiries.content]
    change = np.interp(reduction, list(_CRF_BY_REDUCTION), list(_CRF_BY_REDUCTION.values()))
    return target, replace(tuning, crf=round(float((tuning.crf or 0) + change * step), 1))


def _is_lossless(target: Target) -> bool:
    """Return whether an output keeps all or nearly all of each frame, as a master for editing does."""
    crf = target.spec.crf
    return CODECS[target.codec].crf_range is None or (crf is not None and crf < 1)


def _reduction(target: Target) -> float:
    """Return by how much an output's sides are shorter than its source's, or 1 if `ladder` does not suit it.

    That kernel is for lossy, progressive YUV.
    """
    spec, layout = target.spec, target.layout
    if _is_lossless(target) or target.interlaced or target.pixels.family == "rgb":
        return 1.0
    if spec.anti_ringing or target.tilt:
        return 1.0
    source_pixels = math.prod(target.source.size) * layout.window[2] * layout.window[3]
    return math.sqrt(source_pixels / math.prod(layout.picture))
