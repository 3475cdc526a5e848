"""Netflix's VMAF with its default model, by FFmpeg's libvmaf filter."""

import gc
import json
import threading
import time
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import av.filter
import numpy as np
from numpy.typing import NDArray

from framescale.errors import Reason
from framescale.media.model.errors import MediaError, writing_to_disk

_SMALLEST_SIDE = 64  # libvmaf reads outside a tiny picture.
_MOST_SCORED = 80
_STRIDES = (1, 3, 7, 11, 13, 17, 19, 23, 29, 37, 47, 59, 79, 101)  # They keep step with no pattern of frames.
_TIME_BASE = Fraction(1, 1000)
_OLDEST_GENERATION = 2


class Vmaf:
    """The mean score of some dozens of frames, evenly spread. Only luma counts."""

    def __init__(self, size: tuple[int, int], depth: int, frames: float, threads: int, log: Path) -> None:
        """About so many `frames` are to come. libvmaf leaves its scores in the file `log`."""
        if "libvmaf" not in av.filter.filters_available:
            raise MediaError(Reason.INVALID_OPTION, "This build of PyAV lacks libvmaf, which --vmaf needs.")
        self._size = max(size[0], _SMALLEST_SIDE), max(size[1], _SMALLEST_SIDE)
        self._format, self._log, self._count = "yuv420p" + f"{depth}le" * (depth > 8), log, 0
        self._stride = next((each for each in _STRIDES if frames <= each * _MOST_SCORED), _STRIDES[-1])
        graph, (width, height) = av.filter.Graph(), self._size
        options = {"n_subsample": str(min(self._stride, 3)), "n_threads": str(threads * (threads > 1))}
        scorer = graph.add("libvmaf", log_fmt="json", log_path=str(log), **options)
        self._nodes: list[Any] = [graph.add("buffersink"), graph]
        for pad in (1, 0):
            buffer = graph.add_buffer(width=width, height=height, format=self._format, time_base=_TIME_BASE)
            buffer.link_to(scorer, 0, pad)
            self._nodes.insert(0, buffer)
        scorer.link_to(self._nodes[2])
        graph.configure()

    def needs(self, number: int) -> bool:
        """A frame's score depends on the motion to and from it, so its neighbours are needed too."""
        return (number + 1) % self._stride <= 2

    def picture(self, luma: NDArray[Any]) -> av.VideoFrame:
        """A copy, in the form that `add` takes."""
        frame, (width, height) = av.VideoFrame(*self._size, self._format), self._size
        if luma.shape != (height, width):
            luma = np.pad(luma, ((0, height - len(luma)), (0, width - luma.shape[1])), "symmetric")
        plane: Any = frame.planes[0]
        np.frombuffer(plane, luma.dtype).reshape(height, -1)[:, :width] = luma
        return frame

    def add(self, decoded: av.VideoFrame | None, reference: av.VideoFrame | None) -> None:
        """Each frame that it `needs`, in order."""
        for buffer, frame in zip(self._nodes, (decoded, reference), strict=False):
            if frame:
                frame.pts, frame.time_base = self._count, _TIME_BASE
            buffer.push(frame)
        self._count += 1
        with suppress(BlockingIOError, EOFError):
            while True:
                self._nodes[2].pull()

    def finish(self) -> float:
        self.add(None, None)
        self.close()
        with writing_to_disk("The scores of a trial encode"):
            frames = json.loads(self._log.read_text())["frames"]
        return float(np.mean([each["metrics"]["vmaf"] for each in frames]))

    def close(self) -> None:
        """The filter writes its log, and ends its threads, when it is freed; PyAV holds it in a cycle."""
        if self._nodes:
            self._nodes.clear()
            _collect_garbage()


def _collect_garbage() -> None:
    """Run a collection in this thread. `gc.collect` does nothing while another thread is in one."""
    collectors = set[int]()

    def note(_phase: str, info: dict[str, int]) -> None:
        if info["generation"] == _OLDEST_GENERATION:
            collectors.add(threading.get_ident())

    gc.callbacks.append(note)
    try:
        gc.collect()
        while threading.get_ident() not in collectors:
            time.sleep(0.001)
            gc.collect()
    finally:
        gc.callbacks.remove(note)
