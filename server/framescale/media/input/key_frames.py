"""Where a seekable video's key frames are, for stills that need no exact time. Nothing here decodes."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property
from itertools import islice
from typing import Any

import av
from av.stream import Discard

from framescale.media.input.container import reopen
from framescale.media.input.video_source import VideoSource
from framescale.media.model.context import JobContext

_REORDERING = 1.0
"""Seconds by which a key frame may be decoded before it is shown."""
_MOST_PACKETS = 20_000
_SAMPLES, _LONGEST_DISTANCE = 5, 12.0


class KeyFrames:
    """Finds a video's key frames by seeking. All times are in seconds from its first frame.

    In a file with broken timestamps an answer may be wrong. That only costs time, as the frame that is on
    screen at the time in question is then decoded.
    """

    def __init__(self, source: VideoSource, context: JobContext) -> None:
        self._source, self._context = source, context
        self._unit, self._origin = float(source.track.time_base), source.first.time

    def around(self, time: float, earliest: float, latest: float) -> list[float]:
        """Return the times of the key frames nearest to `time` on either side, as far as they are in a range.

        Other key frames of that range may be among them.
        """
        times: list[float] = []
        with contextlib.suppress(av.FFmpegError, IndexError, UnicodeError):
            if self._source.track.container.seeks_exactly:
                for backward in (True, False):
                    times += self._read_from(time, backward, latest, most=1)
            else:
                times = self._read_from(earliest - _REORDERING, True, latest, _MOST_PACKETS)
        return [each for each in times if earliest <= each < latest]

    def usual_distance(self, length: float) -> float:
        """Return the usual seconds from one key frame to the next, in a video of this length."""
        distances = []
        for number in range(_SAMPLES):
            time = length * (number + 0.5) / _SAMPLES
            near = self.around(time, time - _LONGEST_DISTANCE, time + _LONGEST_DISTANCE)
            before = max((each for each in near if each < time), default=time)
            distances.append(min((each for each in near if each > before), default=math.inf) - before)
        return sorted(distances)[_SAMPLES // 2]

    def _read_from(self, time: float, backward: bool, until: float, most: int) -> list[float]:
        """Seek, and return the times of the key frames among the packets that follow."""
        video, found = self._video, []
        video.container.seek(round((self._origin + time) / self._unit), stream=video, backward=backward)
        for packet in islice(video.container.demux(video), most):
            if packet.pts is None or (shown := packet.pts * self._unit - self._origin) >= until + _REORDERING:
                break
            if packet.is_keyframe and not packet.is_discard:
                found.append(shown)
        return found

    @cached_property
    def _video(self) -> Any:
        source = self._source
        data, _ = source.data.preview(wait=False)
        container = self._context.enter_context(reopen(data, source.container, self._context.limits))
        for stream in container.streams:
            stream.discard = Discard.default if stream.index == source.video.index else Discard.all
        return container.streams[source.video.index]
