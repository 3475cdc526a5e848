"""Which crf to try next, for a score to reach or a size to stay within."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from framescale.catalog.codecs import CODECS, Codec
from framescale.errors import Reason
from framescale.media.model.errors import MediaError
from framescale.media.plan.renditions import Rendition
from framescale.media.plan.tracks import is_font

MOST_TRIALS = 8
"""Of one search, for one output."""

_LOWEST_CRF = 1  # Below it, x264 is lossless in a profile that few players have.
_LONGEST_STEP = 4  # halvings of the bits
_LEVEL = 0.01  # of a logarithm
_PLATEAU = 0.3  # A score that gains less by twice the bits is as high as it gets.
_AIM, _CLOSE_ENOUGH = 0.96, 0.88  # of the size


class VmafSearch:
    def __init__(self, rendition: Rendition, tolerance: float) -> None:
        """A score up to `tolerance` above the target ends it."""
        self._codec, self.target = CODECS[rendition.target.codec], rendition.target.spec.vmaf or 0
        self._tolerance = tolerance
        self.scores: dict[float, float] = {}

    def next_crf(self) -> float | None:
        scores, codec = self.scores, self._codec
        if not scores:  # The default gives about 94.
            start = {float(codec.default_crf or 0): _loss(94)}
            return _between(start, self._aim(), codec.crf_halving / 0.8, _LOWEST_CRF, _highest(codec), codec)
        reached = max((crf for crf in scores if scores[crf] >= self.target), default=None)
        if len(scores) >= MOST_TRIALS or (reached and scores[reached] <= self.target + self._tolerance):
            return None
        if reached is None and self._has_levelled():
            return None
        missed = min((crf for crf in scores if crf > (reached or 0)), default=None)
        low = _LOWEST_CRF if reached is None else reached + codec.crf_step
        high = _highest(codec) if missed is None else missed - codec.crf_step
        losses = {crf: _loss(score) for crf, score in scores.items()}
        return _between(losses, self._aim(), codec.crf_halving / 0.8, low, high, codec)

    def best(self) -> float:
        """The highest crf that reaches the target, or else that comes about as close as any."""
        highest = max(self.scores.values())
        enough = self.target if highest >= self.target else highest - _PLATEAU
        return max(crf for crf, score in self.scores.items() if score >= enough)

    def _aim(self) -> float:
        return _loss(min(self.target + self._tolerance / 2, 100))

    def _has_levelled(self) -> bool:
        lowest = min(self.scores)
        coarser = (score for crf, score in self.scores.items() if crf >= lowest + self._codec.crf_halving)
        return self.scores[lowest] - max(coarser, default=-math.inf) < _PLATEAU


@dataclass(frozen=True)
class FileSize:
    """In bytes. For a trial that was given up, it is what the whole would have come to."""

    total: int
    video: int


class SizeSearch:
    """The first trial is the output as it was asked for."""

    def __init__(self, rendition: Rendition) -> None:
        self._rendition, spec = rendition, rendition.target.spec
        self._codec, self.limit = CODECS[rendition.target.codec], spec.max_file_size or 0
        self.asked = rendition.crf
        """`None` for an average bitrate, and for a codec that has no crf."""
        self.sizes: dict[float | None, FileSize] = {}

    def is_least(self, crf: float | None) -> bool:
        return not self._codec.crf_range or crf == _highest(self._codec)

    def best(self) -> float | None:
        """The crf of the largest trial that fits, once one does."""
        fitting = (crf for crf, size in self.sizes.items() if size.total <= self.limit)
        return max(fitting, key=lambda crf: self.sizes[crf].total)

    def next_crf(self) -> float | None:
        """After the first trial. Raises if nothing can fit."""
        codec, (last, size) = self._codec, list(self.sizes.items())[-1]
        fitting = {crf: each.total for crf, each in self.sizes.items() if each.total <= self.limit}
        if fitting and (self.asked in fitting or len(self.sizes) >= MOST_TRIALS):
            return None
        if max(fitting.values(), default=0) >= _CLOSE_ENOUGH * self.limit:
            return None
        if not fitting and self.is_least(last):
            raise self._unreachable(size)
        room = _AIM * (self.limit - size.total + size.video)
        if not fitting and (room <= 0 or len(self.sizes) >= MOST_TRIALS - 2):
            return _highest(codec)
        tried = {crf: -math.log(max(each.video, 1)) for crf, each in self.sizes.items() if crf is not None}
        if not tried:
            return codec.default_crf
        high = min((crf - codec.crf_step for crf in tried if crf in fitting), default=_highest(codec))
        low = max((crf + codec.crf_step for crf in tried if crf not in fitting), default=_LOWEST_CRF)
        return _between(tried, -math.log(max(room, 1)), codec.crf_halving / math.log(2), low, high, codec)

    def _unreachable(self, least: FileSize) -> MediaError:
        rendition = self._rendition
        several = len(rendition.job.outputs) > 1 or rendition.rung
        subject = "The {}x{} output".format(*rendition.target.size) if several else "The output"
        # An encoder under a ceiling does not give the same bytes twice.
        named = in_words(least.total * (1.01 if rendition.target.spec.bitrate else 1))
        return MediaError(
            Reason.FILE_SIZE_UNREACHABLE,
            f"{subject} cannot be as small as {in_words(self.limit)}, as the least it can be is {named}; "
            f"allow that, or {self._remedy(least)}.",
        )

    def _remedy(self, least: FileSize) -> str:
        """Name what to change about the part that takes the most bytes."""
        rendition = self._rendition
        kept = (rendition.source_tracks[each.index] for each in rendition.tracks if each.action == "copy")
        attached = [each for each in kept if each.attached_bytes]
        size = sum(each.attached_bytes for each in attached)
        rest = least.total - least.video - size
        if size > max(least.video, rest) and all(each.type == "cover" for each in attached):
            return f"leave out its cover, which takes {in_words(size)}, with --strip-metadata"
        if size > max(least.video, rest):
            what = "fonts" if any(map(is_font, attached)) else "attachments"
            return f"write another format, which leaves out the {what} that take {in_words(size)}"
        return f"lower {'--audio-bitrate' if rest > least.video and rendition.has_audio else '--size'}"


def in_words(size: float) -> str:
    """Rounded up to three digits."""
    digits = len(str(int(size)))
    unit = min((digits - 1) // 3, 4)
    rounded = math.ceil(size / 10 ** (digits - 3)) * 10 ** (digits - 3)
    return f"{rounded / 1000**unit:g} {('bytes', 'kB', 'MB', 'GB', 'TB')[unit]}"


def _loss(score: float) -> float:
    """It rises about evenly with the crf."""
    return math.log(101 - score)


def _highest(codec: Codec) -> float:
    return codec.crf_range[1] if codec.crf_range else 0


def _between(
    points: Mapping[float, float], aim: float, usual: float, low: float, high: float, codec: Codec
) -> float | None:
    """The crf from `low` to `high`, if any, where a line through the two nearest `points` meets `aim`.

    Their values rise with the crf, by 1 in about `usual`.
    """
    if low > high + codec.crf_step / 2:
        return None
    # Of points that are level, only the one nearest to the crfs that are left tells anything.
    telling: dict[float, float] = {}
    for crf in sorted(points, key=lambda crf: max(low - crf, crf - high)):
        if all(
            abs(points[crf] - value) > _LEVEL or (value < aim) != (points[crf] < aim)
            for value in telling.values()
        ):
            telling[crf] = points[crf]
    (crf, value), *others = sorted(telling.items(), key=lambda point: abs(point[1] - aim))
    pace = usual if len(points) == 1 else usual * 8
    if others:
        run, rise = others[0][0] - crf, others[0][1] - value
        pace = min(max(run / rise, usual / 4), usual * 8) if run * rise > 0 else usual * 8
    longest = _LONGEST_STEP * codec.crf_halving
    guess = crf + min(max((aim - value) * pace, -longest), longest)
    if min(points) < low and high < max(points) and not low - codec.crf_step < guess < high + codec.crf_step:
        guess = (low + high) / 2
    return round(min(max(round(guess / codec.crf_step) * codec.crf_step, low), high), 2)
