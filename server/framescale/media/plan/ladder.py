"""The rungs of `--size auto`, after Apple's HLS Authoring Specification.

Unlike Apple's, the low rungs keep the frame rate, so that all have the same timestamps.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from framescale.catalog.codecs import CODECS
from framescale.catalog.containers import FORMATS
from framescale.engine.kernels import get_kernel
from framescale.engine.kernels.optimal import Optimal
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.spec import OutputSpec
from framescale.media.plan.geometry import Layout, Pair
from framescale.media.plan.renditions import Derivation, Rendition
from framescale.media.plan.target import Target

# Each rung's box, long side first, and its ceiling in kbit/s for SDR H.264 at up to 30 frames a second. Up
# to 1080p they are Apple's. Its larger rungs are HEVC, and are here what H.264 needs for the same.
_RUNGS = {
    (416, 234): 145,
    (640, 360): 365,
    (768, 432): 730,
    (960, 540): 2000,
    (1280, 720): 4500,
    (1920, 1080): 7800,
    (2560, 1440): 12000,
    (3840, 2160): 24000,
}
_NEWER_CODEC, _HDR, _HIGH_FRAME_RATE = 0.7, 1.2, 1.5
_LEAST_STEP = 0.85
"""A rung's sides are at most this part of the source's."""
_SMALLEST_SIDE = 16
_LEAST_CASCADE, _LEAST_SHARPENED_CASCADE = 1.3, 2.0
_USUAL_AUDIO, _LIGHT_AUDIO = 160_000, 96_000
"""Two bitrates of stereo audio: the most that any rung may keep, and what a low rung gets when the
source has more.
"""

KEY_SECONDS, SEGMENT_SECONDS = 2.0, 6.0


def unscaled(spec: OutputSpec) -> OutputSpec:
    return replace(spec, size="100%", no_upscale=True)


def rungs(spec: OutputSpec, whole: Target, frame_rate: Fraction) -> list[OutputSpec]:
    """The largest first. `whole` is the source at its own size, as `unscaled` gives it."""
    long, short = sorted(whole.size, reverse=True)
    factors = {box: min(box[0] / long, box[1] / short) for box in reversed(_RUNGS)}
    largest = next(iter(factors))
    top = min(factors[largest], 1)
    sizes = {"100%" if top == 1 else _box(largest, whole.size): top} | {
        _box(box, whole.size): factor
        for box, factor in factors.items()
        if factor <= _LEAST_STEP * top and factor * short >= _SMALLEST_SIDE
    }
    return [
        replace(unscaled(spec), size=size, bitrate=ceiling(whole, long * short * factor**2, frame_rate))
        for size, factor in sizes.items()
    ]


def with_fitting_audio(rung: OutputSpec, tracks: Sequence[TrackInfo]) -> OutputSpec:
    """Return a rung with lighter audio, if the source's would outweigh its video."""
    if not (rung.bitrate and rung.keeps_audio) or rung.audio == "copy" or rung.audio_bitrate:
        return rung
    container = FORMATS[rung.format]

    def expected(track: TrackInfo) -> float:
        count = rung.audio_channels or min(track.channels, 2 if rung.web else 8)
        is_copied = container.holds_audio(track.codec) and count == track.channels
        return track.bitrate if is_copied else count * _USUAL_AUDIO / 2

    audio = [each for each in tracks if each.type == "audio" and each.in_program]
    if max(map(expected, audio), default=0) <= max(rung.bitrate / 2, 1.05 * _USUAL_AUDIO):
        return rung
    stereo = 2 if any(each.channels > 2 for each in audio) else None
    return replace(rung, audio_bitrate=_LIGHT_AUDIO, audio_channels=rung.audio_channels or stereo)


def cascaded(renditions: Sequence[Rendition]) -> list[Rendition]:
    """Only the top rung of each ladder is made from the source, so that turning and colour are done once.

    Any other is scaled from the smallest that is so much larger that the second filtering hardly shows. A
    kernel that sharpens for the player needs a wider step, so that what it has sharpened is too fine for
    the smaller rung to keep.
    """

    def derived(rung: Rendition) -> Rendition:
        ladder = [each for each in renditions if each.spec_index == rung.spec_index]
        rung = replace(rung, share=rung.target.nbytes / sum(each.target.nbytes for each in ladder))
        if not (above := [each for each in ladder if each.index < rung.index]):
            return rung
        size = rung.target.size
        sharpens = isinstance(get_kernel(rung.target.spec.named_kernel), Optimal)
        least = (_LEAST_SHARPENED_CASCADE if sharpens else _LEAST_CASCADE) * max(size)
        parent = next((each for each in reversed(above) if max(each.target.size) >= least), above[0])
        spec = replace(rung.target.spec, crop=None, rotate=0.0, colorspace=None)
        target = replace(rung.target, source=parent.target, spec=spec, layout=Layout(size, size))
        return replace(rung, scaled_from=Derivation(parent.index, target))

    return list(map(derived, renditions))


def _box(box: Pair, picture: Pair) -> str:
    return "{}x{}".format(*(box if picture[0] >= picture[1] else box[::-1]))


def ceiling(whole: Target, pixels: float, frame_rate: Fraction) -> int | None:
    """Return the most bits a second for a rung of so many pixels, or `None` if its codec has no bitrate."""
    if CODECS[whole.codec].crf_range is None:
        return None
    areas, rates = np.log([math.prod(box) for box in _RUNGS]), np.log(list(_RUNGS.values()))
    kilobits = math.exp(np.interp(math.log(pixels), areas, rates))
    kilobits *= 1 if whole.codec == "h264" else _NEWER_CODEC
    kilobits *= (_HDR if whole.is_hdr else 1) * (_HIGH_FRAME_RATE if frame_rate > 31 else 1)
    return 1000 * round(kilobits)
