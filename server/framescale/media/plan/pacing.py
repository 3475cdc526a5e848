"""Deciding which of the source's frames an output shows, and when."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from framescale.catalog.containers import FORMATS
from framescale.catalog.pictures import PICTURE_FORMATS, OutputKind
from framescale.media.model.fps import parse_fps
from framescale.media.model.frame_rate import FrameRates, fine_time_base, of_fields
from framescale.media.model.spec import OutputSpec

_BROWSERS_RATE = 60
_TOLERANCE = Fraction(101, 100)
"""Phones record a little faster than they say."""
_MOST_FORESEEN = 1 << 22
_LEAST_JITTER, _MOST_JITTER = 1e-4, 0.4
"""Frame times count as jittery if they vary by at least `_LEAST_JITTER` seconds.

A step that is off by more than `_MOST_JITTER` frames is a gap or a burst.
"""
_MOST_DRIFT, _MOST_BURSTS = 0.03, 0.02
"""Jitter is not removed if the frame rate differs from the even rate by more than the share
`_MOST_DRIFT`, or if more than the share `_MOST_BURSTS` of the frames come in bursts.
"""


@dataclass(frozen=True)
class Pacing:
    """`constant` has a frame at every tick of `rate`. `thinned` has one only where the picture is new.

    `guarded` keeps the frames' own times. It drops some only if they turn out to come faster than `rate`.
    """

    mode: Literal["constant", "thinned", "guarded"]
    rate: Fraction
    slack: float = 0.0
    """A frame that begins up to so many seconds after a tick is still that tick's."""
    implied: bool = False
    """Nobody named the rate, so a change of it is warned of."""
    cadence: float = 0.0
    """The even spacing, in seconds, to give the source's frames before pacing them.

    It is 0 if their times are used as they are.
    """

    def time_base(self, source: Fraction) -> Fraction:
        return source if self.mode == "guarded" else fine_time_base(1 / self.rate)

    def rates(self, source: FrameRates) -> FrameRates:
        rate, times = self.rate, source.times
        if self.mode == "guarded":
            return replace(source, peak=min(source.peak, rate))
        ticks = np.unique(np.ceil((times - self.slack) * float(rate)).clip(0))
        if self.mode == "thinned":
            nominal, mean = min(source.nominal, rate), min(source.mean, rate)
            return FrameRates(nominal, mean, rate, ticks / float(rate), source.complete)
        count = int(ticks[-1]) + 1 if len(ticks) and ticks[-1] < _MOST_FORESEEN else 0
        return FrameRates(rate, rate, rate, np.arange(count) / float(rate), source.complete)


def plan_pacing(spec: OutputSpec, source: FrameRates) -> Pacing | None:
    """Return how an output's frame rate is changed, or `None` if every frame stays as it is."""
    pacing = _as_asked(spec, source)
    if spec.format in FORMATS and not FORMATS[spec.format].timestamps and not spec.constant_rate:
        rate = pacing.rate if pacing and pacing.mode == "thinned" else _holding_all(source, pacing)
        pacing = Pacing("constant", rate, _slack(rate, source), implied=pacing is None)
    if pacing and pacing.mode != "guarded":
        return replace(pacing, cadence=_cadence(pacing.rate, source))
    return pacing


def wants_fields(spec: OutputSpec, frames: FrameRates) -> bool:
    """Return whether an output would show more of interlaced video if each field became a frame."""
    if spec.kind is not OutputKind.VIDEO:
        return False
    pacing = _as_asked(spec, of_fields(frames))
    return pacing is None or pacing.rate > frames.nominal * _TOLERANCE


def _as_asked(spec: OutputSpec, source: FrameRates) -> Pacing | None:
    if rate := spec.constant_rate:
        return Pacing("constant", rate, _slack(rate, source))
    asked = parse_fps(spec.max_fps) if spec.max_fps else None
    limit = _limit(spec, asked)
    if limit is None:
        return None
    # A peak that is only a little higher is jitter, for which it is not worth halving the rate.
    own = source.peak if source.peak >= 1.5 * source.nominal else source.nominal
    step = math.ceil(own / (limit * _TOLERANCE))
    if step > 1:
        return Pacing("thinned", own / step, _slack(own / step, source), limit != asked)
    if source.complete and source.peak <= limit * _TOLERANCE:
        return None
    return Pacing("guarded", limit * _TOLERANCE, implied=limit != asked)


def _holding_all(source: FrameRates, guard: Pacing | None) -> Fraction:
    """Return a constant rate at which every frame can be shown at about its own time."""
    is_even = np.abs(source.times * float(source.mean) - np.arange(len(source.times))).max(initial=0) < 0.45
    rate = source.mean if is_even else source.peak
    return min(rate, guard.rate / _TOLERANCE) if guard else rate


def _cadence(rate: Fraction, source: FrameRates) -> float:
    """Return the even spacing for jittery frames that is a whole multiple or fraction of the
    interval of `rate`, or 0 if they need none.
    """
    steps = np.diff(source.times)
    lengths = steps * float(source.nominal)
    usual = steps[np.abs(lengths - 1) < _MOST_JITTER]  # The others are gaps or bursts.
    if len(usual) < 2 or np.ptp(usual) < _LEAST_JITTER or np.mean(lengths <= 1 - _MOST_JITTER) > _MOST_BURSTS:
        return 0.0
    ratio = source.nominal / rate
    even = rate * round(ratio) if ratio >= 1 else rate / round(1 / ratio)
    return float(1 / even) if abs(source.nominal / even - 1) < _MOST_DRIFT else 0.0


def _limit(spec: OutputSpec, asked: Fraction | None) -> Fraction | None:
    if pictures := PICTURE_FORMATS.get(spec.format):
        return min((Fraction(each) for each in (asked, pictures.max_fps) if each), default=None)
    return asked or (Fraction(_BROWSERS_RATE) if spec.web or spec.is_ladder else None)


def _slack(rate: Fraction, source: FrameRates) -> float:
    """Each tick gets the nearest frame. It is short of a half, as ties would go either way."""
    return 0.45 / float(max(rate, source.peak))
