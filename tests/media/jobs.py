"""What the tests of the pipeline share: FFmpeg's arguments for inputs, and the outcome of a job."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from framescale import media
from tests.media import ffmpeg

PICTURE = "-f lavfi -i testsrc2=s=192x128:r=25:d=2"
SHORT = "-f lavfi -i testsrc2=s=192x128:r=25:d=0.2"
NOISE = "-f lavfi -i anoisesrc=r=48000:d=2:seed=1:a=0.3,lowpass=2000"
H264 = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 25"
PLAIN = f"{PICTURE} {NOISE} {H264} -c:a aac"
LOSSLESS = {"format": "mkv", "codec": "ffv1"}


def numbered(rate, seconds, filters=""):
    """FFmpeg's input for frames whose gray tells their number, which `numbers` reads. It wraps at 100."""
    gray = "format=yuv420p,geq=lum=20+2*mod(N\\,100):cb=128:cr=128"
    return f"-f lavfi -i color=s=64x48:r={rate}:d={seconds},{gray}{filters}"


def numbers(gray):
    """Of full-range pictures, whether gray or RGB."""
    return [round((float(np.mean(each)) * 219 / 255 - 4) / 2) for each in gray]


class Pipe:
    """Bytes that can be read once, a few at a time."""

    def __init__(self, data, most=5000):
        self._data, self._most = data, most
        self.position = 0

    def read(self, size):
        block = self._data[self.position : self.position + min(size, self._most)]
        self.position += len(block)
        return block


@dataclass
class Done:
    path: Path
    events: list

    @property
    def accepted(self) -> media.Accepted:
        return self.events[0]

    @property
    def output(self) -> media.OutputResult:
        return self.events[-1].outputs[0]

    @property
    def size(self):
        return self.output.width, self.output.height

    @property
    def warnings(self):
        return {warning.code: warning.message for warning in self.events[-1].warnings}

    def video(self):
        return ffmpeg.video(self.path)

    def pixels(self, *arguments, **options):
        return ffmpeg.pixels(self.path, self.size, *arguments, **options)

    def likeness(self, source, filters="", pix_fmt="rgb24"):
        """PSNR against FFmpeg's own scaling of `source`, after `filters`."""
        scaling = f"{filters}{',' * bool(filters)}scale={self.size[0]}:{self.size[1]}:flags={EXACT}"
        ours = self.pixels(pix_fmt, f"scale=flags={EXACT}")
        return ffmpeg.psnr(ours, ffmpeg.pixels(source, self.size, pix_fmt, scaling))

    def lag(self, source, since=None):
        """How much later the audio is against the first frame than in `source`, where that is at `since`."""
        since = ffmpeg.video(source).times[0] if since is None else since
        return ffmpeg.lag(ffmpeg.audio(self.path, self.video().times[0]), ffmpeg.audio(source, since))


EXACT = "lanczos+accurate_rnd+full_chroma_int+full_chroma_inp"


def from_array(path, planes, pix_fmt, size, options="-c:v ffv1", before=""):
    """A video of these raw planes."""
    raw = path.with_suffix(".raw")
    raw.write_bytes(b"".join(plane.tobytes() for plane in planes))
    ffmpeg.ffmpeg(f"-f rawvideo -pix_fmt {pix_fmt} -s {size[0]}x{size[1]} {before} -i", raw, options, path)
    return path
