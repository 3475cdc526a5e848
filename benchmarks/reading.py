"""Real 1080p footage to 224p RGB arrays, beside PyAV, OpenCV and TorchCodec: every frame, and eight.

Each clip is looped four times in MP4, but for a long black one that only `count=8` reads. The manual gives
medians of seven rounds. framescale scales with lanczos3 and the others bilinearly. PyAV has frame threads and
one reformatter; OpenCV and TorchCodec seek. TorchCodec is measured if it is installed and finds FFmpeg's
libraries. The `bench` extra leaves it out, as it needs PyTorch.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from benchmarks.everyday import Job, make_input
from benchmarks.jobs import FFMPEG
from benchmarks.timing import cpu_name
from framescale.local import LocalClient

Reader = Callable[[Path], Iterable[Any]]

_WIDTH, _HEIGHT, _COUNT = 398, 224, 8
_OURS, _DECODING = "framescale", "decoding alone"
_LOOPS = {
    "h264_1080p25_aac_fullrange_icc.mp4": 4,
    "h264_1080p50_pcm_xvycc.mov": 4,
    "hevc_1080p_aac51.ts": 4,
}
_LONG = "h264_1080p_6min_lowbitrate.mp4"


def _decoded(path: Path) -> Iterator[av.VideoFrame]:
    with av.open(path) as container:
        container.streams.video[0].codec_context.thread_type = "AUTO"
        yield from container.decode(video=0)


def _pyav(path: Path) -> Iterator[Any]:
    reformatter = VideoReformatter()
    for frame in _decoded(path):
        yield reformatter.reformat(frame, _WIDTH, _HEIGHT, "rgb24").to_ndarray()


def _small_rgb(image: Any) -> Any:
    return cv2.cvtColor(cv2.resize(image, (_WIDTH, _HEIGHT)), cv2.COLOR_BGR2RGB)


def _opencv(path: Path) -> Iterator[Any]:
    capture = cv2.VideoCapture(str(path))
    while (image := capture.read()[1]) is not None:
        yield _small_rgb(image)


def _spread(frames: int) -> list[int]:
    return [int((number + 0.5) * frames / _COUNT) for number in range(_COUNT)]


def _opencv_seeking(path: Path) -> Iterator[Any]:
    capture = cv2.VideoCapture(str(path))
    for number in _spread(int(capture.get(cv2.CAP_PROP_FRAME_COUNT))):
        capture.set(cv2.CAP_PROP_POS_FRAMES, number)
        yield _small_rgb(capture.read()[1])


def _torchcodec() -> tuple[dict[str, Reader], dict[str, Reader]]:
    try:
        from torchcodec.decoders import VideoDecoder
        from torchcodec.transforms import Resize
    except (ImportError, RuntimeError, OSError):
        print("TorchCodec is left out: it is not installed, or finds no FFmpeg libraries.")
        return {}, {}

    def decoder(path: Path) -> Any:
        return VideoDecoder(path, num_ffmpeg_threads=0, transforms=[Resize((_HEIGHT, _WIDTH))])

    def some(path: Path) -> Any:
        return (opened := decoder(path)).get_frames_at(_spread(len(opened))).data

    return {"TorchCodec": decoder}, {"TorchCodec": some}


def _race(path: Path, readers: Mapping[str, Reader], rounds: int) -> dict[str, float]:
    """Prints a row, and returns how many times as fast as each other reader the first is."""
    seconds: dict[str, list[float]] = {name: [] for name in readers}
    for _ in range(rounds + 1):
        counts = {}
        for name, read in readers.items():
            began = time.perf_counter()
            counts[name] = sum(1 for _ in read(path))
            seconds[name].append(time.perf_counter() - began)
        if len(set(counts.values())) > 1:
            raise SystemExit(f"The readers disagree on the number of frames: {counts}.")
    ours = np.array(seconds.pop(_OURS)[1:])
    ratios = {name: float(np.median(times[1:] / ours)) for name, times in seconds.items()}
    print(f"{counts[_OURS]:7}{np.median(ours):9.2f}", *(f"{each:15.2f}" for each in ratios.values()), sep="")
    return ratios


def _table(title: str, clips: Mapping[str, Path], readers: Mapping[str, Reader], rounds: int) -> None:
    others = [name for name in readers if name != _OURS]
    print(f"\n{title:38}{'Frames':>7}{'Ours, s':>9}", *(f"{name:>15}" for name in others), sep="")
    rows = []
    for name, path in clips.items():
        print(f"{name:38}", end="", flush=True)
        rows.append(_race(path, readers, rounds))
    means = (statistics.geometric_mean(row[name] for row in rows) for name in others)
    print(f"{'Geometric mean':54}", *(f"{each:15.2f}" for each in means), sep="")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=("every", "count"))
    options = parser.parse_args(arguments)
    media = Path(os.environ.get("FRAMESCALE_TEST_DATA", ""), "media")
    if missing := [name for name in (*_LOOPS, _LONG) if not (media / name).exists()]:
        print(f"Skipped: FRAMESCALE_TEST_DATA must name a folder whose media/ holds {', '.join(missing)}.")
        return
    print(f"{cpu_name()}, PyAV {av.__version__}, OpenCV {cv2.__version__}")
    print(f"How many times as fast framescale is: the median of {options.rounds} rounds, taken in turn")
    every, some = _torchcodec()
    with LocalClient() as client, tempfile.TemporaryDirectory() as folder:
        clips = {}
        for name, loops in _LOOPS.items():
            Path(folder, name).mkdir()
            looped = make_input(Job(name, name, loops, "", ""), media, Path(folder, name))
            clips[name] = looped.with_name("clip.mp4")  # OpenCV seeks wrongly in a transport stream.
            subprocess.run([*FFMPEG, "-i", looped, "-c", "copy", clips[name]], check=True)
        if options.only != "count":
            ours: Reader = lambda path: client.read_frames(path, size="224p")  # noqa: E731
            readers = {_OURS: ours, "PyAV": _pyav, "OpenCV": _opencv, **every, _DECODING: _decoded}
            _table("Every frame", clips, readers, options.rounds)
        if options.only != "every":
            ours = lambda path: client.read_batch(path, size="224p", count=_COUNT)  # noqa: E731
            readers = {_OURS: ours, "OpenCV": _opencv_seeking, **some}
            _table(f"count={_COUNT}", clips | {_LONG: media / _LONG}, readers, options.rounds)


if __name__ == "__main__":
    main()
