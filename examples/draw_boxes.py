"""Find something in small frames, draw its box on the full-size ones, and write those as a video.

python examples/draw_boxes.py examples/sample.mp4 boxes.mp4
"""

import sys
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framescale.client import Frame
from framescale.local import LocalClient

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""

GREEN, THICKNESS = (0, 255, 0), 4


def detect(image: NDArray[np.uint8]) -> list[Box]:
    """Your model goes here. This one boxes what is nearly as bright as the brightest spot."""
    light = image.mean(axis=2)
    rows, columns = np.nonzero(light >= (3 * light.max() + light.mean()) / 4)
    return [(columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)]


def draw(image: NDArray[np.uint8], box: Box) -> None:
    left, top, right, bottom = (max(round(edge), 0) for edge in box)
    inside = image[top:bottom, left:right]
    inside[:THICKNESS] = inside[-THICKNESS:] = inside[:, :THICKNESS] = inside[:, -THICKNESS:] = GREEN


def with_boxes(client: LocalClient, path: str) -> Iterator[Frame]:
    small = client.read_frames(path, size=(224, 224), fit="pad")
    for seen, frame in zip(small, client.read_frames(path), strict=True):
        for left, top, right, bottom in detect(seen.array):
            draw(frame.array, (*seen.to_source(left, top), *seen.to_source(right, bottom)))
        yield frame  # It keeps its time and its colour tags.


def main(path: str, output: str) -> None:
    with LocalClient() as client:
        result = client.write_video(with_boxes(client, path), output, overwrite=True)
    print(f"{output}: {result.output.frames} frames of {result.output.width}x{result.output.height}")


if __name__ == "__main__":
    main(*sys.argv[1:])
