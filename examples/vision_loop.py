"""Feed a vision model: every frame of a video as a 224x224 RGB array, with its time.

python examples/vision_loop.py 127.0.0.1:50051 examples/sample.mp4
"""

import sys

import numpy as np
from numpy.typing import NDArray

from framescale.client import Client


def model(image: NDArray[np.float32]) -> str:
    """Yours goes here. This one names the strongest colour."""
    return ("red", "green", "blue")[image.mean(axis=(0, 1)).argmax()]


def main(address: str, path: str) -> None:
    with Client(address) as client:
        for frame in client.read_frames(path, size=(224, 224), fit="cover", pix_fmt="rgbf32le", tonemap=True):
            print(f"{frame.time_seconds:.3f} s  {frame.array.shape}  {model(frame.array)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
