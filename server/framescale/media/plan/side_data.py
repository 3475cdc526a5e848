"""What becomes of the *side data* that goes with a picture, such as captions or the marks of 360° video.

`KINDS` has a row for each kind. It says when the data is still true of an output, and how it is written
there, corrected for the new picture. What is no longer true goes without a warning. A kind without a row is
never true of a new encoding, as motion vectors and film grain are not, or has been applied, as rotation has.

The data is as FFmpeg gives it, under FFmpeg's names. Boxes go into the stream's header, and messages into
the packets.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from framescale.catalog.containers import Container
from framescale.engine.orientation import UPRIGHT
from framescale.media.bitstream import captions, dolby_vision, hdr10_plus, messages, projection
from framescale.media.bitstream.boxes import box
from framescale.media.bitstream.messages import Message
from framescale.media.model.hdr import ambient_light, light_levels
from framescale.media.model.warnings import WarningCode
from framescale.media.plan.geometry import WHOLE
from framescale.media.plan.target import Target

SideData = Mapping[str, bytes]
CAPTIONS, PROFILE, VIVID = "A53_CC", "ICC_PROFILE", "DYNAMIC_HDR_VIVID"
VIVID_OWNER = b"\x26\x00\x04\x00\x05"
"""The first bytes of an HDR Vivid message.

Our frames carry that message, and not FFmpeg's parsed form of it.
"""
_RPU, _PARSED_RPU = "DOVI_RPU_BUFFER", "DOVI_METADATA"
_DOLBY_PROFILES = {"hevc": 8, "av1": 10}
_WITH_SEI = ("h264", "hevc")
_WITH_MESSAGES = (*_WITH_SEI, "av1")


@dataclass(frozen=True)
class Carriage:
    """The facts about an output that decide which side data it keeps, and how that is written."""

    target: Target
    container: Container
    frame_rate: float
    dolby_vision: tuple[int, int] | None
    """The source's profile, and what its base layer is compatible with."""

    @cached_property
    def shows_all(self) -> bool:
        """Whether the picture fills the frame as the source's does, with no crop, bars or turn."""
        target, layout = self.target, self.target.layout
        is_turned = target.spec.rotate % 360 or target.source.orientation != UPRIGHT
        return layout.window == WHOLE and layout.picture == layout.frame and not is_turned

    @property
    def factors(self) -> tuple[float, float]:
        (width, height), (across, down) = self.target.size, self.target.source.size
        return width / across, height / down


@dataclass(frozen=True)
class Kind:
    name: str
    noun: str
    is_true: Callable[[bytes, Carriage], bool]
    box: Callable[[SideData, Carriage], bytes | None] | None = None
    codecs: tuple[str, ...] = ()
    """The video codecs whose packets can carry this kind of side data."""
    messages: Callable[[SideData, Carriage], list[Message]] | None = None
    of_frame: bool = False
    """Whether each frame has its own value.

    If not, the first frame's value holds for the whole video, and each key frame repeats it.
    """
    warning: WarningCode | None = None
    """The warning to give when this data still applies to an output that cannot hold it."""


def _always(_data: bytes, _output: Carriage) -> bool:
    return True


def _while_hdr(_data: bytes, output: Carriage) -> bool:
    return output.target.is_hdr


def _while_colors_stay(_data: bytes, output: Carriage) -> bool:
    before, after = output.target.source.color, output.target.color
    same = (before.primaries, before.transfer) == (after.primaries, after.transfer)
    return same and output.target.spec.colorspace is None


def _mastering_box(data: SideData, _output: Carriage) -> bytes | None:
    if not (display := light_levels(data).mastering):
        return None
    red_x, red_y, *green_and_blue, white_x, white_y = (round(50000 * each) for each in display.chromaticities)
    luminances = round(10000 * display.brightest), round(10000 * display.darkest)
    return box(b"mdcv", struct.pack(">8H2I", *green_and_blue, red_x, red_y, white_x, white_y, *luminances))


def _light_level_box(data: SideData, _output: Carriage) -> bytes:
    return box(b"clli", struct.pack(">2H", *light_levels(data).content or (0, 0)))


def _ambient(data: SideData) -> bytes:
    return struct.pack(">IHH", *ambient_light(data))


def _dolby_box(data: SideData, output: Carriage) -> bytes | None:
    """Return the Dolby Vision header box, or `None` if the output cannot keep Dolby Vision.

    Only profile 8 is kept. Profile 7 also needs a second video layer, which is not decoded.
    """
    target, (profile, compatibility) = output.target, output.dolby_vision or (0, 0)
    if _RPU not in data or profile != 8 or target.pixels.name != "yuv420p10le":
        return None
    if target.codec not in _DOLBY_PROFILES:
        return None
    record = dolby_vision.record(_DOLBY_PROFILES[target.codec], compatibility, target.size, output.frame_rate)
    return box(b"dvvC", record)


def _dolby_messages(data: SideData, output: Carriage) -> list[Message]:
    if not _dolby_box(data, output):
        return []
    rpu = dolby_vision.with_margins(messages.unescaped(data[_RPU]), data[_PARSED_RPU], output.target.bars)
    if output.target.codec == "av1":
        return _registered(dolby_vision.for_av1(rpu))
    return [Message(messages.DOLBY_VISION, rpu)]


def _hdr10_plus(data: SideData, output: Carriage) -> list[Message]:
    return _registered(
        hdr10_plus.message(data["DYNAMIC_HDR_PLUS"], output.factors if output.shows_all else None)
    )


def _frame_packing(data: SideData, output: Carriage) -> list[Message]:
    payload = projection.frame_packing(data["STEREO3D"], output.target.codec)
    return [Message(messages.FRAME_PACKING, payload)] if payload else []


