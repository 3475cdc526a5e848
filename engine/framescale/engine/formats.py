"""Pixel formats, under FFmpeg's names."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

Size = tuple[int, int]

FLOAT_DEPTH = 32


@dataclass(frozen=True)
class PixelFormat:
    """How a frame's components are laid out in planes.

    `planes` has one string a plane, with one letter for each interleaved component: `y u v`, `r g b`,
    `a` for alpha and `x` for padding.
    """

    name: str
    planes: tuple[str, ...]
    depth: int = 8
    subsampling: Size = (1, 1)  # luma samples per chroma sample, across and down
    shift: int = 0  # unused low bits, where samples sit at the top of their words

    @cached_property
    def family(self) -> str:
        """`yuv`, `gray` or `rgb`."""
        components = "".join(self.planes)
        return "yuv" if "u" in components else "gray" if "y" in components else "rgb"

    @property
    def has_alpha(self) -> bool:
        return any("a" in layout for layout in self.planes)

    @property
    def is_float(self) -> bool:
        return self.depth == FLOAT_DEPTH

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.is_float else np.uint8 if self.depth == 8 else np.uint16)

    @property
    def peak(self) -> int:
        """The largest code value; 1 for floats."""
        return 1 if self.is_float else (1 << self.depth) - 1

    def plane_subsampling(self, plane: int) -> Size:
        return self.subsampling if self.planes[plane][0] in "uv" else (1, 1)

    def plane_shapes(self, size: Size) -> tuple[tuple[int, ...], ...]:
        """The array shape of each plane of a `(width, height)` frame."""
        shapes = []
        for plane, layout in enumerate(self.planes):
            across, down = self.plane_subsampling(plane)
            shape = (-(-size[1] // down), -(-size[0] // across))
            shapes.append(shape if len(layout) == 1 else (*shape, len(layout)))
        return tuple(shapes)


def _formats() -> Iterator[PixelFormat]:
    samplings = {"420": (2, 2), "422": (2, 1), "444": (1, 1), "440": (1, 2), "411": (4, 1), "410": (4, 4)}
    for depth in (8, 9, 10, 12, 14, 16, FLOAT_DEPTH):
        suffix = {8: "", FLOAT_DEPTH: "f32le"}.get(depth, f"{depth}le")
        yield PixelFormat(f"gray{suffix}", ("y",), depth)
        yield PixelFormat(f"gbrp{suffix}", tuple("gbr"), depth)
        yield PixelFormat(f"gbrap{suffix}", tuple("gbra"), depth)
        for code, subsampling in samplings.items():
            yield PixelFormat(f"yuv{code}p{suffix}", tuple("yuv"), depth, subsampling)
            if code in ("420", "422", "444"):
                yield PixelFormat(f"yuva{code}p{suffix}", tuple("yuva"), depth, subsampling)
            if depth == 8 and code != "410":
                yield PixelFormat(f"yuvj{code}p", tuple("yuv"), depth, subsampling)
    for name, chroma, code in (
        ("nv12", "uv", "420"),
        ("nv21", "vu", "420"),
        ("nv16", "uv", "422"),
        ("nv24", "uv", "444"),
        ("nv42", "vu", "444"),
    ):
        yield PixelFormat(name, ("y", chroma), 8, samplings[code])
    for digit, code in (("0", "420"), ("2", "422"), ("4", "444")):
        for depth in (10, 12, 16):
            yield PixelFormat(f"p{digit}{depth}le", ("y", "uv"), depth, samplings[code], 16 - depth)
    for order in ("rgb", "bgr"):
        yield PixelFormat(f"{order}24", (order,))
        yield PixelFormat(f"{order}48le", (order,), 16)
        yield PixelFormat(f"{order}a64le", (f"{order}a",), 16)
        for name in (f"{order}a", f"a{order}", f"{order}0", f"0{order}"):
            yield PixelFormat(name, (name.replace("0", "x"),))
    yield PixelFormat("rgbf32le", ("rgb",), FLOAT_DEPTH)
    yield PixelFormat("rgbaf32le", ("rgba",), FLOAT_DEPTH)
    yield PixelFormat("ya8", ("ya",))
    yield PixelFormat("ya16le", ("ya",), 16)


PIXEL_FORMATS: Mapping[str, PixelFormat] = MappingProxyType({found.name: found for found in _formats()})


def pixel_format(name: str | PixelFormat) -> PixelFormat:
    """The format of that name. As in FFmpeg, the `le` ending may be left off."""
    if isinstance(name, PixelFormat):
        return name
    if not isinstance(name, str):
        raise TypeError(f"A pixel format is a name such as 'yuv420p', not {type(name).__name__}.")
    word = name.lower()
    found = PIXEL_FORMATS.get({"gray8": "gray"}.get(word, word)) or PIXEL_FORMATS.get(f"{word}le")
    if found is None:
        near = difflib.get_close_matches(name[:40].lower(), PIXEL_FORMATS, n=1)
        advice = f"did you mean {near[0]}?" if near else "use a name such as yuv420p, nv12, rgb24 or gray."
        raise ValueError(f"The scaler has no pixel format {name[:40]!r}; {advice}")
    return found
