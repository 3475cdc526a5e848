"""What Chrome, Edge, Firefox and Safari play."""

from collections.abc import Iterable, Iterator

from framescale.media.bitstream import aac
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.warnings import JobWarning, WarningCode
from framescale.media.plan.renditions import Rendition

_AUDIO = ("aac", "mp3", "opus", "vorbis", "flac")


def unplayable(renditions: Iterable[Rendition]) -> JobWarning | None:
    """One warning for all the outputs that are meant for browsers and will not play in them."""
    found = [(each, *pair) for each in renditions if each.container.for_browsers for pair in _obstacles(each)]
    if not found:
        return None
    outputs = {each.index for each, _, _ in found}
    what = " or ".join(dict.fromkeys(subject for _, subject, _ in found))
    flags = " and ".join(dict.fromkeys(flag for _, _, causes in found for flag in causes))
    if all(each.target.spec.web for each, _, _ in found):
        advice = f"leave out {flags} for --web to take effect"
    else:
        advice = f"use --web in place of {flags}" if flags else "--web makes an output that they do"
    message = f"Common browsers will not play {what}; {advice}."
    return JobWarning(WarningCode.NOT_FOR_BROWSERS, message, outputs.pop() if len(outputs) == 1 else None)


def _obstacles(rendition: Rendition) -> Iterator[tuple[str, list[str]]]:
    """Each with the flags that `--web` would not override."""
    target, spec = rendition.target, rendition.target.spec
    pix_fmt = ["--pix-fmt"] * (spec.pix_fmt not in (None, "yuv420p"))
    if target.codec == "hevc":
        yield "hevc video", ["--codec"] * bool(spec.codec) + pix_fmt
    elif target.pixels.subsampling != (2, 2) or (target.codec == "h264" and target.pixels.depth > 8):
        yield f"{target.codec} in {target.pixels.name}", pix_fmt
    if target.codec == "h264" and spec.crf is not None and spec.crf < 1:
        yield "lossless h264", ["--crf"]
    for track in rendition.tracks:
        source = rendition.source_tracks[track.index]
        if source.type == "audio" and track.action == "copy" and not _plays(source):
            yield f"its {track.codec} audio", ["--audio"] * (spec.audio == "copy")


def _plays(track: TrackInfo) -> bool:
    return track.codec in _AUDIO and (track.codec != "aac" or aac.is_common(track.formats[0].config))