def _registered(*payloads: bytes) -> list[Message]:
    return [Message(messages.REGISTERED, each) for each in payloads]


KINDS = (
    Kind(
        CAPTIONS,
        "closed captions",
        _always,
        codecs=_WITH_MESSAGES,
        messages=lambda data, _: _registered(*captions.messages(data[CAPTIONS])),
        of_frame=True,
        warning=WarningCode.SUBTITLE_DROPPED,
    ),
    Kind(
        "AFD",
        "active format",
        lambda _, output: output.shows_all and output.target.spec.fit != "stretch",
        codecs=_WITH_SEI,
        messages=lambda data, _: _registered(b"\xb5\x00\x31DTG1\x41" + bytes((0xF0 | data["AFD"][0],))),
        of_frame=True,
    ),
    Kind(
        PROFILE, "ICC profile", _while_colors_stay, box=lambda data, _: box(b"colr", b"prof", data[PROFILE])
    ),
    Kind("MASTERING_DISPLAY_METADATA", "mastering display", _while_hdr, box=_mastering_box),
    Kind("CONTENT_LIGHT_LEVEL", "light levels", _while_hdr, box=_light_level_box),
    Kind(
        "AMBIENT_VIEWING_ENVIRONMENT",
        "ambient light",
        _while_hdr,
        box=lambda data, _: box(b"amve", _ambient(data)),
        codecs=_WITH_SEI,
        messages=lambda data, _: [Message(messages.AMBIENT, _ambient(data))],
    ),
    Kind(
        "DYNAMIC_HDR_PLUS",
        "HDR10+ metadata",
        _while_hdr,
        codecs=_WITH_MESSAGES,
        messages=_hdr10_plus,
        of_frame=True,
        warning=WarningCode.HDR_METADATA_DROPPED,
    ),
    Kind(
        VIVID,
        "HDR Vivid metadata",
        _while_hdr,
        codecs=_WITH_MESSAGES,
        messages=lambda data, _: _registered(data[VIVID]) * data[VIVID].startswith(VIVID_OWNER),
        of_frame=True,
        warning=WarningCode.HDR_METADATA_DROPPED,
    ),
    Kind(
        _PARSED_RPU,
        "Dolby Vision metadata",
        _while_hdr,
        box=_dolby_box,
        codecs=tuple(_DOLBY_PROFILES),
        messages=_dolby_messages,
        of_frame=True,
        warning=WarningCode.DOLBY_VISION_DROPPED,
    ),
    Kind(
        "SPHERICAL",
        "mark of 360° video",
        lambda data, output: output.shows_all and projection.is_curved(data),
        box=lambda data, output: projection.spherical_box(data["SPHERICAL"], output.factors[0]),
        warning=WarningCode.DATA_DROPPED,
    ),
    Kind(
        "STEREO3D",
        "mark of 3D video",
        lambda data, output: output.shows_all and projection.has_two_views(data),
        box=lambda data, _: projection.stereo_box(data["STEREO3D"]),
        codecs=_WITH_SEI,
        messages=_frame_packing,
        warning=WarningCode.DATA_DROPPED,
    ),
)
KNOWN = frozenset({_RPU, *(kind.name for kind in KINDS)})
OF_FRAMES = frozenset({_RPU, *(kind.name for kind in KINDS if kind.of_frame)})
"""The names of the side data that is copied from each decoded frame."""


def header_boxes(data: SideData, output: Carriage) -> dict[str, bytes]:
    """Return, by their types, the boxes for the header of an output whose first frame has `data`."""
    made = (_box_of(kind, data, output) for kind in true_kinds(data, output))
    return {each[4:8].decode(): each for each in made if each}


def header_holds_all(data: SideData, output: Carriage) -> bool:
    """Return whether an output's container can store all the side data that needs a box in the header.

    A copied video loses such data otherwise, because nothing is added to its packets.
    """
    return all(_box_of(kind, data, output) for kind in true_kinds(data, output) if kind.box)


def frame_messages(data: SideData, output: Carriage) -> list[Message]:
    """Return the messages for a frame that has `data`."""
    kinds = (kind for kind in true_kinds(data, output) if kind.of_frame)
    return [each for kind in kinds for each in _messages_of(kind, data, output)]


def key_frame_messages(data: SideData, output: Carriage) -> list[Message]:
    """Return the messages for every key frame of an output whose first frame has `data`.

    They say only what the header cannot, as FFmpeg fails on a mark of 3D video that is given twice.
    """
    kinds = (kind for kind in true_kinds(data, output) if not (kind.of_frame or _box_of(kind, data, output)))
    return [each for kind in kinds for each in _messages_of(kind, data, output)]


def holds_captions(codec: str) -> bool:
    return codec in _WITH_MESSAGES


def losses(data: SideData, output: Carriage) -> Iterator[tuple[WarningCode, str]]:
    """Yield a warning for each kind of side data that still applies to an output but cannot be
    written into it.
    """
    for kind in true_kinds(data, output):
        if kind.warning and not (_box_of(kind, data, output) or _messages_of(kind, data, output)):
            where = f"{output.target.codec} in {output.container.name}"
            yield kind.warning, f"The {kind.noun} of this video could not be kept with {where}."


def true_kinds(data: SideData, output: Carriage) -> Iterator[Kind]:
    return (kind for kind in KINDS if data.get(kind.name) and kind.is_true(data[kind.name], output))


def _box_of(kind: Kind, data: SideData, output: Carriage) -> bytes | None:
    made = kind.box and kind.box(data, output)
    return made if made and made[4:8].decode() in output.container.video_boxes else None


def _messages_of(kind: Kind, data: SideData, output: Carriage) -> list[Message]:
    return kind.messages(data, output) if kind.messages and output.target.codec in kind.codecs else []
