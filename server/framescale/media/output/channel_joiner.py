"""Making one track of audio from tracks that each hold one of its channels."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import av
import numpy as np

from framescale.errors import Reason
from framescale.media.model.audio import JITTER
from framescale.media.model.errors import MediaError

_LONGEST_WAIT = 60
"""The seconds by which a track may lag behind the others before it is taken to be silent."""
_SAMPLE_BYTES = 4


class ChannelJoiner:
    def __init__(self, streams: Sequence[int], rate: int) -> None:
        self._rate = rate
        self._resamplers = {stream: av.AudioResampler("flt", rate=rate) for stream in streams}
        self._samples = {stream: bytearray() for stream in streams}
        self._start: int | None = None
        """The time of the first buffered sample, counted in samples."""

    def add(self, stream: int, frames: Iterable[av.AudioFrame]) -> Iterator[av.AudioFrame]:
        """Buffer the frames of one track, and yield joined frames for the time that every track has
        reached.
        """
        samples, most = self._samples[stream], _LONGEST_WAIT * self._rate
        for frame in (each for given in frames for each in self._resamplers[stream].resample(given)):
            time = frame.pts or 0
            self._start = min(time, 0) if self._start is None else self._start
            gap = time - self._start - len(samples) // _SAMPLE_BYTES
            if gap < -self._rate:
                raise stored_too_late(stream)
            if gap > JITTER * self._rate:
                samples += bytes(_SAMPLE_BYTES * min(gap, most))
            samples += frame.to_ndarray().tobytes()
        counts = [len(each) // _SAMPLE_BYTES for each in self._samples.values()]
        yield from self._joined(max(min(counts), max(counts) - most))

    def drain(self) -> Iterator[av.AudioFrame]:
        return self._joined(max(map(len, self._samples.values())) // _SAMPLE_BYTES)

    def _joined(self, count: int) -> Iterator[av.AudioFrame]:
        if self._start is None or not count:
            return
        size, channels = count * _SAMPLE_BYTES, []
        for samples in self._samples.values():
            channels.append(np.frombuffer(samples[:size].ljust(size, b"\0"), np.float32))
            del samples[:size]
        frame = av.AudioFrame.from_ndarray(
            np.stack(channels, axis=1).reshape(1, -1), "flt", f"{len(channels)}c"
        )
        frame.sample_rate, frame.time_base, frame.pts = self._rate, Fraction(1, self._rate), self._start
        self._start += count
        yield frame


def stored_too_late(stream: int) -> MediaError:
    return MediaError(
        Reason.UNSUPPORTED_INPUT,
        f"The audio of stream {stream} is stored too long after the rest for this output; "
        "scale a saved file to a saved file, or use --audio none.",
    )
