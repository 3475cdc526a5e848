"""Small videos, made and read by an FFmpeg binary that shares nothing with the product."""

import functools
import subprocess
import tempfile
from pathlib import Path

import imageio_ffmpeg

FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()
X264 = ("-c:v", "libx264", "-preset", "ultrafast", "-g", "10", "-pix_fmt", "yuv420p")


@functools.cache
def clip(extension="ts", frames=25, size="160x120", options=X264):
    """The bytes of a test pattern at 25 frames a second."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"clip.{extension}"
        source = ["-f", "lavfi", "-i", f"testsrc2=size={size}:rate=25"]
        exact = ["-fflags", "+bitexact", "-threads", "1"]
        subprocess.run(
            [FFMPEG, "-v", "error", *source, *options, *exact, "-t", str(frames / 25), path], check=True
        )
        return path.read_bytes()


def with_audio(tracks=1):
    """Options for `clip`."""
    return ("-f", "lavfi", "-i", "sine", "-map", "0", *("-map", "1") * tracks, *X264)


def decoded(video):
    """The size of the picture, and a checksum of each frame. `video` is bytes or a path."""
    with tempfile.NamedTemporaryFile() as file:
        if isinstance(video, bytes):
            file.write(video)
            file.flush()
            video = file.name
        command = [
            FFMPEG,
            "-v",
            "error",
            "-i",
            video,
            "-an",
            "-fps_mode",
            "passthrough",
            "-f",
            "framecrc",
            "-",
        ]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    size = next(line.split()[-1] for line in lines if line.startswith("#dimensions"))
    return size, [line.split(", ")[5] for line in lines if not line.startswith("#")]


def shape(video):
    """Its size and its count of frames."""
    size, frames = decoded(video)
    return size, len(frames)
