"""The real pictures that the quality benchmarks run on, and the tables they print."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image


def data_folder() -> Path:
    if not (folder := os.environ.get("FRAMESCALE_TEST_DATA")):
        raise SystemExit(
            "Set FRAMESCALE_TEST_DATA to a folder with PNG photographs in stills/ and clips in media/."
        )
    return Path(folder)


def photographs(mode: str) -> list[NDArray[np.uint8]]:
    """`mode` is Pillow's: RGB, or L for luma."""
    folder = data_folder() / "stills"
    if not (paths := sorted(folder.glob("*.png"))):
        raise SystemExit(f"There are no PNG photographs in {folder}.")
    return [np.asarray(Image.open(path).convert(mode)) for path in paths]


def print_table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """In Markdown, as the docs have it."""
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for row in (heading, ["-" * width for width in widths], *rows):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
