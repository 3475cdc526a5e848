"""What `--kernel auto` and `--preset auto` choose.

The aim is the least time in which an output needs no more bits than FFmpeg's defaults do, at equal PSNR, SSIM
and VMAF NEG after a bicubic player has enlarged it. A kernel that reduces for that player saves bits, and a
lighter encoder spends them to gain time. The CRF then brings the file's size back to about FFmpeg's.
`benchmarks/default_job.py` checks the result on clips that these settings were not fitted to.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from framescale.catalog.codecs import CODECS
from framescale.media.model.limits import Limits
from framescale.media.model.source_info import Content, Inquiries
from framescale.media.model.spec import AUTO, JobSpec
from framescale.media.plan.target import Target

LADDER = "ladder"
_LEAST_REDUCTION = 1.1
"""The least by which a picture's sides must shrink for `ladder` to be chosen."""
_LADDER_TAPS = 80
"""The most source samples that `ladder` weighs, as a multiple of the reduction."""
_CRF_FOR_LADDER = 0.33
"""How far to raise the default CRF when the caller names a preset and `--kernel auto` chooses `ladder`.

`ladder` makes a sharper picture, which at the same CRF would give a larger file. The rise is this number
times the codec's `crf_halving`, so H.264's CRF goes from 23 to 25.
"""


@dataclass(frozen=True)
class Tuning:
    """How an output's encoder is set up."""

    preset: str = ""
    crf: float | None = None
    """The CRF to use if the caller gives neither a CRF nor a bitrate."""
    parameters: Mapping[str, str] = field(default_factory=dict)
    """The changes to the preset, by the encoder's own names."""


class _Rule(NamedTuple):
    """The settings for video with this content, or with any, that is reduced by at least so much."""

    content: Content | None
    least_reduction: float
    preset: str
    crf: float
    parameters: str = ""


# With a fixed order of frames, x264's look-ahead need not try others. Below `subme=6`, x264 no longer gives
# chroma finer steps by itself. Graphics need more references, as their fine detail returns only every few
# frames. Drawings also need a wide search, as flat colour does not show which way an edge has moved.
# The settings for a screen suit any video, and so serve where its content is unknown.
_FIXED_ORDER = "b-adapt=0 scenecut=0"
_LIGHT = "weightp=1 mixed-refs=0 direct=auto chroma-qp-offset=-1"
_CAMERA = f"{_LIGHT} {_FIXED_ORDER} subme=2 ref=1 partitions=p8x8,i8x8"
_SCREEN = f"{_LIGHT} subme=2 ref=2 partitions=p8x8,i8x8,i4x4"
_CARTOON = f"{_FIXED_ORDER} subme=2 partitions=all trellis=0 chroma-qp-offset=-2"
_RULES = {
    "h264": (
        _Rule("camera", 1.9, "medium", 24.3, f"{_CAMERA} me=dia trellis=0 deadzone-inter=16"),
        _Rule("camera", 1.42, "medium", 23.8, _CAMERA),
        _Rule("camera", 1.28, "medium", 23.3, _CAMERA),
        _Rule("camera", _LEAST_REDUCTION, "medium", 23.4, f"{_LIGHT} {_FIXED_ORDER} subme=4 ref=2"),
        _Rule("camera", 0, "medium", 22.7, f"{_LIGHT} subme=2 ref=1"),
        _Rule("screen", _LEAST_REDUCTION, "medium", 25.3, _SCREEN),
        _Rule("cartoon", 1.9, "medium", 23.8, _CARTOON),
        _Rule("cartoon", _LEAST_REDUCTION, "medium", 23.7, f"{_CARTOON} me=umh"),
        _Rule("cartoon", 0, "medium", 23.2, _CARTOON),
        _Rule("unknown", _LEAST_REDUCTION, "medium", 23.8, _SCREEN),
        _Rule(None, 0, "medium", 23, _SCREEN),
    ),
    "hevc": (_Rule("camera", 1.42, "veryfast", 28.6), _Rule(None, _LEAST_REDUCTION, "fast", 28.8)),
    "av1": (_Rule("camera", 1.42, "fast", 38.6), _Rule(None, _LEAST_REDUCTION, "medium", 37)),
    "vp9": (_Rule("camera", 1.42, "slow", 35), _Rule(None, _LEAST_REDUCTION, "slow", 33.5)),
}
"""The encoder settings that `--preset auto` chooses from, for each codec.

A video gets the first rule that matches its content and how far it is reduced. The rules whose
`least_reduction` is 0 are for the largest size of `--size auto`, which is usually not reduced at all.
"""
_WITHOUT_LADDER = {
    "h264": Tuning("medium", 23),
    "hevc": Tuning("medium", 28),
    "av1": Tuning("medium", 35),
    "vp9": Tuning("slow", 32),
}
"""An output that saves no bits by its kernel gets FFmpeg's defaults, or for VP9 the next quicker setting."""


def tuned(
    target: Target, job: JobSpec, inquiries: Inquiries, limits: Limits, *, leads_ladder: bool
) -> tuple[Target, Tuning]:
    """Return a target with a named kernel, and the settings of its encoder.

    An output that `leads_ladder` may not be reduced at all, but can spend the bits that the other rungs save.
    """
    asked, codec, reduction = target.spec, CODECS[target.codec], _reduction(target)
    is_reduced = reduction >= _LEAST_REDUCTION
    spec = replace(asked, kernel=asked.named_kernel)
    taps = _LADDER_TAPS * max(target.source.size) / min(target.layout.picture)
    chooses_ladder = asked.kernel == AUTO and is_reduced and taps <= (limits.max_taps or math.inf)
    if chooses_ladder:
        # On flat colour a halo is plain to see, and costs bits wherever an edge moves.
        spec = replace(spec, kernel=LADDER, anti_ringing=inquiries.content == "cartoon")
    target = replace(target, spec=spec)
    # A viewer who waits for each frame cannot wait for a long look-ahead.
    preset = spec.preset or ("veryfast" if job.low_latency or job.is_live else None)
    if preset or _is_lossless(target):
        rise = _CRF_FOR_LADDER * codec.crf_halving if chooses_ladder else 0
        crf = codec.default_crf and round(codec.default_crf + rise, 1)
        return target, Tuning(preset or codec.default_preset or "", crf)
    has_savings = (spec.kernel == LADDER and is_reduced) or (leads_ladder and asked.kernel == AUTO)
    for rule in _RULES[target.codec] if has_savings else ():
        if reduction >= rule.least_reduction and rule.content in (None, inquiries.content):
            parameters = dict(each.split("=") for each in rule.parameters.split())
            return target, Tuning(rule.preset, rule.crf, parameters)
    return target, _WITHOUT_LADDER[target.codec]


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
