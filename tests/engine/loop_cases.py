"""Conversions that between them reach every instruction, and every kind of loop."""

import numpy as np

from framescale.engine import Color, Converter, Filtering, FrameFormat, Orientation, pixel_format
from tests.engine.frames import noise

UNTAGGED, UPRIGHT = (Color(), Color()), Orientation()
HLG, SDR = Color("tv", "bt2020nc", "bt2020", "arib-std-b67"), Color("tv", "bt709", "bt709", "bt709")


def case(pix_fmt, size, out_pix_fmt=None, *, source=(390, 21), colors=UNTAGGED, turn=UPRIGHT, **filtering):
    source = FrameFormat(source, pixel_format(pix_fmt), color=colors[0], orientation=turn)
    return (
        source,
        FrameFormat(size, pixel_format(out_pix_fmt or pix_fmt), color=colors[1]),
        Filtering(**filtering),
    )


CASES = [
    *(
        case("yuv420p", size)
        for size in ((260, 14), (130, 7), (585, 31), (260, 21), (33, 5), (390, 7), (780, 3))
    ),
    *(case("yuv420p10le", size) for size in ((260, 14), (130, 7), (585, 31), (66, 5), (300, 9))),
    case("yuv420p10le", (260, 14), "yuv420p"),
    case("yuv420p", (260, 14), "nv12"),
    case("p010le", (585, 31)),
    case("rgb24", (260, 14)),
    case("ya8", (260, 14), anti_ringing=True),
    case("gray", (260, 14), anti_ringing=True),
    case("gray16le", (585, 31)),
    case("gray", (195, 10), source=(390, 20), kernel="area"),
    case("yuv420p", (260, 14), "rgb24"),
    case("rgb24", (260, 14), "yuv420p"),
    case("yuva420p", (260, 14), "yuv420p"),
    case("rgba", (130, 7)),
    case("yuv420p10le", (260, 14), "yuv420p", colors=(HLG, SDR)),
    case("nv12", (40, 260), turn=Orientation().turned(1)),
    case("gray", (260, 14), turn=Orientation(flip_x=True)),
]


def converters(**options):
    """Each case's converter, and a frame for it."""
    rng = np.random.default_rng(0)
    for each in CASES:
        yield Converter(*each, **options), noise(rng, each[0].size, each[0].pixels.name, extreme=True)
