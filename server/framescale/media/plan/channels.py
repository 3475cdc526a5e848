"""Which speaker each channel goes to when audio is encoded. Channels have FFmpeg's names."""

import math
from collections.abc import Iterable, Sequence

Channels = tuple[str, ...]

LAYOUTS: dict[str, Channels] = {
    "mono": ("FC",),
    "stereo": ("FL", "FR"),
    "3.0": ("FL", "FR", "FC"),
    "5.0": ("FL", "FR", "FC", "BL", "BR"),
    "5.1": ("FL", "FR", "FC", "LFE", "BL", "BR"),
    "7.1": ("FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR"),
}
"""Those that AAC, Opus and all players know."""

# Up to five unnamed channels avoid the LFE, of which an encoder keeps only the bass.
_UNNAMED = {
    **{len(channels): channels for channels in LAYOUTS.values()},
    4: ("FL", "FR", "BL", "BR"),
    7: ("FL", "FR", "FC", "LFE", "BC", "SL", "SR"),
}
_HALF_POWER = 0.7071
_AMBISONIC, _ALL_AROUND, _LEFT_LESS_RIGHT = "AMBI", "AMBI0", "AMBI1"
_FROM_AMBISONIC = (
    {_ALL_AROUND: _HALF_POWER, _LEFT_LESS_RIGHT: _HALF_POWER, "FL": 1.0},
    {_ALL_AROUND: _HALF_POWER, _LEFT_LESS_RIGHT: -_HALF_POWER, "FR": 1.0},
)
"""The gains that turn ambisonic audio into stereo.

They imitate microphones that point left and right, and add any stereo channels that the track also has.
"""
_DOWNMIX_GAINS = {"FL": 1.0, "FR": 1.0, "BC": 0.5, "LFE": 0.25, "LFE2": 0.25}
# Where a channel goes if it has no speaker of its own: to the first of these that the layout has.
_NEAREST = {
    "FL": ("FC",),
    "FR": ("FC",),
    "FC": ("FL FR",),
    "LFE": ("FL FR", "FC"),
    "LFE2": ("LFE", "FL FR", "FC"),
    "SL": ("BL", "FL", "FC"),
    "SR": ("BR", "FR", "FC"),
    "BL": ("SL", "FL", "FC"),
    "BR": ("SR", "FR", "FC"),
    "BC": ("BL BR", "SL SR", "FL FR", "FC"),
}
_ABOVE_OR_BESIDE = {
    "FL": ("DL", "FLC", "WL", "TFL", "BFL", "BIL"),
    "FR": ("DR", "FRC", "WR", "TFR", "BFR", "BIR"),
    "BL": ("TBL", "SDL", "SSL", "TSL", "TTL"),
    "BR": ("TBR", "SDR", "SSR", "TSR", "TTR"),
    "BC": ("TBC",),
}


def named(channels: Channels) -> Channels:
    """Return a speaker for each channel. More than eight without names are taken for pairs of stereo."""
    if is_ambisonic(channels):
        return LAYOUTS["stereo"]
    if "NONE" not in channels:
        return ("FC",) if len(channels) == 1 else tuple(map(speaker_of, channels))
    return _UNNAMED.get(len(channels)) or (LAYOUTS["stereo"] * len(channels))[: len(channels)]


def speaker_of(name: str) -> str:
    """Return the usual speaker that is nearest to a channel."""
    if name in _NEAREST:
        return name
    return next((speaker for speaker, others in _ABOVE_OR_BESIDE.items() if name in others), "FC")


def is_ambisonic(channels: Channels) -> bool:
    """Return whether the channels describe a field of sound, and are not each for a speaker."""
    return _ALL_AROUND in channels


def ambisonic_layout(channels: Channels) -> str:
    parts = sum(name.startswith(_AMBISONIC) for name in channels)
    return f"ambisonic {math.isqrt(parts) - 1}" + "+stereo" * (parts < len(channels))


def of_layout(layout: str) -> Channels:
    """Return the channels of one of `LAYOUTS`, or of what `ambisonic_layout` gives."""
    if layout in LAYOUTS:
        return LAYOUTS[layout]
    order, _, beside = layout.removeprefix("ambisonic ").partition("+")
    return *(f"{_AMBISONIC}{n}" for n in range((int(order) + 1) ** 2)), *LAYOUTS.get(beside, ())


def layout_for(sources: Iterable[Channels]) -> str:
    """The smallest layout with a speaker for every channel of each of them, as far as there is one."""
    all_named = [named(each) for each in sources]
    several = [each for each in all_named if len(each) > 1]
    if not several:
        return "mono" if all_named else "stereo"
    wanted = {name for each in several for name in each}
    if wanted & {"BL", "BR", "BC"} and wanted & {"SL", "SR"} and any(len(each) > 6 for each in several):
        return "7.1"
    if wanted & {"LFE", "LFE2"}:
        return "5.1"
    if wanted & {"BL", "BR", "BC", "SL", "SR"}:
        return "5.0"
    return "3.0" if "FC" in wanted else "stereo"


def gains(source: Channels, target: Channels) -> list[list[float]]:
    """For each channel of `target`, how much of each of `source`. Only in a downmix is a sum over 1."""
    names = named(source)
    if is_ambisonic(target):
        return [[float(name == wanted) for name in source] for wanted in target]
    if is_ambisonic(source):
        stereo = [[each.get(name, 0.0) for name in source] for each in _FROM_AMBISONIC]
        columns = list(zip(*stereo, strict=True))
        return [
            [left * one + right * other for one, other in columns] for left, right in gains(names, target)
        ]
    if len(target) <= 2 < len(names):
        return _downmix(names, target)
    rows = [[0.0] * len(names) for _ in target]
    for column, name in enumerate(names):
        speakers = _speakers(name, target)
        for speaker in speakers:
            rows[target.index(speaker)][column] = 1.0 if len(speakers) == 1 else _HALF_POWER
    loudest = max(1.0, *map(sum, rows))
    return [[gain / loudest for gain in row] for row in rows]


def is_downmix(source: Channels, target: Channels) -> bool:
    """Return whether more channels become stereo or mono, whose sums then need a limiter."""
    return len(target) <= 2 < len(source)


def _downmix(names: Channels, target: Channels) -> list[list[float]]:
    """By ITU-R BS.775, with some of the LFE. It needs a limiter: scaling it down would bury dialogue."""

    def stereo(name: str, speaker: str) -> float:
        if speaker not in _speakers(name, LAYOUTS["stereo"]):
            return 0.0
        return _DOWNMIX_GAINS.get(name, _HALF_POWER)

    left, right = ([stereo(name, speaker) for name in names] for speaker in LAYOUTS["stereo"])
    if len(target) == 2:
        return [left, right]
    return [[_HALF_POWER * (one + other) for one, other in zip(left, right, strict=True)]]


def is_default(channels: Channels) -> bool:
    """Whether a player that is told only their number puts these channels on the right speakers."""
    if "NONE" in channels or not 2 < len(channels) <= 8:
        return True
    guessed = {**_UNNAMED, 3: ("FL", "FR", "LFE"), 4: ("FL", "FR", "FC", "BC")}[len(channels)]
    return [name.replace("S", "B") for name in channels] == [name.replace("S", "B") for name in guessed]


def are_mixed(source: Channels, target: Channels) -> bool:
    """Whether some channels have to share a speaker."""
    return any(sum(map(bool, row)) > 1 for row in gains(source, target))


def _speakers(name: str, target: Channels) -> Sequence[str]:
    choices = (each.split() for each in (name, *_NEAREST[name]))
    return next((each for each in choices if set(each) <= set(target)), target[:1])
