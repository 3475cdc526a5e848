"""Feed a vision model: every frame of a video as a 224x224 RGB array, with its time.

python examples/vision_loop.py 127.0.0.1:50051 examples/sample.mp4
"""

import sys

import av
import numpy as np
from numpy.typing import NDArray

from framescale.client import Client


def model(image: NDArray[np.float32]) -> str:
    """Yours goes here. This one names the strongest colour."""
    return ("red", "green", "blue")[image.mean(axis=(0, 1)).argmax()]


def main(address: str, path: str) -> None:
    with Client(address) as client, av.open(path) as video:
        frames = (frame.reformat(format="rgb24") for frame in video.decode(video=0))
        for frame in client.scale_frames(frames, size=(224, 224), fit="cover", out_pix_fmt="rgbf32le"):
            print(f"pts {frame.pts}  {frame.array.shape}  {model(frame.array)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
