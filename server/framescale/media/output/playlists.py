"""The text of HLS playlists, by RFC 8216.

Only two things in it come from the input: well-formed language tags, and the titles of tracks, less any sign
that could end or alter an attribute.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

_LANGUAGE = re.compile(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8}){0,3}")
_CAPTIONS = (
    '#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="captions",NAME="CC1",AUTOSELECT=YES,INSTREAM-ID="CC1"'
)
_SUBSTITUTES = str.maketrans({'"': "'", "{": "(", "}": ")", "\\": "/"})
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Segment:
    name: str
    seconds: float
    bytes: int


@dataclass
class MediaPlaylist:
    name: str
    init_name: str | None = None
    segments: list[Segment] = field(default_factory=list)
    sequence: int = 0
    """How many segments have left a live window."""

    @property
    def count(self) -> int:
        """Of all the segments that it has had."""
        return self.sequence + len(self.segments)

    def text(self, target: int, kind: str | None, *, ended: bool) -> str:
        """`kind` is its EXT-X-PLAYLIST-TYPE."""
        lines = [
            "#EXTM3U",
            f"#EXT-X-VERSION:{7 if self.init_name else 6}",
            f"#EXT-X-TARGETDURATION:{target}",
            f"#EXT-X-MEDIA-SEQUENCE:{self.sequence}",
            *([f"#EXT-X-PLAYLIST-TYPE:{kind}"] if kind else ()),
            "#EXT-X-INDEPENDENT-SEGMENTS",
            *([f'#EXT-X-MAP:URI="{self.init_name}"'] if self.init_name else ()),
            *(f"#EXTINF:{each.seconds:.6f},\n{each.name}" for each in self.segments),
            *["#EXT-X-ENDLIST"] * ended,
        ]
        return "\n".join(lines) + "\n"

    def slide(self, window: float) -> list[Segment]:
        """Remove the oldest segments that `window` seconds do not need, and return them."""
        seconds, removed = sum(each.seconds for each in self.segments), []
        while seconds - self.segments[0].seconds >= window:
            removed.append(self.segments.pop(0))
            seconds -= removed[-1].seconds
        self.sequence += len(removed)
        return removed

    def average_rate(self) -> float:
        return 8 * sum(each.bytes for each in self.segments) / sum(each.seconds for each in self.segments)

    def peak_rate(self, target: int) -> float:
        """The highest of any run of segments that lasts from half to one and a half target durations."""
        peak = self.average_rate()
        for first in range(len(self.segments)):
            size, seconds = 0, 0.0
            for number in range(first, len(self.segments)):
                size, seconds = size + self.segments[number].bytes, seconds + self.segments[number].seconds
                if seconds > 1.5 * target + 1e-5:
                    break
                if seconds >= 0.5 * target - 1e-5:
                    peak = max(peak, 8 * size / seconds)
        return peak


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """A track of audio or subtitles with a playlist of its own."""

    playlist: MediaPlaylist
    language: str
    title: str
    default: bool
    characteristics: tuple[str, ...]
    is_commentary: bool
    forced: bool = False
    codec: str = ""
    channels: int = 0


@dataclass(frozen=True, kw_only=True)
class Variant:
    playlist: MediaPlaylist
    codecs: tuple[str, ...]
    size: tuple[int, int]
    frame_rate: Fraction
    video_range: str | None
    has_captions: bool
    audio: tuple[Alternative, ...]
    """Those to choose from, if there is none in the variant's own segments."""
    subtitles: tuple[Alternative, ...]

    def snapshot(self) -> "Variant":
        def copied(each: Any) -> Any:
            return replace(each, playlist=replace(each.playlist, segments=list(each.playlist.segments)))

        own: Variant = copied(self)
        return replace(
            own, audio=tuple(map(copied, self.audio)), subtitles=tuple(map(copied, self.subtitles))
        )

    def total(self, rate: Callable[[MediaPlaylist], float]) -> float:
        """Of the costliest combination that a player may choose."""
        groups = (self.audio, self.subtitles)
        return rate(self.playlist) + sum(max(rate(each.playlist) for each in g) for g in groups if g)


def target_duration(playlists: Iterable[MediaPlaylist], expected: float = 0.0) -> int:
    """EXT-X-TARGETDURATION, which has to be the same in every playlist."""
    longest = max(expected, *(segment.seconds for each in playlists for segment in each.segments))
    return max(math.floor(longest + 0.500001), 1)


