"""How fast the frames really come, from as many of their timestamps as are known beforehand."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

ANY_RATE = Fraction(1, 120000)
"""A time base that holds every usual rate, and milliseconds."""

_USUAL_RATES = tuple(
    Fraction(1000 * rate, divisor) for rate in (24, 30, 48, 60, 120) for divisor in (1001, 1000)
)
_FILM_IN_VIDEO = Fraction(4, 5)
# A peak must last for this many frames and seconds. Anything shorter is jitter.
_BURST_FRAMES, _BURST_SECONDS = 8, 0.125
_LONGEST_FRAME = 7200.0
_SLOWEST = Fraction(1, 1000)


@dataclass(frozen=True)
class FrameRates:
    """Rates are in frames a second, and all three are equal where the rate is constant."""

    nominal: Fraction
    """What the video is said to have."""
    mean: Fraction
    peak: Fraction
    times: Times = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)
    """In seconds from the first frame."""
    complete: bool = False
    """Whether those are all the frames."""

    def busiest(self, start: float, end: float) -> float | None:
        """The most frames in any second between two times; `None` if that is not known."""
        times = self.times
        if not len(times) or (times[-1] < end and not self.complete):
            return None
        first, last = np.searchsorted(times, (start - 1e-3, end))
        span = times[first:last]
        return float(np.max(np.searchsorted(span, span + 0.999) - np.arange(len(span)), initial=1))


def measure(times: Times, stated: Fraction | None, usual: Fraction, complete: bool) -> FrameRates:
    """`times` are in any order. Where they say nothing, the rate is the `stated` one or else the `usual`."""
    steps = np.diff(np.sort(times))
    steps = steps[(steps > 0) & (steps <= _LONGEST_FRAME)]
    if not len(steps) or len(steps) < len(times) // 2:
        rate = stated or usual
        return FrameRates(rate, rate, rate)
    times = np.concatenate(([0.0], np.cumsum(steps)))
    mean = _recognised(len(steps) / times[-1], stated, 0.02)
    peak = max(peak_rate(times, stated), mean)
    steady = peak <= mean * Fraction(11, 10)
    nominal = mean if stated is None or (steady and abs(mean / stated - 1) > 0.1) else stated
    if steady and len(steps) >= _BURST_FRAMES:
        peak = max(nominal, mean)
    return FrameRates(nominal, mean, peak, times, complete)


def fine_time_base(time_base: Fraction) -> Fraction:
    """The encoder's: a subdivision of this one with at least 10,000 ticks a second, if it can be."""
    per_second = time_base.denominator
    while per_second < 10000:
        per_second *= 2
    return Fraction(1, per_second if per_second <= 240000 else 120000)


def of_fields(rates: FrameRates) -> FrameRates:
    """Return the rates of interlaced video once each of its fields is a frame."""
    halves = np.diff(rates.times, append=rates.times[-1:] + float(1 / rates.mean)) / 2
    times = np.stack((rates.times, rates.times + halves), axis=1).ravel()
    return FrameRates(2 * rates.nominal, 2 * rates.mean, 2 * rates.peak, times, rates.complete)


def without_pulldown(rates: FrameRates) -> FrameRates:
    """Those of the film in a video that has about 30 frames a second."""
    if not has_pulldown(float(1 / rates.mean)):
        return rates
    film = min(_USUAL_RATES[:2], key=lambda rate: abs(rate - rates.mean * _FILM_IN_VIDEO))
    times = np.arange(len(rates.times) * 4 // 5) / float(film)
    return FrameRates(film, film, film, times, rates.complete)


def has_pulldown(interval: float) -> bool:
    """Whether frames so many seconds apart can be film in which every fifth frame is a repeat."""
    return abs(30 * interval - 1) < 0.03


def peak_rate(times: Times, stated: Fraction | None) -> Fraction:
    """The highest sustained frame rate, given at least two rising times."""
    starts = np.arange(len(times))
    ends = np.maximum(starts + _BURST_FRAMES, np.searchsorted(times, times + _BURST_SECONDS))
    whole = ends < len(times)
    starts, ends = (starts[whole], ends[whole]) if whole.any() else (starts[:1], starts[-1:])
    return _recognised(float(np.max((ends - starts) / (times[ends] - times[starts]))), stated, 0.1)


def _recognised(rate: float, stated: Fraction | None, tolerance: float) -> Fraction:
    """The stated rate if `rate` is within `tolerance` of it, or else a usual one that was meant."""
    if stated and abs(rate / stated - 1) <= tolerance:
        return stated
    film = stated and stated * _FILM_IN_VIDEO
    if film in _USUAL_RATES and film and abs(rate / film - 1) <= 0.02:
        return film
    nearest = min((*_USUAL_RATES, Fraction(max(round(rate), 1))), key=lambda usual: abs(rate / usual - 1))
    if abs(rate / nearest - 1) <= 0.01:
        return nearest
    return max(Fraction(rate).limit_denominator(1000), _SLOWEST)
