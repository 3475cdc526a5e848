"""Labelled, enlarged crops of several pictures, side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from framescale.engine.formats import Size

if TYPE_CHECKING:
    from PIL.Image import Image

_TILE = (384, 288)
_GAP = 8
_LINE = 20


def crop_sheet(
    pictures: Sequence[tuple[str, NDArray[np.uint8]]],
    *,
    centre: tuple[float, float] | None = None,
    zoom: int = 4,
    title: str = "",
) -> Image:
    """A Pillow image of one tile for each `(label, picture)`; pictures are HxW or HxWx3 and of one size.

    Tiles show the pixels around `centre`, by default where the pictures differ most, each repeated `zoom`
    times so that no further kernel comes between them and the eye.
    """
    from PIL import Image, ImageDraw, ImageFont

    if len({picture.shape for _, picture in pictures}) != 1:
        raise ValueError("A sheet needs at least one picture, and all of one shape.")
    if not 1 <= zoom <= 32:
        raise ValueError(f"The zoom must be from 1 to 32, not {zoom}.")
    height, width = pictures[0][1].shape[:2]
    crop = min(_TILE[0] // zoom, width), min(_TILE[1] // zoom, height)
    x, y = centre or _most_telling([picture for _, picture in pictures], crop)
    left = min(max(round(x - crop[0] / 2), 0), width - crop[0])
    top = min(max(round(y - crop[1] / 2), 0), height - crop[1])

    rows = math.ceil(len(pictures) / 4)
    columns = math.ceil(len(pictures) / rows)
    caption = _LINE * max(label.count("\n") + 1 for label, _ in pictures)
    pitch = _TILE[0] + _GAP, crop[1] * zoom + caption + 2 * _GAP
    heading = (_LINE * (title.count("\n") + 1) + _GAP if title else 0) + _GAP
    sheet = Image.new("RGB", (columns * pitch[0] + _GAP, rows * pitch[1] + heading), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    draw.text((_GAP, _GAP), title, "black", font)
    for index, (label, picture) in enumerate(pictures):
        corner = _GAP + index % columns * pitch[0], heading + index // columns * pitch[1]
        tile = picture[top : top + crop[1], left : left + crop[0]].repeat(zoom, axis=0).repeat(zoom, axis=1)
        sheet.paste(Image.fromarray(tile), corner)
        draw.text((corner[0], corner[1] + len(tile) + 3), label, "black", font)
    return sheet


def _most_telling(pictures: Sequence[NDArray[Any]], crop: Size) -> tuple[float, float]:
    """The centre of the crop in which the pictures differ most from each other."""
    spread = np.atleast_3d(np.maximum.reduce(pictures) - np.minimum.reduce(pictures)).max(axis=2)
    if not spread.any():
        return spread.shape[1] / 2, spread.shape[0] / 2
    totals = np.pad(spread.cumsum(axis=0, dtype=np.int64).cumsum(axis=1), ((1, 0), (1, 0)))
    strips = totals[crop[1] :] - totals[: -crop[1]]
    windows = strips[:, crop[0] :] - strips[:, : -crop[0]]
    top, left = divmod(int(windows.argmax()), windows.shape[1])
    return left + crop[0] / 2, top + crop[1] / 2
