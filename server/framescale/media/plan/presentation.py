"""Deciding how the HLS outputs of a job make one presentation."""

from collections.abc import Sequence
from dataclasses import replace

from framescale.media.plan.renditions import Rendition

_FIRST_BITRATE = 2_000_000
_LONGEST_LEAD = 0.025
"""About the silence with which AAC begins."""


def repeats(renditions: Sequence[Rendition]) -> dict[int, Rendition]:
    """Those that `no_upscale` or `auto` makes the same as another, each with the one that is to stay.

    That is the one with the lowest bitrate, which was meant for the smallest picture.
    """
    alike: dict[object, list[Rendition]] = {}
    for each in renditions:
        target, spec = each.target, each.target.spec
        if spec.no_upscale:
            picture = (target.layout, target.codec, target.pixels, target.color, spec.rotate)
            alike.setdefault(
                (picture, spec.format, spec.excerpt_start, spec.excerpt_duration, each.pacing), []
            ).append(each)
    found: dict[int, Rendition] = {}
    for group in alike.values():
        kept = min(reversed(group), key=lambda each: each.target.spec.bitrate or 0)
        # A size that is given twice, with two bitrates, is meant.
        found |= {each.index: kept for each in group if _is_accident(each, kept)}
    return found


def _is_accident(one: Rendition, other: Rendition) -> bool:
    ours, theirs = one.target.spec, other.target.spec
    if not one.container.segmented:  # Each has a file of its own, and may be wanted under that name.
        return ours.size != theirs.size and not (one.rung or other.rung)
    return one is not other and (ours.size != theirs.size or ours == theirs)


def sharing_tracks(renditions: Sequence[Rendition], audio_lead: float) -> list[Rendition]:
    """Subtitles are made once. So is audio that is a group: several tracks, or the one of an `auto` ladder.

    hls.js skips what a group has before the first frame, so one track that leads stays with the video.
    """
    variants = [each for each in renditions if each.container.segmented]

    def is_apart(rendition: Rendition) -> bool:
        tracks = (rendition.source_tracks[each.index] for each in rendition.tracks if each.action != "drop")
        fewest = 1 if rendition.rung and audio_lead <= _LONGEST_LEAD else 2
        return sum(each.type == "audio" and each.index not in each.joined[1:] for each in tracks) >= fewest

    def sharing(rendition: Rendition) -> Rendition:
        rendition = replace(rendition, subtitles_from=variants[0].index)
        if not is_apart(rendition):
            return rendition
        owner = next(each for each in variants if is_apart(each) and _audio(each) == _audio(rendition))
        return replace(rendition, audio_from=owner.index, audio_apart=True)

    return [sharing(each) if each.container.segmented else each for each in renditions]


def _audio(rendition: Rendition) -> object:
    spec = rendition.target.spec
    return rendition.packaging, rendition.tracks, spec.web, spec.audio_bitrate, spec.audio_channels


def master_order(variants: Sequence[Rendition]) -> list[Rendition]:
    """As they were asked for, but an automatic ladder begins with the rung that players should start on."""
    rungs = (each for each in variants if each.rung)
    first = min(rungs, key=lambda each: abs((each.target.spec.bitrate or 0) - _FIRST_BITRATE), default=None)
    return sorted(variants, key=lambda each: each is not first)
