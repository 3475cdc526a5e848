"""The ways in which an input can be sent to an output, and selections from them."""

from dataclasses import astuple, dataclass
from itertools import combinations, cycle, islice

from framescale import media
from framescale.local import LocalClient
from tests.media.jobs import Pipe

_ALWAYS_FLOW = ("ts", "m2ts", "y4m", "hls")
_PRESETS = {"h264": "veryfast", "hevc": "superfast", "av1": "ultrafast", "vp9": "ultrafast"}


@dataclass(frozen=True)
class Case:
    format: str
    codec: str | None = None
    streamed: bool = False
    piped: bool = False
    """The input cannot be sought in, as an upload cannot."""

    def __str__(self):
        words = (self.format, self.codec, "streamed" * self.streamed, "piped" * self.piped)
        return "-".join(filter(None, words))

    def run(self, source, folder, scaler=None, *, size="96x", **options):
        """The output's path, and the result. `scaler` is a `Client`, for a run that is not embedded."""
        path = folder / f"out.{'m3u8' if self.format == 'hls' else self.format}"
        codec = self.codec or media.FORMATS[self.format].codecs[0]
        options = {"preset": _PRESETS.get(codec)} | options
        source = Pipe(source.read_bytes(), 1 << 16) if self.piped else source
        return path, (scaler or LocalClient()).scale_video(
            source, path, size=size, codec=self.codec, streamed=self.streamed, overwrite=True, **options
        )


CASES = [
    Case(name, codec, streamed, piped)
    for name, format in media.FORMATS.items()
    for codec in format.codecs
    for streamed in (False, True)[: 1 if name in _ALWAYS_FLOW else 2]
    for piped in (False, True)
]


def every(inputs):
    """Each input with each container and codec, saved and streamed, in turn from a file and from a pipe."""
    return [
        (each, case)
        for row, each in enumerate(inputs)
        for column, case in enumerate(CASES)
        if case.piped == (row + column // 2 + column // 4) % 2
    ]


def pairwise(inputs, of_tracks=()):
    """Few cases in which any two of input, container, codec, streaming and piping still meet.

    The inputs `of_tracks` have plain pictures, and get only each container's usual codec.
    """
    met, chosen = set(), []
    for each in inputs:
        cases = [
            case
            for case in CASES
            if each not in of_tracks or case.codec == media.FORMATS[case.format].codecs[0]
        ]
        pairs = {case: set(combinations(enumerate((each, *astuple(case))), 2)) for case in cases}
        turned = cases[len(chosen) % len(cases) :] + cases[: len(chosen) % len(cases)]
        while pairs[best := max(turned, key=lambda case: len(pairs[case] - met))] - met:
            met |= pairs[best]
            chosen.append((each, best))
    return chosen


def least(inputs):
    """Each input and each case at least once."""
    return list(islice(zip(cycle(inputs), cycle(CASES)), max(len(inputs), len(CASES))))