def master_text(variants: Sequence[Variant], peaks: Sequence[float], *, ended: bool) -> str:
    """`peaks` are the variants' bit rates. Their averages are stated once they have `ended`."""
    lines = ["#EXTM3U", "#EXT-X-VERSION:7", "#EXT-X-INDEPENDENT-SEGMENTS"]
    groups = {each.audio[0].playlist.name: each.audio for each in variants if each.audio}
    names = {key: f"audio{number or ''}" for number, key in enumerate(groups)}
    for key, renditions in groups.items():
        default = next((each for each in renditions if each.default), renditions[0])
        lines += _group("Audio", names[key], renditions, default)
    subtitles = variants[0].subtitles
    lines += _group(
        "Subtitles", "subtitles", subtitles, next((each for each in subtitles if each.default), None)
    )
    has_captions = variants[0].has_captions
    lines += [_CAPTIONS] * has_captions
    for variant, peak in zip(variants, peaks, strict=True):
        codecs = dict.fromkeys((*variant.codecs, *(each.codec for each in variant.audio)))
        attributes = [
            f"BANDWIDTH={math.ceil(peak * 1.00001)}",
            *([f"AVERAGE-BANDWIDTH={math.ceil(variant.total(MediaPlaylist.average_rate))}"] if ended else ()),
            "RESOLUTION={}x{}".format(*variant.size),
            f"FRAME-RATE={float(variant.frame_rate):.3f}",
            f'CODECS="{",".join(codecs)}"',
            *([f"VIDEO-RANGE={variant.video_range}"] if variant.video_range else ()),
            *([f'AUDIO="{names[variant.audio[0].playlist.name]}"'] if variant.audio else ()),
            *['SUBTITLES="subtitles"'] * bool(subtitles),
            *['CLOSED-CAPTIONS="captions"'] * has_captions,
        ]
        lines += [f"#EXT-X-STREAM-INF:{','.join(attributes)}", variant.playlist.name]
    return "\n".join(lines) + "\n"


def _group(
    kind: str, name: str, renditions: Sequence[Alternative], default: Alternative | None
) -> Iterable[str]:
    tags = [_language_tag(each.language) for each in renditions]
    uses = [(tag, each.forced, each.characteristics) for each, tag in zip(renditions, tags, strict=True)]
    for rendition, tag, use, label in zip(
        renditions, tags, uses, _names(kind, renditions, tags), strict=True
    ):
        # A player chooses by language and use, so only one of each may be AUTOSELECT.
        alike = (each for each, other in zip(renditions, uses, strict=True) if other == use)
        offered = rendition is max(alike, key=lambda each: (each is default, not each.is_commentary))
        attributes = [
            f"TYPE={kind.upper()}",
            f'GROUP-ID="{name}"',
            f'NAME="{label}"',
            *([f'LANGUAGE="{tag}"'] if tag else ()),
            f"DEFAULT={'YES' if rendition is default else 'NO'}",
            f"AUTOSELECT={'YES' if offered else 'NO'}",
            *["FORCED=YES"] * rendition.forced,
            *[f'CHARACTERISTICS="{",".join(rendition.characteristics)}"'] * bool(rendition.characteristics),
            *([f'CHANNELS="{rendition.channels}"'] if rendition.channels else ()),
            f'URI="{rendition.playlist.name}"',
        ]
        yield f"#EXT-X-MEDIA:{','.join(attributes)}"


def _names(kind: str, renditions: Sequence[Alternative], tags: Sequence[str]) -> list[str]:
    """Return what players list each track as: its title, or else its language. No two are the same."""
    wanted = [
        _plain(each.title) or tag + " (forced)" * bool(tag and each.forced)
        for each, tag in zip(renditions, tags, strict=True)
    ]
    names: list[str] = []
    for number, name in enumerate(wanted, 1):
        name = name if name and wanted.count(name) == 1 else f"{name or kind} {number}"
        while name in names:
            name += f" {number}"
        names.append(name)
    return names


def _plain(title: str) -> str:
    printable = "".join(each if each.isprintable() else " " for each in title[:_LONGEST_NAME])
    return " ".join(unicodedata.normalize("NFC", printable).translate(_SUBSTITUTES).split())


def _language_tag(language: str) -> str:
    """RFC 5646 wants `fr` where containers say `fra` or `fre`."""
    import langcodes

    if not _LANGUAGE.fullmatch(language) or not langcodes.tag_is_valid(language):
        return ""
    return langcodes.standardize_tag(language).removeprefix("und")
