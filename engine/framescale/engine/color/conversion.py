"""The operations from one frame format's colours to another's.

A transfer means what a display does, so `bt709` and the other camera curves are all BT.1886's gamma of 2.4.
White is adapted by Bradford's method, and between SDR gamuts colours are clipped. Primaries and transfer are
converted at the smaller of the two sizes, in 4:4:4.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from framescale.engine.color import tone_map
from framescale.engine.color.matrices import (
    MATRICES,
    PRIMARIES,
    UnsupportedColor,
    between_primaries,
    from_rgb,
    look_up,
    same_matrix,
    to_xyz,
)
from framescale.engine.color.transfers import HLG, LINEAR, PQ, TRANSFERS, WHITE_NITS, tabulated
from framescale.engine.frame_format import UNKNOWN, Color, FrameFormat, Gamut
from framescale.engine.operations import Affine, Operation, Operations

_UNCONVERTIBLE = ("bt2020c", "smpte2085", "chroma-derived-nc", "chroma-derived-c", "ictcp", "ipt-c2")


@dataclass(frozen=True)
class ColorConversion:
    """On values from 0 to 1, and chroma from -0.5 to 0.5."""

    operations: Operations = ()
    tone_maps: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether it gives the same before scaling as after."""
        return all(isinstance(each, Affine) for each in self.operations)


def check_color(color: Color) -> Color:
    """Refuses names that FFmpeg does not have."""
    for role, name, known in (
        ("matrix", color.matrix, (*MATRICES, "gbr", *_UNCONVERTIBLE)),
        ("primaries", color.primaries, tuple(PRIMARIES)),
        ("transfer", color.transfer, tuple(TRANSFERS)),
    ):
        if name != UNKNOWN and name not in known:
            raise UnsupportedColor(f"There is no {role} {name!r:.40}; choose from {', '.join(known)}.")
    return color


def convert_color(source: FrameFormat, target: FrameFormat) -> ColorConversion:
    """A tag that the target lacks is the source's; primaries or a transfer that the source lacks stay."""
    given = source.matrix
    wanted = (
        given if target.color.matrix == UNKNOWN and "gbr" not in (given, target.matrix) else target.matrix
    )
    light = tuple(_through_light(source, target))
    operations: list[Affine | Operation] = []
    if source.pixels.family == "gray":
        operations.append(Affine({"u": {}, "v": {}}))
    other_family = (source.pixels.family == "rgb") != (target.pixels.family == "rgb")
    if light or other_family or not same_matrix(given, wanted):
        if source.pixels.family == "gray":
            operations.append(Affine.of("rgb", np.ones((3, 1)), "y"))
        elif source.pixels.family == "yuv":
            operations.append(Affine.of("rgb", np.linalg.inv(from_rgb(given)).astype(float), "yuv"))
        operations += light
        if target.pixels.family != "rgb":
            operations.append(Affine.of("yuv", from_rgb(wanted), "rgb"))
    return ColorConversion(tuple(operations), _tone_maps(source, target))


def _tone_maps(source: FrameFormat, target: FrameFormat) -> bool:
    """Linear floats can hold HDR as it is."""
    holds = target.is_hdr or (target.color.transfer == "linear" and target.pixels.is_float)
    return source.is_hdr and target.color.transfer != UNKNOWN and not holds


def _tags(source: str, target: str, usual: str) -> tuple[str, str]:
    known = [name for name in (source, target) if name != UNKNOWN] or [usual]
    return known[0], known[-1]


def _through_light(source: FrameFormat, target: FrameFormat) -> Iterator[Affine | Operation]:
    """From RGB signals to RGB signals; nothing where they mean the same."""
    given = "bt2020" if source.is_hdr and source.color.primaries == UNKNOWN else source.color.primaries
    primaries = _tags(given, target.color.primaries, "bt709")
    transfers = _tags(source.color.transfer, target.color.transfer, "bt709")
    gamuts: tuple[str | Gamut, str | Gamut] = primaries
    if profile := source.profile if target.color.transfer != UNKNOWN else None:
        gamuts = profile.gamut, primaries[1]
    same_gamut = not profile and len({PRIMARIES.get(name, name) for name in primaries}) == 1
    if same_gamut and len({TRANSFERS.get(name, name) for name in transfers}) == 1:
        return
    decode, encode = (look_up(TRANSFERS, name, "transfer") for name in transfers)
    decode = tabulated(profile.light) if profile else decode
    luminance = [to_xyz(each)[1] for each in gamuts]
    if not 0 < source.peak_nits < float("inf"):
        raise UnsupportedColor(f"The peak of {source.peak_nits} nits must be a positive number.")
    peak = tone_map.HLG_PEAK if decode is HLG else min(source.peak_nits, 10000) / WHITE_NITS
    if decode is not LINEAR:
        yield Operation("curve", "rgb", curve=decode.decoding)
    if decode is HLG:
        yield from tone_map.system_gamma(luminance[0])
    if not same_gamut:
        yield Affine.of("rgb", between_primaries(*gamuts), "rgb")
    if _tone_maps(source, target):
        yield from () if same_gamut else tone_map.into_gamut(luminance[1])
        yield from tone_map.roll_off(peak, 1.0)
    if encode is HLG:
        yield from tone_map.roll_off(peak, tone_map.HLG_PEAK) if decode is PQ else ()
        yield from tone_map.system_gamma(luminance[1], inverse=True)
    if encode is not LINEAR:
        yield Operation("curve", "rgb", curve=encode.encoding)
