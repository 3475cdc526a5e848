"""Draws examples/sample.mp4: four seconds of 720p with a beep whenever the ball lands.

The rings and the line grating get finer than a smaller picture can hold, so a scaler that aliases shows it.
"""

from __future__ import annotations

import sys
from pathlib import Path

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT, RATE, SECONDS, SAMPLE_RATE = 1280, 720, 25, 4, 48000
BARS = ("#bfbfbf", "#bfbf00", "#00bfbf", "#00bf00", "#bf00bf", "#bf0000", "#0000bf", "#000000")
BT709 = 1


def backdrop() -> Image.Image:
    image = Image.new("RGB", (WIDTH, HEIGHT), "#18222e")
    draw = ImageDraw.Draw(image)
    for n, colour in enumerate(BARS):
        draw.rectangle((n * WIDTH // 8, 620, (n + 1) * WIDTH // 8, HEIGHT), colour)
    y, x = np.mgrid[-160:160, -160:160]
    rings = 128 + 100 * np.cos(np.pi * (x * x + y * y) / 480)
    grating = 128 + 100 * np.cos(np.pi * (x + 160) ** 2 / 760)
    image.paste(Image.fromarray(rings.astype(np.uint8)), (60, 220))
    image.paste(Image.fromarray(grating.astype(np.uint8)), (900, 220))
    draw.text((WIDTH / 2, 100), "framescale", "white", ImageFont.load_default(96), "mm")
    return image


def picture(background: Image.Image, number: int) -> av.VideoFrame:
    image = background.copy()
    draw = ImageDraw.Draw(image)
    phase = number % RATE / RATE
    y = 580 - 1100 * phase * (1 - phase)
    draw.ellipse((600, y - 40, 680, y + 40), "#ff8c1a")
    draw.text((WIDTH / 2, 200), f"frame {number:03}", "#9fb4c8", ImageFont.load_default(40), "mm")
    frame = av.VideoFrame.from_ndarray(np.asarray(image), "rgb24")
    return frame.reformat(format="yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG")


def beep() -> NDArray[np.float32]:
    """One second."""
    time = np.arange(SAMPLE_RATE) / SAMPLE_RATE
    return (0.4 * np.sin(2 * np.pi * 660 * time) * np.exp(-18 * time)).astype(np.float32)[None]


def main(path: Path) -> None:
    with av.open(str(path), "w", container_options={"movflags": "faststart"}) as container:
        video = container.add_stream(
            "libx264", RATE, {"crf": "26", "preset": "slow"}, width=WIDTH, height=HEIGHT
        )
        context = video.codec_context
        context.colorspace = context.color_primaries = context.color_trc = context.color_range = BT709
        audio = container.add_stream("aac", SAMPLE_RATE, layout="mono", bit_rate=48000)
        background = backdrop()
        for second in range(SECONDS):
            sound = av.AudioFrame.from_ndarray(beep(), "fltp", "mono")
            sound.sample_rate, sound.pts = SAMPLE_RATE, second * SAMPLE_RATE
            container.mux(audio.encode(sound))
            for number in range(second * RATE, (second + 1) * RATE):
                container.mux(video.encode(picture(background, number)))
        container.mux(video.encode(None))
        container.mux(audio.encode(None))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "examples" / "sample.mp4")
