"""The text of HLS playlists, by RFC 8216. None of it comes from the input but well-formed language tags."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

_LANGUAGE = re.compile(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8}){0,3}")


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

    def text(self, target: int) -> str:
        lines = [
            "#EXTM3U",
            f"#EXT-X-VERSION:{7 if self.init_name else 6}",
            f"#EXT-X-TARGETDURATION:{target}",
            "#EXT-X-MEDIA-SEQUENCE:0",
            "#EXT-X-PLAYLIST-TYPE:VOD",
            "#EXT-X-INDEPENDENT-SEGMENTS",
            *([f'#EXT-X-MAP:URI="{self.init_name}"'] if self.init_name else ()),
            *(f"#EXTINF:{each.seconds:.6f},\n{each.name}" for each in self.segments),
            "#EXT-X-ENDLIST",
        ]
        return "\n".join(lines) + "\n"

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
class AudioRendition:
    playlist: MediaPlaylist
    codec: str
    language: str
    channels: int
    default: bool


@dataclass(frozen=True, kw_only=True)
class Variant:
    playlist: MediaPlaylist
    codecs: tuple[str, ...]
    size: tuple[int, int]
    frame_rate: Fraction
    video_range: str | None
    audio: tuple[AudioRendition, ...]
    """Those to choose from, if there is none in the variant's own segments."""


def target_duration(playlists: Iterable[MediaPlaylist]) -> int:
    """EXT-X-TARGETDURATION, which has to be the same in every playlist."""
    longest = max(segment.seconds for each in playlists for segment in each.segments)
    return max(math.floor(longest + 0.500001), 1)


def master_text(variants: Sequence[Variant], target: int) -> str:
    lines = ["#EXTM3U", "#EXT-X-VERSION:7", "#EXT-X-INDEPENDENT-SEGMENTS"]
    groups = {each.audio[0].playlist.name: each.audio for each in variants if each.audio}
    names = {key: f"audio{number or ''}" for number, key in enumerate(groups)}
    for key, renditions in groups.items():
        lines += _group(names[key], renditions)
    for variant in variants:
        audio = [each.playlist for each in variant.audio]
        peak = variant.playlist.peak_rate(target) + max((each.peak_rate(target) for each in audio), default=0)
        average = variant.playlist.average_rate() + max((each.average_rate() for each in audio), default=0)
        codecs = dict.fromkeys((*variant.codecs, *(each.codec for each in variant.audio)))
        attributes = [
            f"BANDWIDTH={math.ceil(peak * 1.00001)}",
            f"AVERAGE-BANDWIDTH={math.ceil(average)}",
            "RESOLUTION={}x{}".format(*variant.size),
            f"FRAME-RATE={float(variant.frame_rate):.3f}",
            f'CODECS="{",".join(codecs)}"',
            *([f"VIDEO-RANGE={variant.video_range}"] if variant.video_range else ()),
            *([f'AUDIO="{names[audio[0].name]}"'] if audio else ()),
        ]
        lines += [f"#EXT-X-STREAM-INF:{','.join(attributes)}", variant.playlist.name]
    return "\n".join(lines) + "\n"


def _group(name: str, renditions: Sequence[AudioRendition]) -> Iterable[str]:
    default = next((each for each in renditions if each.default), renditions[0])
    tags = [_language_tag(each.language) for each in renditions]
    for number, (rendition, tag) in enumerate(zip(renditions, tags, strict=True)):
        alike = [each for each, other in zip(renditions, tags, strict=True) if other == tag]
        # A player chooses by language, so only one of each may be AUTOSELECT.
        offered = rendition is next((each for each in alike if each is default), alike[0])
        label = tag if tag and len(alike) == 1 else f"{tag or 'Audio'} {number + 1}"
        attributes = [
            "TYPE=AUDIO",
            f'GROUP-ID="{name}"',
            f'NAME="{label}"',
            *([f'LANGUAGE="{tag}"'] if tag else ()),
            f"DEFAULT={'YES' if rendition is default else 'NO'}",
            f"AUTOSELECT={'YES' if offered else 'NO'}",
            f'CHANNELS="{rendition.channels}"',
            f'URI="{rendition.playlist.name}"',
        ]
        yield f"#EXT-X-MEDIA:{','.join(attributes)}"


def _language_tag(language: str) -> str:
    """RFC 5646 wants `fr` where containers say `fra` or `fre`."""
    import langcodes

    if not _LANGUAGE.fullmatch(language) or not langcodes.tag_is_valid(language):
        return ""
    return langcodes.standardize_tag(language).removeprefix("und")
